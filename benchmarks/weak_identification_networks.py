"""How much of the gap from Tchuente's (2019) many-instrument rows one fixed network explains.

The paper does not say whether its network was drawn once or for each replication. Here 2SLS is
written out afresh, with the true error lag, and run on each of several fixed networks.
Run ``python -m benchmarks.weak_identification_networks``.
"""

import numpy as np

from benchmarks.weak_identification_tables import PAPER, PEER, draw_blocks

NETWORKS, DRAWS = 20, 100


def estimates(W, rng):
    """The peer effect in each of many samples on one network."""
    groups, size, _ = W.shape
    M, eye = W / np.maximum(W.sum(axis=2, keepdims=True), 1), np.eye(size)
    R, ones = eye - 0.1 * M, np.ones((groups, size, 1))
    effects = np.concatenate([ones, M @ ones], axis=2)
    J = eye - effects @ np.linalg.pinv(effects, 1e-8)
    x, noise = rng.normal(size=(2, groups, size, DRAWS))
    shifts = rng.normal(scale=0.1, size=(groups, 1, DRAWS)) + np.linalg.inv(R) @ noise
    y = np.linalg.inv(eye - PEER * W) @ (0.2 * x + 0.2 * W @ x + shifts)
    centrality = J @ W @ ones
    local = centrality @ np.linalg.pinv(centrality.round(10))

    def by_draw(columns):
        return np.reshape(columns, (len(columns), -1, DRAWS)).transpose(2, 0, 1)

    lags = [x, W @ x, W @ W @ x]
    Q = by_draw([(J - local) @ values for values in [*lags, *(M @ lag for lag in lags)]])
    V = by_draw([local @ R @ values for values in (y, W @ y, x, W @ x)])
    QV = Q @ by_draw([R @ values for values in (y, W @ y, x, W @ x)]).swapaxes(1, 2)
    gram = V @ V.swapaxes(1, 2) + QV.swapaxes(1, 2) @ np.linalg.solve(Q @ Q.swapaxes(1, 2), QV)
    return np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[:, 0, 0]


def main():
    print("| links, size, groups | mean (SD) | paper | SD of a network's mean | gap in SDs |")
    print("| --- " * 5 + "|")
    for cell, rows in PAPER.items():
        rng = np.random.default_rng(cell)
        found = np.array([estimates(draw_blocks(cell, rng), rng) for _ in range(NETWORKS)])
        within, total = found.var(axis=1, ddof=1).mean(), found.mean(axis=1).var(ddof=1)
        between, (mean, sd, _) = max(total - within / DRAWS, 0), np.array(rows[1]) / 1000
        gap = (found.mean() - mean) / np.sqrt(between + sd**2 / 500 + total / NETWORKS)
        print(
            f"| {str(cell)[1:-1]} | {found.mean():.3f} ({within**0.5:.3f}) | {mean:.3f} ({sd:.3f}) "
            f"| {between**0.5:.3f} | {gap:+.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
