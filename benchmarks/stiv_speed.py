"""The working set against the full cone programs in Clarabel, and a fit of 1,000 units.

python -m benchmarks.stiv_speed
"""

from __future__ import annotations

import resource
import time

import numpy as np

import netmodels as nm
from benchmarks.stiv_tables import header, model, row
from tests.stiv.full_program import solve_panel

PERIODS = 200


def main() -> None:
    model(nm.simulate.link_specific_panel(10, 50, rng=0)[0]).fit()  # pays for the imports
    print(f"CPU seconds at T = {PERIODS}. A fit is timed from the formula to the results.")
    header("N", "p", "fit", "peak memory of the process, GB")
    for name, degree in [("1/N", 1), ("ln(N)/N", np.log(1000))]:
        data, _ = nm.simulate.link_specific_panel(
            1000, PERIODS, link_probability=degree / 1000, rng=1
        )
        start = time.process_time()
        model(data).fit()
        seconds = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        row("1,000", name, f"{seconds:.1f}", f"{peak:.2f}")

    header("N", "p", "fit", "full programs", "ratio", "largest gap in objectives")
    for name, degree in [("1/N", 1), ("ln(N)/N", np.log(100))]:
        data, _ = nm.simulate.link_specific_panel(
            100, PERIODS, link_probability=degree / 100, rng=1
        )
        y, x = (data.pivot(index="time", columns="entity", values=v).to_numpy() for v in "yx")
        y, x = y - y.mean(axis=0), x - x.mean(axis=0)
        start = time.process_time()
        results = model(data).fit()
        middle = time.process_time()
        objective, _ = solve_panel([y, x], x, tol=1e-8)
        ours, full = middle - start, time.process_time() - middle
        gap = np.abs(results.objective - objective).max()
        row(100, name, f"{ours:.2f}", f"{full:.1f}", f"{full / ours:.0f}", f"{gap:.0e}")


if __name__ == "__main__":
    main()
