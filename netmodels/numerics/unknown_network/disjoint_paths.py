"""Counting vertex-independent paths by maximum flow."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow


class DisjointPaths:
    """Paths with no vertex in common, between any two sets of vertices of one graph.

    Each vertex is split into an entrance and an exit, joined by an edge of capacity one, so
    that a flow can use it only once (Menger's theorem). ``edges[a, b]`` is a step from a to b.
    """

    def __init__(self, edges: sparse.csr_matrix) -> None:
        size = self._size = edges.shape[0]
        tail, head = edges.nonzero()
        vertex = np.arange(size)
        self._source, self._sink = 2 * size, 2 * size + 1
        rows = np.concatenate([vertex, tail + size, vertex + size, np.full(size, self._source)])
        columns = np.concatenate([vertex + size, head, np.full(size, self._sink), vertex])
        capacity = np.ones(len(rows), dtype=np.int32)
        self._graph = sparse.csr_matrix((capacity, (rows, columns)), shape=(2 * size + 2,) * 2)
        self._graph.sort_indices()
        self._from_source = self._graph.indptr[self._source] + vertex
        self._to_sink = self._graph.indptr[size + vertex + 1] - 1

    def count(self, starts: np.ndarray, ends: np.ndarray) -> int:
        """The most paths from ``starts`` to ``ends``, both boolean masks of the vertices."""
        graph = self._graph.copy()
        graph.data[self._from_source] = starts
        graph.data[self._to_sink] = ends
        return int(maximum_flow(graph, self._source, self._sink).flow_value)
