"""Coverage of Anderson-Rubin sets and Wald intervals in nearly unidentified designs.

Run ``python -m benchmarks.weak_identification_coverage [draws] [design ...]``. A set holds the
truth exactly when the test accepts it, so the test is what is run.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import netmodels as nm
from netmodels._parallel import parallel_map, spawn
from netmodels.numerics.operator import Operator
from netmodels.numerics.resolvent import Resolvent

PEER = 0.3
# name: (what the design is, cov_type)
DESIGNS = {
    "classes": ("60 complete groups of 8 to 12, group effects", "nonrobust"),
    "unequal": ("the same, with heteroskedastic errors", "HC1"),
    "map": ("600 points on a map, heteroskedastic errors", "HC0"),
    "schools": ("60 networks of 10, errors correlated across links, group effects", "cluster"),
    "spread": ("600 points on a map, errors correlated across links", "network-hac"),
    "filtered": ("60 networks of 10, an error network, group effects", "nonrobust"),
    "chosen": ("600 nodes, links that depend on errors, an instrument network", "HC0"),
}


@cache
def structure(name):
    if name in ("classes", "unequal"):
        groups = np.repeat(np.arange(60), np.tile([8, 9, 10, 11, 12], 12))
        return nm.Network.from_groups(groups), groups
    groups = np.repeat(np.arange(60), 10) if name in ("schools", "filtered") else None
    return nm.simulate.random_network(600, 3, kind="nearest", groups=groups, rng=0), groups


def draw_model(name, rng):
    (W, groups), options = structure(name), {}
    x, errors = rng.normal(size=(2, 600))
    if name == "chosen":  # people keep the peers whose errors are like their own
        links, options = W.to_sparse().tocoo(), {"instrument_network": W}
        links.data = (errors[links.row] * errors[links.col] > -0.2).astype(float)
        W = nm.Network(links, W.nodes)
    A = Operator(W.to_sparse("row"))
    if name in ("unequal", "map"):
        errors *= np.sqrt(0.2 + 0.8 * x**2)
    elif name in ("schools", "spread"):
        errors += 0.5 * (A @ errors)
    elif name == "filtered":
        errors, options = Resolvent(A * 0.4)(errors), {"error_network": W}
    effects = 0 if groups is None else rng.normal(size=60)[groups]
    y = Resolvent(A * PEER)(0.3 * x - 0.05 * (A @ x) + effects + errors)
    data = pd.DataFrame({"y": y, "x": x})
    return nm.LinearInMeans.from_formula("y ~ x + W(y + x)", data, W, groups=groups, **options)


def replicate(name, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nm.NetmodelsWarning)
        res = draw_model(name, rng).fit("2sls", lags=4, cov_type=DESIGNS[name][1])
    lower, upper = res.conf_int().loc["W(y)"]
    return lower <= PEER <= upper, res.anderson_rubin_test(PEER).pvalue >= 0.05


def main(reps=1000, *names):
    print("| design | cov_type | Wald | Anderson-Rubin |\n| --- | --- | --- | --- |")
    for name in names or DESIGNS:
        seeds = spawn(list(DESIGNS).index(name), int(reps))
        wald, robust = np.mean(
            parallel_map(partial(replicate, name), seeds, progress=False), axis=0
        )
        print(f"| {' | '.join(DESIGNS[name])} | {wald:.1%} | {robust:.1%} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
