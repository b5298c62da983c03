"""Data with several latent traits or several peer effects, written without the package."""

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULA = "y ~ x + W(y) + W(x)"
BY_TYPE = {"W_a_a(y)": 0.35, "W_a_b(y)": 0.1, "W_b_a(y)": -0.1, "W_b_b(y)": 0.25}


def draw(rng, groups=10, size=30, width=1, by_type=False):
    rng, n = np.random.default_rng(rng), groups * size
    group, kind, x = np.arange(n) // size, rng.choice(["a", "b"], n), rng.normal(size=n)
    traits = rng.normal(size=(n, width)) + np.outer(x, [0.7, 0.0][:width])
    gaps = abs(traits[:, None] - traits) @ [1.5, 1.0][:width]
    index = [-1.8, -0.4, 0.6][width] + 0.5 * (kind[:, None] == kind) - gaps
    links = (rng.random((n, n)) < expit(index)) * (group[:, None] == group) * (1 - np.eye(n))

    def rows(matrix):
        return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)

    feedback = 0.3 * rows(links)
    if by_type:
        blocks = (rows(links * np.outer(kind == name[2], kind == name[4])) for name in BY_TYPE)
        feedback = sum(value * block for value, block in zip(BY_TYPE.values(), blocks))
    given = x + 0.5 * rows(links) @ x + traits @ [1.0, 0.5][:width] + rng.normal(size=groups)[group]
    y = np.linalg.solve(np.eye(n) - feedback, given + 0.5 * rng.normal(size=n))
    data = pd.DataFrame({"y": y, "x": x, "kind": kind, "group": group})
    return data, pd.DataFrame(links)
