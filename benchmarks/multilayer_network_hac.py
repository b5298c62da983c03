"""Coverage of network HAC intervals as a ring lattice is rewired into a small world.

The covariate and the error are both correlated between nodes up to two links apart. The table is
for the slope of a regression, so that nothing but the covariance estimator is on trial.

Run as ``python -m benchmarks.multilayer_network_hac [reps]``. Needs networkx.
"""

import sys
import warnings
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

import netmodels as nm

N, DEGREE = 2000, 6
COVARIANCES = {
    "HC0": {"cov_type": "HC0"},
    "default": {"cov_type": "network-hac"},
    "Parzen, 5": {"cov_type": "network-hac", "cov_kwds": {"bandwidth": 5}},
    "truncated, 2": {
        "cov_type": "network-hac",
        "cov_kwds": {"kernel": "truncated", "bandwidth": 2},
    },
}


def draw(W, rng):
    shocks = rng.normal(size=(N, 2))
    x, error = (shocks + 0.5 * W.to_sparse() @ shocks).T
    return nm.LinearInMeans.from_formula("y ~ x", pd.DataFrame({"y": x + error, "x": x}), W)


def fit(model, **options):
    return model.fit("ols", progress=False, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nm.NetmodelsWarning)
    reps = int(sys.argv[1]) if sys.argv[1:] else 500
    print(f"Coverage of 95% intervals, {reps:,} draws\n")
    print(f"| links rewired | default kernel's row sum | {' | '.join(COVARIANCES)} |")
    print("| --- " * (len(COVARIANCES) + 2) + "|")
    estimators = {name: partial(fit, **options) for name, options in COVARIANCES.items()}
    for rewired in (0, 0.1, 1):
        W = nm.Network(nx.watts_strogatz_graph(N, DEGREE, rewired, seed=0))
        table = nm.simulate.monte_carlo(
            partial(draw, W), estimators, {"x": 1}, reps=reps, rng=0, progress=False
        )
        share = estimators["default"](draw(W, np.random.default_rng(0)))._covariance.share
        cells = " | ".join(f"{coverage:.1%}" for coverage in table["coverage"])
        print(f"| {rewired:.0%} | {share:.1%} of n | {cells} |", flush=True)
