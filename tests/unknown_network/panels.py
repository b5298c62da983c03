"""Panels drawn from the model by a dense solve, independently of the package's generators."""

import numpy as np
import pandas as pd

import netmodels as nm
from netmodels.numerics.unknown_network.link_panel import LinkPanel

FORMULA = "y ~ x + W(y) + W(x) + EntityEffects + TimeEffects"


def network(n, rng, double=0):
    """One peer a row, and a second in the first ``double`` rows."""
    matrix = np.zeros((n, n))
    for row in range(n):
        peers = (row + 1 + rng.choice(n - 1, size=2, replace=False)) % n
        matrix[row, peers] = [0.6, 0.4] if row < double else [1, 0]
    return matrix


def outcome(matrix, x, rng, peer=0.3, own=0.4, context=0.5, noise=1.0, common=1.0, extra=0.0):
    n, periods = x.shape
    shocks = noise * rng.normal(size=x.shape) + rng.normal(size=(n, 1)) + extra
    shocks += common * rng.normal(size=periods)
    return np.linalg.solve(np.eye(n) - peer * matrix, own * x + context * matrix @ x + shocks)


def arrays(matrix, periods, rng, time_effects=True, **options):
    x = rng.normal(size=(len(matrix), periods))
    y = outcome(matrix, x, rng, common=float(time_effects), **options)
    return LinkPanel(y, x[None], np.stack([y, x]), x[None], 0, True, time_effects)


def names(n):
    return [f"u{i:02}" for i in range(n)]


def frame(**series):
    n, periods = series["y"].shape
    index = pd.MultiIndex.from_product([names(n), 2000 + np.arange(periods)], names=["id", "t"])
    return pd.DataFrame({k: v.ravel() for k, v in series.items()}, index=index).reset_index()


def draw(n=12, periods=120, seed=0, double=3, **options):
    rng = np.random.default_rng(seed)
    matrix, x = network(n, rng, double), rng.normal(size=(n, periods))
    return frame(y=outcome(matrix, x, rng, **options), x=x), matrix


def model(data, formula=FORMULA, **options):
    return nm.SpatialPanelGMM.from_formula(formula, data, entity="id", time="t", **options)


def weights(results):
    return results.network.to_frame().to_numpy()


def labelled(matrix):
    return pd.DataFrame(matrix, index=names(len(matrix)), columns=names(len(matrix)))
