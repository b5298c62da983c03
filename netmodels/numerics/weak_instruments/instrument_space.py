"""Many instruments, most of which live within one group, without a dense matrix of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from netmodels._typing import Array
from netmodels.numerics.linear_gmm import column_lengths
from netmodels.numerics.operator import Operator, indicator
from netmodels.numerics.rank import independent_columns

_CHUNK_CELLS = 2_000_000


class InstrumentSpace:
    """An orthonormal basis B of the instruments: sparse columns first, and then dense ones.

    Parameters
    ----------
    local : sparse matrix
        Orthonormal columns.
    dense : ndarray
        The other instruments. Those that add nothing, as judged by ``lengths``, are dropped.
    """

    def __init__(self, local: sparse.csc_array, dense: Array, lengths: Array) -> None:
        self.local, self._transpose = local, local.T
        for _ in range(2):
            dense = dense - local @ (local.T @ dense)
        self.kept, self.dense = independent_columns(np.asfortranarray(dense), lengths)
        self.n, self.n_local = local.shape
        self.rank = self.n_local + len(self.kept)

    def coordinates(self, values: Array) -> Array:
        """``B.T @ values``."""
        return np.concatenate([self._transpose @ values, self.dense.T @ values])

    def expand(self, coordinates: Array) -> Array:
        """``B @ coordinates``."""
        return self.local @ coordinates[: self.n_local] + self.dense @ coordinates[self.n_local :]

    def compress(self, apply: Callable[[Array, bool], Array], sets: Array) -> sparse.csr_array:
        """``B.T @ D @ B``, where ``apply(values, transpose)`` multiplies by D.

        D must not join rows of different ``sets``, nor may a sparse column. One product then
        serves a sparse column from every set.
        """
        corner = self.coordinates(apply(self.dense, False))
        if not self.n_local:
            return sparse.csr_array(corner)
        edge = (self._transpose @ apply(self.dense, True)).T
        part = sets[self.local.indices[self.local.indptr[:-1]]]
        order = np.argsort(part, kind="stable")
        colour = np.empty(len(part), dtype=int)
        colour[order] = np.arange(len(part)) - np.searchsorted(part[order], part[order])
        mixed = sparse.csc_array(self.local @ indicator(colour))
        step = max(_CHUNK_CELLS // self.n, 1)
        images = np.hstack(
            [
                self._transpose @ apply(mixed[:, start : start + step].toarray(), False)
                for start in range(0, mixed.shape[1], step)
            ]
        )
        pairs = (indicator(part) @ indicator(part).T).tocoo()
        block = sparse.csr_array((images[pairs.row, colour[pairs.col]], (pairs.row, pairs.col)))
        left = sparse.vstack([block, sparse.csr_array(edge)])
        return sparse.csr_array(sparse.hstack([left, sparse.csr_array(corner)]))


def closed_sets(networks: Sequence[Operator], groups: Array) -> Array:
    """Each row's set, where a set is a union of groups that no link leaves."""
    members = indicator(groups)
    graph = sparse.eye_array(members.shape[1], format="csr")
    for network in networks:
        hubs = members.T @ (abs(network.left) + abs(network.right))
        graph = graph + members.T @ abs(network.links) @ members + hubs @ hubs.T
    return csgraph.connected_components(graph, directed=False)[1][groups]


class Spectrum:
    """The principal components of the excluded instruments, net of the exogenous regressors.

    Parameters
    ----------
    space : InstrumentSpace
    exogenous : ndarray
        The regressors that instrument themselves, and are never shrunk.
    excluded : ndarray
        The coordinates in ``space`` of the standardised excluded instruments.

    Attributes
    ----------
    values : ndarray
        The eigenvalues of the instruments' covariance, in decreasing order.
    fixed, vectors : ndarray
        The coordinates of a basis of the exogenous regressors, and of the components.
    """

    def __init__(self, space: InstrumentSpace, exogenous: Array, excluded: Array) -> None:
        self.space, k = space, exogenous.shape[1]
        own = space.coordinates(exogenous)
        rotation = linalg.qr(own / column_lengths(own))[0] if k else np.eye(space.rank)
        self.fixed, rest = rotation[:, :k], rotation[:, k:]
        net = rest.T @ excluded
        values, vectors = linalg.eigh(net @ net.T / space.n, driver="evd", check_finite=False)
        self.values = values[::-1].clip(1e-15 * values[-1])
        self.vectors = rest @ vectors[:, ::-1]

    def smooth(self, values: Array, weights: Array) -> Array:
        """The regularised projection of some columns, with a weight for each component."""
        found = self.space.coordinates(values)
        shrunk = self.vectors @ (weights[:, None] * (self.vectors.T @ found))
        return self.space.expand(self.fixed @ (self.fixed.T @ found) + shrunk)

    def traces(self, compressed: sparse.csr_array, weights: Array) -> Array:
        """The trace of the regularised projection times D, for each column of ``weights``."""
        fixed = np.einsum("ij,ij->", self.fixed, compressed @ self.fixed)
        return fixed + np.einsum("ij,ij->j", self.vectors, compressed @ self.vectors) @ weights

    def hat_diagonals(self, weights: Array) -> Array:
        """The diagonal of the regularised projection, for each column of ``weights``.

        A row of B has few entries, so only a few entries of the projection's own coordinates
        are needed: those of two columns that meet in some row.
        """
        space = self.space
        basis = np.hstack([self.fixed, self.vectors])
        weights = np.vstack([np.ones((self.fixed.shape[1], weights.shape[1])), weights])
        local, dense = basis[: space.n_local], basis[space.n_local :]
        pairs = (abs(space.local).T @ abs(space.local)).tocoo()
        meeting = space.local[:, pairs.row].multiply(space.local[:, pairs.col])
        total = meeting @ ((local[pairs.row] * local[pairs.col]) @ weights)
        for column, row in zip(space.dense.T, dense):
            across = np.vstack([2 * local, dense]) @ (row[:, None] * weights)
            total += column[:, None] * space.expand(across)
        return total
