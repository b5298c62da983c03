"""Compiled counts of the small subgraphs that contain a cycle."""

from __future__ import annotations

import numpy as np

from netmodels.numerics.jit import kernel


@kernel
def closed_subgraphs(pointers: np.ndarray, friends: np.ndarray) -> tuple[np.ndarray, int, int, int]:
    """Triangles at each node, and all four-cycles, chordal cycles and four-cliques.

    Nodes are numbered by rising degree and rows are sorted. Each subgraph is reached from its
    highest node, so that a hub's friends are never paired with each other.
    """
    n = len(pointers) - 1
    corners, paths = np.zeros(n, np.int64), np.zeros(n, np.int64)
    friend_of, shared_on = np.zeros(n, np.int64), np.zeros(n, np.int64)
    cycles = chordal = cliques = 0
    for top in range(n):
        for at in range(pointers[top], pointers[top + 1]):
            friend_of[friends[at]] = top + 1
        for at in range(pointers[top], pointers[top + 1]):
            second, shared = friends[at], 0
            if second > top:
                break
            for place in range(pointers[second], pointers[second + 1]):
                third = friends[place]
                if third < top:
                    cycles += paths[third]
                    paths[third] += 1
                if friend_of[third] == top + 1:
                    shared += 1
                    corners[third] += 1
                    if third < second:
                        shared_on[third] = at + 1
                        for last in range(pointers[third], pointers[third + 1]):
                            if friends[last] > third:
                                break
                            cliques += shared_on[friends[last]] == at + 1
            chordal += shared * (shared - 1) // 2
        for at in range(pointers[top], pointers[top + 1]):
            if friends[at] > top:
                break
            for place in range(pointers[friends[at]], pointers[friends[at] + 1]):
                paths[friends[place]] = 0
    return corners, cycles, chordal, cliques
