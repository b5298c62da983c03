"""The networks on which de Paula, Rasul and Souza (2023) test their estimator."""

from __future__ import annotations

import numpy as np

from netmodels._checks import whole_number
from netmodels._parallel import Seed
from netmodels.network.core import Network


def party_network(n_nodes: int = 30, *, leaders: bool = True, rng: Seed = None) -> Network:
    """Two parties, each with a leader whom half of its members follow.

    The first third of the nodes form one party, led by node 0, and the rest the other, led by
    its first node. Every node also has one peer drawn at random. Where a node has two peers,
    one of them, at random, has weight 0.75 and the other 0.25.

    Parameters
    ----------
    n_nodes : int
    leaders : bool
        False leaves only the random peers, which is the paper's Erdős-Rényi design.
    rng : int or Generator, optional

    Returns
    -------
    Network
        On the nodes 0, 1, ..., with rows that sum to one.

    References
    ----------
    de Paula, Rasul and Souza (2023), appendix D.1.
    """
    n = whole_number("n_nodes", n_nodes, 5 if leaders else 2)
    generator, split = np.random.default_rng(rng), round(n / 3)
    edges = []
    for node in range(n):
        first, size = (0, split) if node < split else (split, n - split)
        peers = [first] if leaders and 0 < node - first <= size // 2 else []
        drawn = node
        while drawn == node or drawn in peers:
            drawn = int(generator.integers(n))
        weights = generator.permutation([0.75, 0.25]) if peers else [1.0]
        edges += [(node, peer, weight) for peer, weight in zip([*peers, drawn], weights)]
    return Network.from_edges(edges, nodes=np.arange(n))
