"""Data and shorthands for the STIV tests."""

import numpy as np
import pandas as pd

import netmodels as nm

FORMULA = "y ~ x + W(y) + W(x) + EntityEffects"


def model(data, formula=FORMULA):
    return nm.UnknownNetworkSTIV.from_formula(formula, data, entity="entity", time="time")


def wide(data, name):
    return data.pivot(index="time", columns="entity", values=name).to_numpy()


def within(data, name):
    return wide(data, name) - wide(data, name).mean(axis=0)


def long(**series):
    periods, size = series["y"].shape
    keys = {"entity": np.tile(np.arange(size), periods), "time": np.arange(periods).repeat(size)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in series.items()})


def ring(size, steps=(1,)):
    return nm.Network.from_edges([(i, (i + step) % size) for i in range(size) for step in steps])


def endogenous_panel(size, periods, rng, persistence=0.0):
    """y = 0.5 * (next unit's y) + x + ..., where x is persistent and holds the current error."""
    rng = np.random.default_rng(rng)
    peer = 0.5 * np.roll(np.eye(size), 1, axis=1)
    solve = np.linalg.inv(np.eye(size) - peer)
    errors, z = rng.normal(size=(2, periods + 30, size))
    level = 3 * rng.normal(size=size)
    x, y = np.zeros((2, *z.shape))
    for t in range(1, len(z)):
        x[t] = 0.7 * x[t - 1] + level + z[t] + 0.8 * errors[t]
        y[t] = solve @ (x[t] + persistence * y[t - 1] + level + errors[t])
    return long(y=y[30:], x=x[30:], z=z[30:]), peer
