"""Time and memory with centrality instruments for 1,000 groups of 50, and of the report.

Run ``python -m benchmarks.weak_identification_scale``. Times are CPU seconds.
"""

import resource
import time
import warnings
from functools import partial

import numpy as np

import netmodels as nm


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main():
    warnings.simplefilter("ignore", nm.NetmodelsWarning)
    groups = np.repeat(np.arange(1000), 50)
    W = nm.simulate.random_network(len(groups), 4, groups=groups, rng=0)
    print("| error network | fit | seconds | over one regularised fit | over one 2SLS | peak GB |")
    print("| --- " * 6 + "|")
    for M in (None, nm.Network(W.to_sparse("row"), W.nodes)):
        options = {"error_network": M, "normalize": None}
        lag = 0.0 if M is None else 0.2
        data = nm.simulate.linear_in_means(
            W, peer=0.1, error_lag=lag, groups=groups, rng=1, **options
        )
        model = nm.LinearInMeans.from_formula(
            "y ~ x + W(y + x)", data, W, groups="group", **options
        )
        jobs = {
            "2SLS": partial(model.fit, lags=4, centrality=True),
            "alpha given": partial(model.fit_regularized, alpha=0.01),
            "tikhonov, mallows": partial(model.fit_regularized, "tikhonov"),
            "landweber, gcv": partial(model.fit_regularized, "landweber", None, "gcv"),
            "pc, loo": partial(model.fit_regularized, "pc", None, "loo"),
            "bias-corrected": partial(model.fit, "bias-corrected", lags=4, centrality=True),
            "quadratic GMM": partial(model.fit, "quadratic-gmm"),
        }
        found = {name: (seconds(job), peak()) for name, job in jobs.items()}
        for name, (used, memory) in found.items():
            print(
                f"| {'no' if M is None else 'yes'} | {name} | {used:.2f} | "
                f"{used / found['alpha given'][0]:.2f} | {used / found['2SLS'][0]:.2f} | "
                f"{memory:.2f} |",
                flush=True,
            )
    print("\n| nodes | seconds for check_identification | over one 2SLS |\n| --- | --- | --- |")
    W = nm.simulate.random_network(200_000, 10, rng=0)
    data = nm.simulate.linear_in_means(W, rng=1)
    used = seconds(lambda: nm.check_identification(W))
    fit = seconds(lambda: nm.LinearInMeans.from_formula("y ~ x + W(y + x)", data, W).fit())
    print(f"| {W.n_nodes:,} | {used:.2f} | {used / fit:.1f} |")


if __name__ == "__main__":
    main()
