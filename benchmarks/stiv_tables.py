"""Tables 1 to 3 of Rose (2018) with the default tuning, and the other rules for r.

python -m benchmarks.stiv_tables [draws] [draws for the other rules]
"""

from __future__ import annotations

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

import netmodels as nm
from netmodels._parallel import parallel_map, spawn

N = 100
FORMULA = "y ~ x + W(y) + W(x) + EntityEffects"
CHANCE = {"1/N": 1 / N, "ln(N)/N": np.log(N) / N}

# The paper's medians: found, false; errors of the three averages; errors of STIV and of 2SLS.
PAPER = {
    ("1/N", 500): (0.99, 0.00, -0.06, -0.09, -0.01, 0.07, 0.06),
    ("1/N", 200): (0.99, 0.00, -0.13, -0.14, 0.00, 0.10, 0.08),
    ("1/N", 100): (0.96, 0.00, -0.22, -0.22, 0.00, 0.15, 0.09),
    ("1/N", 50): (0.85, 0.00, -0.36, -0.37, 0.00, 0.25, np.nan),
    ("ln(N)/N", 500): (0.95, 0.01, -0.05, -0.36, 0.00, 0.17, 0.09),
    ("ln(N)/N", 200): (0.81, 0.01, -0.15, -0.55, 0.00, 0.25, 0.13),
    ("ln(N)/N", 100): (0.58, 0.01, -0.37, -0.71, 0.01, 0.33, 0.18),
    ("ln(N)/N", 50): (0.32, 0.00, -0.66, -0.85, 0.03, 0.41, np.nan),
}


def model(data: Any, formula: str = FORMULA) -> Any:
    return nm.UnknownNetworkSTIV.from_formula(formula, data, entity="entity", time="time")


def known_network_2sls(data: Any, true: np.ndarray) -> np.ndarray:
    """2SLS on the true links, with every unit's covariate as an instrument."""
    y, x = (data.pivot(index="time", columns="entity", values=v).to_numpy() for v in "yx")
    y, x = y - y.mean(axis=0), x - x.mean(axis=0)
    fitted = np.hstack([x @ np.linalg.lstsq(x, y, rcond=None)[0], x])
    estimate = np.zeros(true.shape)
    for unit, used in enumerate(true != 0):
        estimate[unit, used] = np.linalg.lstsq(fitted[:, used], y[:, unit], rcond=None)[0]
    return estimate


def one_draw(chance: float, periods: int, options: dict[str, Any], rng: Any) -> list[float]:
    data, truth = nm.simulate.link_specific_panel(N, periods, link_probability=chance, rng=rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nm.NetmodelsWarning)
        results = model(data).fit(rng=rng, progress=False, **options)
    effects = results.effects
    peer, contextual = (truth[term].to_frame().to_numpy() for term in ("W(y)", "W(x)"))
    true = np.hstack([peer, contextual - 2 * np.eye(N)])
    estimate = np.hstack([effects["W(y)"], effects["W(x)"] + np.diag(effects["x"])])
    pairs = ~np.eye(N, dtype=bool)
    links = np.hstack([pairs, pairs])
    averages = results.params[["W(y)", "W(x)", "x"]] / [peer.sum() / N, contextual.sum() / N, -2]
    known = known_network_2sls(data, true) if periods >= N else np.nan
    return [
        np.mean(estimate[links & (true != 0)] != 0),
        np.mean(estimate[links & (true == 0)] != 0),
        *(averages - 1),
        *(np.linalg.norm(values - true) / np.linalg.norm(true) for values in (estimate, known)),
        results.network.to_frame().to_numpy()[pairs & (peer == 0)].mean(),
    ]


def study(cell: tuple[str, int], draws: int, **options: Any) -> np.ndarray:
    """The 5th, 50th and 95th percentiles of each statistic."""
    task = partial(one_draw, CHANCE[cell[0]], cell[1], options)
    seeds = spawn(list(PAPER).index(cell), draws)
    return np.percentile(parallel_map(task, seeds, progress=False), [5, 50, 95], axis=0)


def header(*columns: str) -> None:
    print("\n| " + " | ".join(columns) + " |\n|" + " --- |" * len(columns))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main(draws: int = 100, other_draws: int = 30) -> None:
    found = {cell: study(cell, draws) for cell in PAPER}
    print(f"Medians over {draws} draws, with the paper's in parentheses.")
    names = ["found", "false", "W(y)", "W(x)", "x", "error", "error, known network"]
    header("p", "T", *names, "false pairs", "targets met")
    for cell, (_, ours, _) in found.items():
        paper = PAPER[cell]
        met = ours[5] <= paper[5] + 0.01 and ours[0] >= paper[0] - 0.04 and ours[1] <= 0.012
        both = ["" if np.isnan(a) else f"{a:.3f} ({b:.2f})" for a, b in zip(ours, paper)]
        row(*cell, *both, f"{ours[7]:.3f}", "yes" if met else "NO")
    print("\nThe 5th and 95th percentiles.")
    header("p", "T", *names, "false pairs")
    for cell, (low, _, high) in found.items():
        row(*cell, *("" if np.isnan(a) else f"{a:.3f} to {b:.3f}" for a, b in zip(low, high)))
    print(f"\nOther options at p = 1/N: found / false / error, medians over {other_draws} draws.")
    cells = [cell for cell in PAPER if cell[0] == "1/N"]
    header("option", *(f"T = {periods}" for _, periods in cells))
    for name, value in [("r", "quantile"), ("r", "joint-quantile"), ("threshold", "auto")]:
        medians = [study(cell, other_draws, **{name: value})[1] for cell in cells]
        row(f'`{name}="{value}"`', *(f"{m[0]:.3f} / {m[1]:.4f} / {m[5]:.3f}" for m in medians))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
