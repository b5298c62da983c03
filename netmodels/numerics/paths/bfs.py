"""Compiled breadth-first search, in memory linear in nodes plus edges."""

from __future__ import annotations

import numpy as np

from netmodels._typing import Array
from netmodels.numerics.jit import kernel


@kernel
def autocovariances(
    pointers: Array, neighbours: Array, scores: Array, sources: Array, depth: int
) -> tuple[Array, Array]:
    """For each distance d up to ``depth``, the sum of ``outer(scores[i], scores[j])`` over
    sources i and the nodes j at distance d from them; and the number of such pairs.

    Nodes beyond the rows of ``scores`` are groups: passing through one is a single step.
    """
    n, width = scores.shape
    products = np.zeros((depth + 1, width, width))
    pairs = np.zeros(depth + 1, dtype=np.int64)
    seen = np.full(len(pointers) - 1, -1, dtype=np.int32)
    queue = np.empty(n + 1, dtype=np.int32)
    total = np.empty(width)
    for source in sources:
        seen[source], queue[0] = source, source
        start, end = 0, 1
        for distance in range(depth + 1):
            total[:] = 0.0
            tail = end
            for node in queue[start:end]:
                for column in range(width):
                    total[column] += scores[node, column]
                if distance == depth or tail == n:
                    continue
                for edge in range(pointers[node], pointers[node + 1]):
                    other = neighbours[edge]
                    if other < n:
                        queue[tail] = other  # kept only if it is new: cheaper than a branch
                        tail += seen[other] != source
                        seen[other] = source
                    elif seen[other] != source:
                        seen[other] = source
                        for member in neighbours[pointers[other] : pointers[other + 1]]:
                            queue[tail] = member
                            tail += seen[member] != source
                            seen[member] = source
            for row in range(width):
                for column in range(width):
                    products[distance, row, column] += scores[source, row] * total[column]
            pairs[distance] += end - start
            start, end = end, tail
            if start == end:
                break
    return products, pairs
