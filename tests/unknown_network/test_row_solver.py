import itertools

import clarabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from netmodels.numerics.unknown_network.simplex_rows import solve_rows


def problem(rng, size, rank):
    design = rng.normal(size=(size, rank)) * rng.uniform(0.3, 3, size=(size, 1))
    linear = rng.normal(size=(6, rank)) @ design.T - rng.exponential(0.3, size=(6, size))
    allowed = rng.random((6, size)) < 0.8
    allowed[:, 0] = True
    return design @ design.T, linear, allowed


def by_clarabel(gram, linear, total):
    size = len(gram)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    rows, bounds, cones = -np.eye(size), np.zeros(size), [clarabel.NonnegativeConeT(size)]
    if total is not None:
        rows, bounds = np.vstack([rows, np.ones(size)]), np.append(bounds, total)
        cones.append(clarabel.ZeroConeT(1))
    upper, rows = sparse.csc_matrix(np.triu(gram)), sparse.csc_matrix(rows)
    return clarabel.DefaultSolver(upper, -linear, rows, bounds, cones, settings).solve()


@pytest.mark.parametrize("summed", [True, False])
@pytest.mark.parametrize("warm", [True, False])
@pytest.mark.parametrize("size, rank", [(5, 20), (30, 60), (30, 8), (60, 3)])
def test_agrees_with_clarabel(size, rank, warm, summed):
    rng = np.random.default_rng(size + rank)
    for _ in range(4):
        gram, linear, allowed = problem(rng, size, rank)
        totals = rng.uniform(0.2, 2, size=6) if summed else None
        weights = solve_rows(gram, linear, allowed, totals, rng.normal(size=linear.shape) * warm)
        assert weights.min() >= 0 and not weights[~allowed].any()
        if summed:
            assert_allclose(weights.sum(axis=1), totals, atol=1e-9)
        for row, keep in enumerate(allowed):
            w = weights[row]
            total = totals[row] if summed else None
            reference = by_clarabel(gram[np.ix_(keep, keep)], linear[row, keep], total)
            assert w @ gram @ w / 2 - linear[row] @ w == pytest.approx(reference.obj_val, abs=1e-7)
            if rank > size:
                assert_allclose(w[keep], reference.x, atol=1e-5)


def test_agrees_with_trying_every_support():
    gram, linear, _ = problem(np.random.default_rng(0), 6, 10)
    weights = solve_rows(gram, linear, np.ones(linear.shape, bool), np.ones(6))
    for found, c in zip(weights, linear):
        feasible = []
        for flags in list(itertools.product([False, True], repeat=6))[1:]:
            keep, w = np.array(flags), np.zeros(6)
            system = np.pad(gram[np.ix_(keep, keep)], (0, 1), constant_values=1.0)
            system[-1, -1] = 0
            w[keep] = np.linalg.solve(system, np.append(c[keep], 1))[:-1]
            if w.min() >= 0:
                feasible.append(w)
        assert_allclose(found, min(feasible, key=lambda w: w @ gram @ w / 2 - c @ w), atol=1e-8)


def test_duplicate_columns_and_empty_rows():
    design = np.array([[1.0, 0], [1, 0], [0, 1]])
    linear = np.tile(design @ [0.7, 0.3], (3, 1))
    allowed = np.array([[True] * 3, [False] * 3, [True] * 3])
    weights = solve_rows(design @ design.T, linear, allowed, np.array([1.0, 1.0, 0.0]))
    assert_allclose(weights @ design, [[0.7, 0.3], [0, 0], [0, 0]], atol=1e-8)
