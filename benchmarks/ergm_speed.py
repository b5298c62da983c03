"""Proposals a second of the ERGM sampler as the nodes grow, with mean degrees from 3 to 6.

The baseline makes the same kind of proposal on a dense NumPy matrix. Times are CPU times.

Run as ``python -m benchmarks.ergm_speed``.
"""

import time

import numpy as np
import pandas as pd

import netmodels as nm

FORMULA = "edges + same(g) + mutual + indirect + gwesp(0.3)"


def sample(n, rng):
    """A model of a network drawn from the model, and the true parameters."""
    data = pd.DataFrame({"g": rng.integers(3, size=n)})
    truth = np.array([np.log(3 / n), 0.5, np.log(n / 10), -0.1, np.log(n / 30) / 2])
    ends = np.unique(rng.integers(n, size=(3 * n, 2)), axis=0)
    network = nm.Network.from_edges(ends, nodes=range(n), self_links="drop")
    network = nm.ERGM.from_formula(FORMULA, data, network).simulate(truth, 1, rng, steps=30 * n)[0]
    return nm.ERGM.from_formula(FORMULA, data, network), truth, network


def dense_rate(network, rng, proposals=2000):
    """Proposals a second that only compute the change statistics, with dense rows and columns."""
    a, ratio = network.to_frame().to_numpy(), 1 - np.exp(-0.3)
    start = time.process_time()
    for i, j in rng.integers(len(a), size=(proposals, 2)):
        closure = (1 - ratio ** (a[i] @ a[:, j])) / (1 - ratio)
        closure += (ratio ** (a[i] @ a[:, np.flatnonzero(a[i] * a[j])])).sum()
        closure += (ratio ** (a[np.flatnonzero(a[:, i] * a[:, j])] @ a[:, j])).sum()
        np.exp(-(a[j, i] + a[j].sum() + a[:, i].sum() + closure))
    return proposals / (time.process_time() - start)


if __name__ == "__main__":
    rng, last = np.random.default_rng(0), None
    print("| nodes | links | proposals a second | time a proposal, over the row above |", end="")
    print(" times dense NumPy | MCMLE, seconds | largest error, in standard errors |")
    print("| --- " * 7 + "|")
    for n in (100, 1000, 10_000):
        model, truth, network = sample(n, rng)
        start = time.process_time()
        model._family.run(model._family.chain(), truth, 1, 5_000_000, rng)
        rate = 5e6 / (time.process_time() - start)
        cells = [n, network.n_edges, f"{rate:,.0f}", f"{last / rate:.2f}" if last else ""]
        if n <= 1000:
            cells.append(f"{rate / dense_rate(network, rng):.0f}")
        if n == 100:
            start = time.process_time()
            fit = model.fit(rng=rng, progress=False)
            error = ((fit.params - truth) / fit.bse).abs().max()
            cells += [f"{time.process_time() - start:.1f}", f"{error:.1f}"]
        print("|", " | ".join(map(str, cells + [""] * (7 - len(cells)))), "|", flush=True)
        last = rate
