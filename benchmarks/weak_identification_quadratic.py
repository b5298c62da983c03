"""Quadratic GMM against maximum likelihood, under normal and under heteroskedastic errors.

Run ``python -m benchmarks.weak_identification_quadratic [draws] [design ...]``.
"""

import sys
from functools import partial

import numpy as np

import netmodels as nm

PEER = 0.3
FITS = {
    "ml": partial(nm.LinearInMeans.fit, method="ml"),
    "nonrobust": partial(nm.LinearInMeans.fit, method="quadratic-gmm", cov_type="nonrobust"),
    "robust": partial(nm.LinearInMeans.fit, method="quadratic-gmm"),
}
DESIGNS = {
    "plain": "normal errors",
    "full": "normal errors, group effects, error network",
    "unequal": "heteroskedastic errors",
    "unequal-effects": "heteroskedastic errors, group effects",
}


def structure(name):
    """30 networks of 20 nodes. Half are sparse, and have the larger errors if those differ."""
    groups = np.repeat(np.arange(30), 20)
    sparse, dense, other = (
        nm.simulate.random_network(600, degree, kind="nearest", groups=groups, rng=degree)
        for degree in (1, 6, 3)
    )
    few = groups < 15
    links = sparse.to_sparse().multiply(few[:, None]) + dense.to_sparse().multiply(~few[:, None])
    options = {
        "groups": groups if name in ("full", "unequal-effects") else None,
        "error_network": other if name == "full" else None,
    }
    scale = np.where(few, 1.5, 0.5) if name.startswith("unequal") else 1.0
    return nm.Network(links, sparse.nodes), scale, options


def generate(W, scale, options, rng):
    lag = 0.0 if options["error_network"] is None else 0.3
    data = nm.simulate.linear_in_means(
        W, peer=PEER, own=0.5, contextual=0.2, scale=scale, error_lag=lag, rng=rng, **options
    )
    return nm.LinearInMeans.from_formula("y ~ x + W(y + x)", data, W, **options)


def main(reps=300, *names):
    print(
        "| design | fit | bias (MC error) | SD | SD over ML's | coverage |\n" + "| --- " * 6 + "|"
    )
    for name in names or DESIGNS:
        task = partial(generate, *structure(name))
        table = nm.simulate.monte_carlo(
            task, FITS, {"W(y)": PEER}, reps=int(reps), rng=0, progress=False
        )
        for fit, row in zip(FITS, table.itertuples()):
            print(
                f"| {DESIGNS[name]} | {fit} | {row.bias:.4f} ({row.bias_se:.4f}) | {row.sd:.4f} | "
                f"{row.sd / table['sd'].iloc[0]:.3f} | {row.coverage:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
