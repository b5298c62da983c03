"""log |I - sum(peer[p] * matrices[p])|, cheap enough to call in every sweep of a sampler."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

_EIGEN_LIMIT, _DENSE_LIMIT = 1000, 150  # nodes in a strongly connected component
_ORDER, _PROBES = 200, 32


def _perron_vector(matrix: sparse.csr_array, component: np.ndarray) -> np.ndarray:
    """Nearly the leading eigenvector of each component of a non-negative matrix."""
    vector, shift = np.ones(len(component)), max(matrix.sum() / len(component), 1e-300)
    for _ in range(200):
        vector += matrix @ vector / shift
        vector = np.maximum(vector / np.bincount(component, vector)[component], 1e-100)
    return vector


def _power_traces(matrix: sparse.csr_array) -> np.ndarray:
    """The traces of the first powers: exact for two, and from fixed random probes beyond."""
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (matrix.shape[0], _PROBES))
    image, traces = probes, np.empty(_ORDER)
    for power in range(_ORDER):
        image = matrix @ image
        traces[power] = np.vdot(probes, image) / _PROBES
    traces[:2] = matrix.trace(), matrix.multiply(matrix.T).sum()
    return traces


class PeerJacobian:
    """The log-determinant where the model is sure to be stable, and minus infinity elsewhere.

    It is a sum over strongly connected components. With one matrix, eigenvalues are found once,
    or a power series for a large component. With several, each call factorises the components.
    """

    def __init__(self, matrices: Sequence[sparse.csr_array]) -> None:
        self._blocks: list[np.ndarray] = []
        self._large: list[sparse.csc_array] = []
        self._roots, self._series, self._loads = np.zeros(0), np.zeros(1), np.zeros((1, 0))
        if not matrices:
            return
        union = sparse.csr_matrix(sum(abs(matrix) for matrix in matrices))
        component = csgraph.connected_components(union, connection="strong")[1]
        sizes = np.bincount(component)[component]
        entries = [sparse.coo_array(matrix) for matrix in matrices]
        inner = [
            sparse.csr_array(
                (m.data * (component[m.row] == component[m.col]), (m.row, m.col)), m.shape
            )
            for m in entries
        ]
        loads = np.column_stack([abs(matrix).sum(axis=1) for matrix in matrices])
        if not np.isclose(loads, np.round(loads)).all() or loads.max() > 1 + 1e-9:
            vector = _perron_vector(sum(abs(matrix) for matrix in inner), component)
            loads = np.column_stack([abs(matrix) @ vector / vector for matrix in inner])
        single = len(matrices) == 1
        self._loads = loads.max(axis=0, keepdims=True) if single else np.unique(loads, axis=0)
        limit = _EIGEN_LIMIT if single else _DENSE_LIMIT
        order = np.argsort(component, kind="stable")
        for size in np.unique(sizes[(sizes > 1) & (sizes <= limit)]):
            members = order[sizes[order] == size]
            blocks: np.ndarray = np.zeros((len(inner), len(members), size))
            for block, matrix in zip(blocks, inner):
                part = sparse.coo_array(matrix[members][:, members])
                np.add.at(block, (part.row, part.col % size), part.data)
            blocks = blocks.reshape(len(inner), -1, size, size)
            if single:
                self._roots = np.append(self._roots, np.linalg.eigvals(blocks[0]))
            else:
                self._blocks.append(blocks)
        large = np.flatnonzero(sizes > limit)
        if len(large) and single:
            traces = _power_traces(inner[0][large][:, large] / self._loads[0, 0])
            self._series = -traces / np.arange(1, _ORDER + 1)
        elif len(large):
            self._large = [sparse.csc_array(matrix[large][:, large]) for matrix in inner]

    @property
    def factorised(self) -> int:
        """The number of nodes that need a sparse factorisation in every call."""
        return self._large[0].shape[0] if self._large else 0

    def strain(self, peer: np.ndarray) -> np.ndarray:
        """A bound on the spectral radius, for one vector of peer effects or for rows of them."""
        return (np.abs(peer) @ self._loads.T).max(axis=-1)

    def __call__(self, peer: np.ndarray) -> float:
        if not self.strain(peer) < 1:
            return -np.inf
        if len(peer) == 1:
            powers = (peer[0] * self._loads[0, 0]) ** np.arange(1, len(self._series) + 1)
            return float(np.log(np.abs(1 - peer[0] * self._roots)).sum() + self._series @ powers)
        total = 0.0
        for blocks in self._blocks:
            system = np.eye(blocks.shape[-1]) - np.tensordot(peer, blocks, 1)
            total += np.linalg.slogdet(system)[1].sum()
        if self._large:
            system = sparse.eye_array(self.factorised) - sum(
                p * m for p, m in zip(peer, self._large)
            )
            factors = splu(sparse.csc_matrix(system), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            total += np.log(np.abs(factors.U.diagonal())).sum()
        return float(total)
