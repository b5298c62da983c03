"""Figures that describe a sparse network: its eigenvalues, its triangles and its powers."""

from __future__ import annotations

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from netmodels._typing import Array
from netmodels.numerics.operator import Operator
from netmodels.numerics.projector import Projector
from netmodels.numerics.rank import independent_columns, triangular_factor

_DENSE_WORK = 1.1e9  # the sum of the cubed sizes of the components whose eigenvalues are computed
_STEPS = 30
_PATHS, _SAMPLE = 2e7, 200_000


def distinct_eigenvalues(network: Operator) -> tuple[int, str]:
    """How many distinct eigenvalues there are, and whether "exactly", "about" or "at least".

    A large network is explored from one random vector, whose powers span as many dimensions as
    the minimal polynomial has roots.
    """
    if not network.rank:
        links = network.links
        part = csgraph.connected_components(links, connection="strong")[1]
        sizes = np.bincount(part)
        if (sizes**3.0).sum() + 2e3 * (sizes > 1).sum() <= _DENSE_WORK:
            # The repeated eigenvalues of a directed network can be split by rounding.
            mutual = ((links != 0) != (links != 0).T).nnz == 0
            return _count(_block_eigenvalues(links, part, sizes)), "exactly" if mutual else "about"
    else:  # a network of groups: one eigenvalue on each group's mean, and one within it
        inside = network.links.diagonal()
        if network.links.count_nonzero() == np.count_nonzero(inside):
            return _count(np.unique(np.append(network.row_sums(), inside))), "exactly"
    basis = np.zeros((_STEPS, network.n))
    vector = np.random.default_rng(0).normal(size=network.n)
    for step in range(_STEPS):
        basis[step] = vector / np.linalg.norm(vector)
        vector, done = network @ basis[step], basis[: step + 1]
        for _ in range(2):
            vector = vector - done.T @ (done @ vector)
        if np.linalg.norm(vector) <= 1e-9 * network.norm():
            projected = np.array([done @ (network @ row) for row in done])
            return _count(np.linalg.eigvals(projected)), "about"
    return _STEPS, "at least"


def _block_eigenvalues(links: sparse.csr_array, part: Array, sizes: Array) -> Array:
    """The eigenvalues of the strongly connected components, those of one size at a time."""
    order = np.lexsort((part, sizes[part]))
    found = []
    for size in np.unique(sizes).tolist():
        rows = order[sizes[part[order]] == size]
        entries = links[rows][:, rows].tocoo()
        inside = entries.row // size == entries.col // size
        row, col = entries.row[inside], entries.col[inside]
        blocks = np.zeros((len(rows) // size, size, size))
        blocks[row // size, row % size, col % size] = entries.data[inside]
        found.append(blocks.ravel() if size == 1 else np.linalg.eigvals(blocks).ravel())
    return np.concatenate(found)


def _count(values: Array) -> int:
    """How many values differ by more than rounding."""
    scaled = values / (abs(values).max() or 1)
    scaled = np.unique(np.round(scaled, 9))
    pairs = spatial.KDTree(np.column_stack([scaled.real, scaled.imag])).query_pairs(
        1e-7, output_type="ndarray"
    )
    close = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(scaled),) * 2)
    return int(csgraph.connected_components(close, directed=False)[0])


def transitivity(network: Operator) -> tuple[float, bool]:
    """The share of two-step paths to someone else that a link closes, and whether it is exact.

    It is NaN if there is no such path.
    """
    if network.rank and network.links.count_nonzero() == np.count_nonzero(network.links.diagonal()):
        return (1.0 if (network.right != 0).sum(axis=0).max() > 2 else np.nan), True
    links = sparse.csr_array(network.to_sparse() != 0, dtype=float)
    degree = np.diff(links.indptr)
    onward = degree[links.indices]
    paths = onward.sum() - links.multiply(links.T).sum()
    if not paths:
        return np.nan, True
    if onward.sum() <= _PATHS:
        return float((links @ links).multiply(links).sum() / paths), True
    rng, ends = np.random.default_rng(0), np.cumsum(onward, dtype=np.int64)
    chosen = np.sort(rng.integers(ends[-1], size=_SAMPLE))
    link = np.searchsorted(ends, chosen, side="right")
    first = np.searchsorted(links.indptr, link, side="right") - 1
    last = links.indices[links.indptr[links.indices[link] + 1] - (ends[link] - chosen)]
    return float(links[first, last][first != last].mean()), False


def independent_powers(network: Operator, highest: int, projector: Projector) -> int:
    """How many of J, JW, ..., up to the ``highest`` power, are linearly independent.

    Matrices are independent if their products with a few random vectors are.
    """
    values = np.random.default_rng(0).normal(size=(network.n, 4 if network.n < 100_000 else 2))
    powers = [values]
    for _ in range(highest):
        powers.append(network @ powers[-1])
    lengths = np.array([np.linalg.norm(power) for power in powers])
    stacked = [projector(projector(power)).reshape(-1, 1) for power in powers]
    return len(independent_columns(triangular_factor(stacked), lengths)[0])


def typical_row_sum(network: Operator) -> float:
    """The unit of the weights: the mean size of the row sums that are not zero, or else 1."""
    sums = abs(network.row_sums()) if network.rank else abs(network.links).sum(axis=1)
    return float(sums[sums > 0].mean()) if sums.any() else 1.0


def noise_level(network: Operator, projector: Projector) -> float:
    """About the variance that unit errors give ``network @ errors``, once effects are removed."""
    width = int(np.clip(200_000 // network.n, 2, 200))
    errors = np.random.default_rng(1).choice([-1.0, 1.0], size=(network.n, width))
    return float((projector(network @ errors) ** 2).sum() / width / (network.n - projector.rank))


def condition_number(values: Array, lengths: Array) -> float:
    """The ratio of the extreme eigenvalues of the columns' correlations; inf if collinear."""
    factor = triangular_factor([values])
    if len(independent_columns(factor, lengths)[0]) < values.shape[1]:
        return np.inf
    return float(np.linalg.cond(factor / np.linalg.norm(factor, axis=0)) ** 2)
