"""Bias and coverage of MultilayerLIM on two self-selected layers, and the size of its tests.

Run as ``python -m benchmarks.multilayer_coverage [reps]``.
"""

import sys
import warnings
from functools import partial

import numpy as np

import netmodels as nm

N = 2000
FORMULA = "y ~ x + work(y + x) + kin(y + x)"
TRUTH = {"x": 1, "work(y)": 0.3, "kin(y)": 0.3, "work(x)": 1, "kin(x)": 1}
FITS = {
    "OLS": {"method": "ols", "cov_type": "HC0"},
    "2SLS, powers": {"method": "2sls", "instruments": "powers", "cov_type": "HC0"},
    "GMM, distance (default)": {},
}


def draw(rng, **design):
    return nm.MultilayerLIM.from_formula(FORMULA, *nm.simulate.multilayer(N, rng=rng, **design))


def fit(model, **options):
    return model.fit(progress=False, **options)


def report(title, generate, fits, truth, reps):
    """A row for each fit: bias ± its Monte Carlo error, then spread and coverage."""
    estimators = {name: partial(fit, **options) for name, options in fits.items()}
    table = nm.simulate.monte_carlo(generate, estimators, truth, reps=reps, rng=0, progress=False)
    print(f"\n{title}, {reps:,} draws: bias ± Monte Carlo error / spread / coverage\n")
    print(f"| fit | {' | '.join(truth)} |\n" + "| --- " * (len(truth) + 1) + "|")
    for name in fits:
        cells = [
            f"{row.bias:.3f} ± {row.bias_se:.3f} / {row.sd:.3f} / {row.coverage:.1%}"
            for row in table.loc[name].itertuples()
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def rejections(reps):
    print(f"\nRejections at 5%, {reps:,} draws\n")
    print("| layers | Hansen J | network exogeneity |\n| --- | --- | --- |")
    for layers, selection in [("exogenous", 0), ("self-selected", 0.7)]:
        tests = [fit(draw(seed, selection=selection)).diagnostics() for seed in range(reps)]
        rates = np.mean(
            [t.loc[["Hansen J", "Network exogeneity"], "pvalue"] < 0.05 for t in tests], 0
        )
        print(f"| {layers} | {rates[0]:.1%} | {rates[1]:.1%} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nm.NetmodelsWarning)
    reps = int(sys.argv[1]) if sys.argv[1:] else 1000
    report("Undirected layers", draw, FITS, TRUTH, reps)
    few = {name: FITS[name] for name in ["2SLS, powers", "GMM, distance (default)"]}
    report("Directed layers", partial(draw, directed=True), few, TRUTH, reps // 4)
    report(
        "Weak instruments (similarity 0.5)", partial(draw, similarity=0.5), few, TRUTH, reps // 4
    )
    rejections(reps // 5)
