"""The row solver against Clarabel along a penalty path, and the cost of whole fits.

python -m benchmarks.unknown_network_solver
"""

from __future__ import annotations

import resource
import time

import clarabel
import numpy as np
from scipy import sparse

from netmodels.numerics.unknown_network.simplex_rows import solve_rows


def clarabel_rows(gram: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, float]:
    """Solve each row, and return the CPU time spent inside Clarabel."""
    n = len(gram)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    constraints = sparse.csc_matrix(np.vstack([np.ones(n - 1), -np.eye(n - 1)]))
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(n - 1)]
    weights, seconds = np.zeros((n, n)), 0.0
    for row in range(n):
        others = np.arange(n) != row
        upper = sparse.csc_matrix(np.triu(gram[np.ix_(others, others)]))
        arguments = upper, -linear[row, others], constraints, np.eye(n)[0], cones, settings
        start = time.process_time()
        weights[row, others] = clarabel.DefaultSolver(*arguments).solve().x
        seconds += time.process_time() - start
    return weights, seconds


def path_row(n: int, periods: int) -> str:
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, periods))
    y = 0.6 * np.roll(x, 1, axis=0) + rng.normal(size=x.shape)
    index, outcome = 0.6 * x @ x.T / periods, y @ x.T / periods
    gram, linear, allowed = index @ index.T, outcome @ index.T, ~np.eye(n, dtype=bool)
    weights = solve_rows(gram, linear, allowed, np.ones(n))
    adaptive = np.maximum(weights, 0.05) ** -2.5
    ours = theirs = gap = 0.0
    for penalty in np.geomspace(0.1, 1e-5, 14):
        shifted = linear - penalty * adaptive
        start = time.process_time()
        weights = solve_rows(gram, shifted, allowed, np.ones(n), weights)
        ours += time.process_time() - start
        reference, seconds = clarabel_rows(gram, shifted)
        theirs += seconds
        values = [np.sum(w * (w @ gram / 2 - shifted), axis=1) for w in (weights, reference)]
        gap = max(gap, np.abs(values[0] - values[1]).max())
    times = f"{1e3 * ours:.1f} | {1e3 * theirs:.0f} | {theirs / ours:.0f}"
    return f"| {n} | {periods} | {times} | {gap:.0e} |"


def fit_row(n: int, periods: int) -> str:
    from benchmarks.unknown_network_recovery import draw, model_for

    data, _ = draw("random", n, periods, np.random.default_rng(0))
    start = time.process_time()
    model_for(data).fit()
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return f"| {n} | {periods} | {seconds:.2f} | {peak:.0f} |"


def main() -> None:
    fit_row(10, 50)  # compiles
    print(
        "| N | T | CPU seconds, formula to results | peak MB of the process |\n"
        + "| --- " * 4
        + "|"
    )
    for size in [(30, 100), (70, 100), (300, 200)]:
        print(fit_row(*size))
    print("\n| N | T | ours, ms | Clarabel, ms | ratio | largest gap in a row's objective |")
    print("| --- " * 6 + "|")
    for size in [(30, 100), (70, 100), (70, 30)]:
        print(path_row(*size))


if __name__ == "__main__":
    main()
