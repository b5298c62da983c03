"""The order and path conditions, against enumeration with networkx and against ranks."""

import itertools

import numpy as np
import pytest

import netmodels as nm
from tests.stiv.panels import ring


def rival_sets(links, unit, bound, pool=None):
    peers = set(np.flatnonzero(links[unit]))
    pool = set(range(len(links)) if pool is None else pool) - peers - {unit}
    for rivals in itertools.combinations(pool, min(bound, len(pool))):
        inside = sorted(peers | set(rivals))
        yield inside, sorted(set(range(len(links))) - {unit, *inside})


def random_links(seed, size=9, chance=0.3):
    return (np.random.default_rng(seed).random((size, size)) < chance) & ~np.eye(size, dtype=bool)


@pytest.mark.parametrize("reachable", [False, True])
def test_paths_match_networkx(reachable):
    networkx = pytest.importorskip("networkx")

    def enough(influence, inside, outside):
        graph = influence.copy()
        graph.add_nodes_from("st")
        graph.add_edges_from([("s", j) for j in outside] + [(j, "t") for j in inside])
        return networkx.node_connectivity(graph, "s", "t") == len(inside)

    seen = []
    for seed in range(10):
        links = random_links(seed, chance=0.22)
        influence = networkx.DiGraph(links.T)
        table = nm.check_link_identification(links, reachable=reachable).table
        for unit in range(9):
            pool = networkx.ancestors(influence, unit) if reachable else None
            sets = rival_sets(links, unit, links[unit].sum(), pool)
            seen.append(all(enough(influence, *pair) for pair in sets))
            assert table.loc[unit, "path_condition"] == seen[-1]
        assert table["certain"].all()
    assert 0.1 < np.mean(seen) < 0.9


@pytest.mark.parametrize("k", [1, 2])
def test_paths_among_variables_give_the_generic_rank(k):
    seen = []
    for seed in range(12):
        links, rng = random_links(seed), np.random.default_rng(100 + seed)
        peer = links * rng.uniform(-0.5, 0.5, (9, 9))
        direct = (links + np.eye(9)) * rng.normal(size=(k, 9, 9))
        reduced = np.linalg.inv(np.eye(9) - peer) @ direct
        table = nm.check_link_identification(links, n_covariates=k, graph="variables").table
        for unit in range(9):
            blocks = (
                np.hstack(reduced[:, inside][:, :, outside])
                for inside, outside in rival_sets(links, unit, links[unit].sum())
            )
            seen.append(
                all(np.sum(np.linalg.svd(b, compute_uv=False) > 1e-10) == len(b) for b in blocks)
            )
            assert table.loc[unit, "path_condition"] == seen[-1]
    assert 0.1 < np.mean(seen) < 0.9


def test_the_papers_worked_example():
    """A network with the paths that section 4.1 of Rose (2018) lists for its Figure 2."""
    edges = [(1, 4), (4, 5), (4, 6), (2, 5), (3, 6)]
    network = nm.Network.from_edges(edges, directed=False)
    row = nm.check_link_identification(network).table.loc[1]
    assert row["order_condition"] and row["path_condition"] and row["certain"]
    assert row["checked"] == 4


@pytest.mark.parametrize(
    ("size", "k", "met"), [(8, 1, False), (9, 1, True), (6, 2, False), (7, 2, True)]
)
def test_the_order_condition_at_its_edge(size, k, met):
    table = nm.check_link_identification(ring(size, (1, 2)), n_covariates=k).table
    assert table["order_condition"].tolist() == [met] * size


def test_sampling_is_declared_and_reproducible():
    network = ring(40, (1, 3, 7, 12, 20, 30))
    check = nm.check_link_identification(network, max_subsets=5, rng=0)
    assert check.table.equals(nm.check_link_identification(network, max_subsets=5, rng=0).table)

    hub = nm.Network.from_edges([*itertools.permutations(range(20), 2), (20, 0)])
    sampled = nm.check_link_identification(hub, max_subsets=5, rng=0)
    assert sampled.table.loc[20, ["path_condition", "certain", "checked"]].tolist() == [1, 0, 5]
    assert "5 were sampled" in " ".join(str(sampled).split())
    assert not sampled.passed
    assert nm.check_link_identification(hub).table.loc[20, "certain"]


def test_a_rare_failure_is_found_despite_sampling():
    links = ring(300, (1, 5, 20, 50, 90)).to_frame()
    links.loc[150] = 0  # nothing reaches this unit
    links.loc[0, [20, 50, 90]] = 0
    row = nm.check_link_identification(links, max_subsets=1, rng=0).table.loc[0]
    assert not row["path_condition"]
    assert 150 in row["counterexample"]


def test_sparsity_bounds():
    network = ring(9, (1, 2))
    table = nm.check_link_identification(network, dict.fromkeys(range(9), 2) | {4: 3}).table
    assert table.index[~table["order_condition"]].tolist() == [4]
    with pytest.raises(nm.InputError, match="0, 1, 2.*have more"):
        nm.check_link_identification(network, 1)
    with pytest.raises(nm.InputError, match="no bound for 1"):
        nm.check_link_identification(network, {0: 2})
    with pytest.raises(nm.InputError, match="for one covariate"):
        nm.check_link_identification(network, n_covariates=2, graph="units")
