"""Does the tetrad composite likelihood recover the value of common friends beyond four nodes?

Networks are the sparsest pairwise stable ones, and the estimator is told that selection rule.
Common friends outside a tetrad are either held fixed as an offset, or ignored.

Run as ``python -m benchmarks.formation_composite [reps]``.
"""

import sys

import numpy as np
from scipy import optimize

from netmodels.numerics.formation import tetrads
from netmodels.numerics.formation.externalities import CommonFriendsGame

SLOPE, BONUS = -0.5, 0.3
# nodes in a network, networks, intercept, spread of the covariate
DESIGNS = [(4, 2000, 0.3, 1), (10, 200, 0.3, 1), (200, 1, -0.8, 1), (200, 1, -0.1, 15)]
DRAWN, KEPT = 1_000_000, 2000  # tetrads drawn, and the most kept with each number of links


def sparsest_equilibria(size, number, intercept, spread, rng):
    x = spread * rng.normal(size=(number, size))
    gaps = np.minimum(abs(x[:, :, None] - x[:, None, :]), 8)
    utility = intercept + SLOPE * gaps + rng.normal(size=gaps.shape)
    keenness = np.minimum(utility, utility.transpose(0, 2, 1)) - 1e9 * np.eye(size)
    links = np.zeros(gaps.shape)
    while ((grown := keenness + BONUS * (links @ links) > 0) != links).any():
        links = grown * 1.0
    return gaps, links


def strata(gaps, links, rng):
    """Tetrads sampled by their number of links: each stratum's game, covariates and weight."""
    network, members = np.arange(len(links))[:, None], np.tile(np.arange(4), (len(links), 1))
    if links.shape[1] > 4:
        members = np.sort(rng.integers(links.shape[1], size=(DRAWN, 4)))
        members = members[np.diff(members).all(axis=1)]
        network = rng.integers(len(links), size=(len(members), 1))
    at = (network, *(members[:, end] for end in np.array(tetrads.SLOTS).T))
    linked, friends, distances = links[at] > 0, (links @ links)[at], gaps[at]
    found = []
    for number in range(7):
        every = np.flatnonzero(linked.sum(axis=1) == number)
        if len(rows := every[:KEPT]):
            outside = friends[rows] - tetrads.COMMON_FRIENDS[linked[rows] @ (1 << np.arange(6))]
            x = np.column_stack([np.ones(outside.size), distances[rows].ravel(), outside.ravel()])
            game = CommonFriendsGame(linked[rows].ravel(), 4 * np.arange(len(rows) + 1))
            found.append((game, x, len(every) / len(rows) / len(linked)))
    return found


def estimate(sample, offset):
    edges = np.array([tetrads.LINKED[tetrads.SHAPE_OF == shape][0].sum() for shape in range(11)])
    switch = np.array([1, 1, offset])

    def loss(params):
        total, gradient = 0.0, np.zeros(3)
        for game, x, weight in sample:
            slopes = np.tile(x @ (switch * params), 2)
            value, by_bonus, _ = game.loglike(slopes, params[2], 1e-4**edges)
            total += weight * value
            gradient += weight * (slopes.reshape(2, -1).sum(axis=0) @ x * switch + [0, 0, by_bonus])
        return (
            -total / 20,
            -gradient / 20,
        )  # small, since the optimiser's first step is the gradient

    bounds = [(-1.5, 1.5), (-0.9, 0), (0.01, 1.5)]
    found = optimize.minimize(loss, [-0.5, -0.4, 0.15], jac=True, bounds=bounds, tol=1e-11)
    assert found.nit > 3, found.message
    return found.x


def main(reps=20):
    rng = np.random.default_rng(0)
    print(f"True common friends {BONUS}, slope {SLOPE}; mean (sd) of {reps} samples.\n")
    print(
        "| nodes | mean degree | transitivity | outside friends | common friends | slope |\n"
        + "| --- " * 6
        + "|"
    )
    for size, number, intercept, spread in DESIGNS:
        samples = [sparsest_equilibria(size, number, intercept, spread, rng) for _ in range(reps)]
        degree = np.mean([links.sum(axis=2).mean() for _, links in samples])
        paths = [(links @ links * (1 - np.eye(size)), links) for _, links in samples]
        closed = np.mean([(two * links).sum() / two.sum() for two, links in paths])
        samples = [strata(*sample, rng) for sample in samples]
        for label, offset in [("offset", 1.0), ("ignored", 0.0)] if size > 4 else [("none", 0.0)]:
            found = np.array([estimate(sample, offset) for sample in samples])
            cells = [f"{found[:, k].mean():.3f} ({found[:, k].std(ddof=1):.3f})" for k in (2, 1)]
            print(
                f"| {size} | {degree:.1f} | {closed:.2f} | {label} | {' | '.join(cells)} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
