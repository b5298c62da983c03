"""Undirected graphs on four nodes: their eleven shapes, and counting them in a network."""

from __future__ import annotations

import itertools
from math import comb

import numpy as np
from scipy import sparse

# A graph is a 6-bit code: bit ``s`` is set if the nodes ``SLOTS[s]`` are linked.
SLOTS = tuple(itertools.combinations(range(4), 2))
_DEGREES = {
    "empty": (0, 0, 0, 0),
    "one edge": (0, 0, 1, 1),
    "two edges": (1, 1, 1, 1),
    "two-star": (0, 1, 1, 2),
    "triangle": (0, 2, 2, 2),
    "four-path": (1, 1, 2, 2),
    "three-star": (1, 1, 1, 3),
    "four-cycle": (2, 2, 2, 2),
    "tailed triangle": (1, 2, 2, 3),
    "chordal cycle": (2, 2, 3, 3),
    "clique": (3, 3, 3, 3),
}
SHAPES = tuple(_DEGREES)
LINKED = (np.arange(64)[:, None] >> np.arange(6) & 1).astype(bool)
_ROWS, _COLUMNS = np.array(SLOTS).T
_MATRICES = np.zeros((64, 4, 4), dtype=int)
_MATRICES[:, _ROWS, _COLUMNS] = _MATRICES[:, _COLUMNS, _ROWS] = LINKED
COMMON_FRIENDS = (_MATRICES @ _MATRICES)[:, _ROWS, _COLUMNS]
# On four nodes, the degrees settle the shape.
SHAPE_OF = np.array([list(_DEGREES.values()).index(tuple(sorted(m.sum(0)))) for m in _MATRICES])


def count_tetrads(adjacency: sparse.csr_array) -> list[int]:
    """How many sets of four nodes induce each shape, without visiting the sets.

    Copies of each shape are counted as subgraphs; those inside denser shapes are then removed.
    """
    from netmodels.numerics.formation.tetrad_kernels import closed_subgraphs

    order = np.argsort(np.diff(adjacency.indptr), kind="stable")
    ranked = sparse.csr_array(adjacency[order][:, order])
    ranked.sort_indices()
    corners, cycles, chordal, cliques = closed_subgraphs(
        ranked.indptr.astype(np.int64), ranked.indices.astype(np.int64)
    )
    # Python integers: the sparse shapes overflow 64 bits in a large network.
    degree, corners = np.diff(ranked.indptr).astype(object), corners.astype(object)
    onward = (ranked.astype(np.int64) @ (np.diff(ranked.indptr) - 1)).astype(object)
    wedges, triangles = degree * (degree - 1) // 2, corners.sum() // 3
    n_nodes, links = int(adjacency.shape[0]), int(adjacency.nnz) // 2
    copies = [
        comb(n_nodes, 4),
        links * comb(n_nodes - 2, 2),
        comb(links, 2) - wedges.sum(),
        wedges.sum() * (n_nodes - 3),
        triangles * (n_nodes - 3),
        ((degree - 1) * onward).sum() // 2 - 3 * triangles,
        (wedges * (degree - 2)).sum() // 3,
        cycles,
        (corners * (degree - 2)).sum(),
        chordal,
        cliques,
    ]
    counts, codes = [int(value) for value in copies], np.arange(64)
    for shape in reversed(range(len(SHAPES))):
        graph = int(np.argmax(SHAPE_OF == shape))
        for inside in SHAPE_OF[(codes & graph == codes) & (codes != graph)]:
            counts[inside] -= counts[shape]
    return counts
