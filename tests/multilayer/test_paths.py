import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodels as nm
from netmodels.numerics.operator import Operator
from netmodels.numerics.paths.layer_paths import LayerGraph, PairRule
from tests.multilayer import brute_force


@st.composite
def multilayer_graphs(draw):
    """Up to eight nodes and three layers, each directed or not. A link may lie in several."""
    n, width = draw(st.sampled_from(range(8, 1, -1))), draw(st.sampled_from([2, 3, 1]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    matrices = np.zeros((width, n, n))
    for _ in range(draw(st.integers(0, 10))):
        source, target = rng.choice(n, 2, replace=False)
        matrices[rng.integers(width, size=1 + (rng.random() < 0.25)), source, target] = 0.5
    if draw(st.booleans()):  # a chain in one layer, which the other links cut across: detours
        matrices[0, np.arange(n - 1), np.arange(1, n)] = 1
    return {f"L{m}": A + A.T if draw(st.booleans()) else A for m, A in enumerate(matrices)}


def as_sets(found):
    return {key: set(zip(*network.to_sparse().nonzero())) for key, network in found.items()}


@settings(max_examples=300)
@given(multilayer_graphs(), st.booleans(), st.sampled_from([None, None, 1, 2, 3]))
def test_distances_equal_enumeration(layers, directed, longest):
    table = nm.multilayer_distances(layers, directed=directed, max_distance=longest)
    found = {
        (i, j): (d, c, e, set(first)) for i, j, d, c, e, first in table.itertuples(index=False)
    }
    walked = layers if directed else {name: A + A.T for name, A in layers.items()}
    assert len(found) == len(table)
    assert found == brute_force.distances(walked, longest or np.inf)


@settings(max_examples=300)
@given(multilayer_graphs(), st.randoms(use_true_random=True))
def test_valid_pairs_and_their_sums_equal_enumeration(layers, random):
    rule = {
        "min_changes": random.choice([1, 1, 2, 3]),
        "min_distance": random.randint(2, 6),
        "max_distance": random.choice([2, 2, 3, 4, 7]),
        "check_reverse": random.choice([True, False]),
    }
    expected = brute_force.valid(layers, **rule)
    assert as_sets(nm.valid_pairs(layers, **rule)) == expected

    graph = LayerGraph([Operator(A) for A in layers.values()], PairRule(**rule))
    keys = graph.keys(range(len(layers)))
    sums, counts = graph.sums(np.eye(graph.n), keys, [])  # so the sums are the matrices
    assert np.array_equal(sums.sum(axis=2), counts)
    assert expected == {
        (f"L{layer}", ["changes", "distance"][kind], d): set(zip(*sums[:, slot].nonzero()))
        for slot, (layer, kind, d) in enumerate(keys)
        if counts[:, slot].any()
    }


def undirected(*edges):
    return nm.Network.from_edges([tuple(edge) for edge in edges], directed=False)


@pytest.mark.parametrize("longest", [2, 3, 4])
def test_a_detour_that_shares_a_link_with_the_shortest_path(longest):
    """Deleting the shortest path, as the paper's appendix does, would miss a-b-c-d."""
    layers = {"work": undirected("ab", "bc", "cd"), "kin": undirected("bd")}
    table = nm.multilayer_distances(layers).set_index(["source", "target"])
    assert table.loc["a", "d"].tolist() == [2, 1, 3, ("work",)]
    for min_distance, is_valid in [(3, True), (4, False)]:
        found = nm.valid_pairs(layers, min_distance=min_distance, max_distance=longest)
        assert (("work", "changes", 2) in found) == is_valid


def test_whoever_names_a_node_is_not_its_instrument():
    layers = {
        "work": nm.Network.from_edges([("a", "b"), ("c", "a")]),
        "kin": nm.Network.from_edges([("b", "c")]),
    }
    assert nm.valid_pairs(layers) == {}
    loose = nm.valid_pairs(layers, check_reverse=False)
    assert loose["work", "changes", 2].to_frame().loc["a", "c"] == 1


def test_groups_are_complete_graphs():
    groups = nm.Network.from_groups([0, 0, 0, 1, 1, 2, 2, 2, None])
    bridge = np.zeros((9, 9))
    bridge[2, 3] = bridge[4, 5] = bridge[7, 8] = 1
    expected = brute_force.valid({"firm": groups.to_frame().to_numpy(), "kin": bridge})
    assert as_sets(nm.valid_pairs({"firm": groups, "kin": bridge})) == expected != {}


def test_threads_agree_with_single_searches():
    layers = nm.simulate.multilayer(1200, directed=True, rng=0)[1]
    table = nm.multilayer_distances(layers, max_distance=3)
    chosen = [1199, 3, 600]
    expected = table[table["source"].isin(chosen)].reset_index(drop=True)
    assert len(expected) > 50
    pd.testing.assert_frame_equal(
        nm.multilayer_distances(layers, sources=chosen, max_distance=3), expected
    )


def test_a_wide_search_is_announced_before_it_starts(monkeypatch):
    data, layers = nm.simulate.multilayer(600, mean_degree=8, rng=0)
    model = nm.MultilayerLIM.from_formula("y ~ x + work(y)", data, layers)
    monkeypatch.setattr(LayerGraph, "_in_chunks", lambda *args: pytest.fail("The search began."))
    with warnings.catch_warnings():
        warnings.simplefilter("error", nm.SizeWarning)
        for job in [model.fit, lambda: nm.valid_pairs(layers)]:
            with pytest.raises(nm.SizeWarning, match=r"(9\d|100)% of all pairs.*max_distance"):
                job()


def test_a_list_too_long_for_memory_is_refused(monkeypatch, sample):
    monkeypatch.setenv("NETMODELS_MEMORY_GB", "0.001")
    with pytest.raises(nm.SizeError, match="max_distance"):
        nm.valid_pairs(sample[1])


@pytest.mark.parametrize(
    "layers, options, message",
    [
        ([undirected("ab"), undirected("bc")], {}, "by name"),
        ({}, {}, "by name"),
        ({"a": undirected("ab"), "b": 1 - np.eye(2)}, {}, "no labels"),
        ({"a": 1 - np.eye(3), "b": 1 - np.eye(2)}, {}, "same size"),
        ({"a": undirected("12"), "b": undirected((1, 2))}, {}, "no label in common"),
        (undirected("ab"), {"sources": ["z"]}, "'z'"),
        (undirected("ab"), {"max_distance": 0}, "max_distance"),
        ({f"L{m}": undirected("ab") for m in range(64)}, {}, "at most 63"),
    ],
)
def test_bad_input(layers, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.multilayer_distances(layers, **options)


def test_the_last_of_many_layers_can_start_a_path():
    layers = {f"L{m}": undirected((m, m + 1)) for m in range(63)}
    table = nm.multilayer_distances(layers, sources=63)
    assert table.iloc[0].tolist() == [63, 0, 63, 62, np.inf, ("L62",)]
