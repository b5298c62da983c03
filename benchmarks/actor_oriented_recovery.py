"""Bias and coverage of the actor-oriented model, with complete and with missing data.

Run as ``python -m benchmarks.actor_oriented_recovery [reps]``.
"""

import sys

import numpy as np
import pandas as pd

import netmodels as nm

FORMULAS = [
    "W ~ reciprocity + transitive_triplets + similarity(y)",
    "y ~ quadratic + average_alter",
]


def truth(n):
    """The density falls with the number of actors, so that the network stays sparse."""
    rates = {f"{name}:rate[{m}]": rate for name, rate in [("W", 5), ("y", 1.5)] for m in (1, 2)}
    return rates | {
        "W:density": -0.4 - np.log(n) / 2,
        "W:reciprocity": 2.0,
        "W:transitive_triplets": 0.3,
        "W:similarity(y)": 1.0,
        "y:linear": 0.1,
        "y:quadratic": -0.3,
        "y:average_alter": 0.4,
    }


def model_of(drawn, formulas=FORMULAS):
    return nm.ActorOrientedModel.from_formula(formulas, *drawn, entity="id", time="wave")


def sample(rng, n=60, missing=0.0):
    """Three waves. With ``missing``, that share of the actors answers nothing in each wave."""
    levels, waves = rng.integers(5, size=(3, n)), {}
    for wave in (1, 2, 3):
        ends = rng.integers(n, size=(2 * n, 2))
        ends = np.unique(np.vstack([ends, ends[:n, ::-1]]), axis=0)
        waves[wave] = nm.Network.from_edges(ends, nodes=range(n), self_links="drop")
    data = pd.DataFrame({"id": np.tile(np.arange(n), 3), "wave": np.repeat([1, 2, 3], n)})
    for m in (0, 1):  # later waves are placeholders until their turn
        model = model_of((data.assign(y=levels.ravel()), waves))
        ((frame, networks),) = model.simulate(truth(n), rng=rng)
        waves[m + 2], levels[m + 1] = networks[m + 2], frame.loc[frame["wave"] == m + 2, "y"]
    absent = rng.random((3, n)) < missing
    if missing:
        waves = {
            t: np.where(absent[t - 1, :, None], np.nan, w.to_frame()) for t, w in waves.items()
        }
    return data.assign(y=np.where(absent, np.nan, levels).ravel()), waves


if __name__ == "__main__":
    reps = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    for missing in (0.0, 0.1):
        converged = []

        def estimate(drawn, converged=converged):
            fit = model_of(drawn).fit(reps=1000, rng=0, progress=False)
            converged.append(fit.converged)
            if not fit.converged:  # the runner counts these draws and leaves them out
                raise nm.IdentificationError("not converged")
            return fit

        table = nm.simulate.monte_carlo(
            lambda rng, share=missing: sample(rng, missing=share),
            estimate,
            truth(60),
            reps=reps,
            rng=0,
            progress=False,
        )
        print(f"\n60 actors, {missing:.0%} missing: {sum(converged)} of {reps} fits converged\n")
        columns = ["truth", "bias", "bias_se", "sd", "mean_se", "coverage"]
        print("| parameter |", " | ".join(columns), "|\n|" + " --- |" * 7)
        for name, row in table[columns].iterrows():
            print(f"| `{name}` |", " | ".join(f"{value:.3f}" for value in row), "|", flush=True)
