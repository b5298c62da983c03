import itertools
from math import comb

import numpy as np
import pandas as pd
import pytest

import netmodels as nm

networkx = pytest.importorskip("networkx")
SHAPES = {
    "empty": "",
    "one edge": "ab",
    "two edges": "ab cd",
    "two-star": "ab ac",
    "triangle": "ab ac bc",
    "four-path": "ab bc cd",
    "three-star": "ab ac ad",
    "four-cycle": "ab bc cd da",
    "tailed triangle": "ab ac bc cd",
    "chordal cycle": "ab bc cd da ac",
    "clique": "ab bc cd da ac bd",
}


@pytest.mark.parametrize("n, density", [(4, 1.0), (6, 0.0), (14, 0.2), (14, 0.5), (13, 0.8)])
def test_census_matches_enumeration(n, density):
    graph = networkx.gnp_random_graph(n, density, seed=1)
    names = {
        frozenset(
            frozenset(order["abcd".index(end)] for end in edge) for edge in edges.split()
        ): name
        for name, edges in SHAPES.items()
        for order in itertools.permutations(range(4))
    }
    expected = dict.fromkeys(SHAPES, 0)
    for nodes in itertools.combinations(graph, 4):
        edges = graph.subgraph(nodes).edges
        expected[names[frozenset(frozenset(map(nodes.index, edge)) for edge in edges)]] += 1
    census = nm.tetrad_census(graph)
    assert census["count"].to_dict() == expected and census["share"].sum() == pytest.approx(1)


def test_census_of_a_huge_star_is_exact():
    n = 200_000
    edges = pd.DataFrame({"source": 0, "target": np.arange(1, n)})
    counts = nm.tetrad_census(nm.Network.from_edges(edges, directed=False))["count"]
    assert counts[counts > 0].to_dict() == {"empty": comb(n - 1, 4), "three-star": comb(n - 1, 3)}


def test_census_refuses_directed_links():
    with pytest.raises(nm.InputError, match="directed"):
        nm.tetrad_census(nm.Network.from_edges([(1, 2), (2, 3), (3, 4)]))


def test_louvain_finds_planted_groups_in_any_node_order():
    graph = networkx.planted_partition_graph(4, 20, 0.5, 0.01, seed=0)
    assert nm.louvain_groups(graph, rng=0).tolist() == np.repeat(range(4), 20).tolist()
    vague = networkx.gnp_random_graph(60, 0.1, seed=0)
    backwards = nm.Network.from_edges(list(vague.edges), nodes=range(59, -1, -1), directed=False)
    pd.testing.assert_series_equal(
        nm.louvain_groups(backwards, rng=1).sort_index(),
        nm.louvain_groups(vague, rng=1),
        check_index_type=False,
    )
