import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netmodels as nm
from netmodels.numerics.weak_instruments import network_shape

from .designs import FORMULA, QUIET

pytestmark = pytest.mark.filterwarnings(QUIET)


def blocks(*matrices):
    codes = np.repeat(np.arange(len(matrices)), [len(matrix) for matrix in matrices])
    return nm.Network(sparse.block_diag(matrices, format="csr")), codes


def complete(size):
    return 1 - np.eye(size)


def bipartite(first, second):
    side = np.arange(first + second) < first
    return (side[:, None] != side).astype(float)


def from_sizes(sizes):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    return nm.Network.from_groups(codes), codes


def sparse_random(directed):
    codes = np.repeat(np.arange(10), 40)
    return nm.simulate.random_network(400, 4, directed=directed, groups=codes, rng=0), codes


# The network, and whether it identifies the model without and with group effects.
CASES = {
    "complete": (blocks(complete(30)), False, False),
    "equal groups": (from_sizes([6] * 40), False, False),
    "equal groups as links": (blocks(*[complete(6)] * 40), False, False),
    "pairs": (from_sizes([2] * 40), False, False),
    "two sizes": (from_sizes([3, 6] * 40), True, False),
    "three sizes": (from_sizes([2, 3, 6] * 40), True, True),
    "one bipartite": (blocks(bipartite(12, 20)), False, False),
    "bipartite": (blocks(*[bipartite(3, 5), bipartite(2, 7), bipartite(1, 4)] * 9), True, False),
    "directed": (sparse_random(True), True, True),
    "undirected": (sparse_random(False), True, True),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("effects", [False, True])
def test_verdicts_agree_with_theory_and_with_fitting(case, effects):
    (W, codes), *expected = CASES[case]
    groups = codes if effects else None
    data = nm.simulate.linear_in_means(W, groups=groups, rng=1)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W, groups=groups)
    for report in (nm.check_identification(W, groups=groups), model.identification()):
        assert report.identified == expected[effects]
        assert str(report).startswith("Verdict: not identified") != expected[effects]
        assert report.advice
    if expected[effects]:
        assert np.isfinite(model.fit().bse).all()
    else:
        with pytest.raises(nm.IdentificationError):
            model.fit()


def test_strength():
    for directed in (True, False):
        assert nm.check_identification(sparse_random(directed)[0]).verdict == "identified"
    dense = nm.simulate.random_network(200, 120, rng=0)
    assert nm.check_identification(dense).verdict == "weakly identified"
    large = nm.check_identification(from_sizes(range(40, 60))[0], groups=True)
    assert large.verdict == "weakly identified" and large.condition_number > 1e4
    assert "anderson_rubin_set" in large.advice[0]


def test_signal_predicts_the_first_stage():
    W = nm.simulate.random_network(20_000, 5, rng=0)
    data = nm.simulate.linear_in_means(W, peer=0.0, own=0.0, contextual=0.5, rng=1)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W)
    f = model.fit().diagnostics().loc["First-stage F: W(y)", "statistic"]
    for report in (nm.check_identification(W), model.identification()):
        assert report.signal / 4 == pytest.approx(f, rel=0.25)


def test_figures_against_dense_algebra_and_networkx():
    nx = pytest.importorskip("networkx")
    W = nm.simulate.random_network(60, 3, directed=False, rng=3)
    x = pd.Series(np.random.default_rng(0).normal(size=60))
    report, A = nm.check_identification(W, exog=x.iloc[::-1]), W.to_sparse("row").toarray()
    graph = W.to_networkx().to_undirected()
    assert report.transitivity == pytest.approx(nx.transitivity(graph))
    assert report.n_isolated == nx.number_of_isolates(graph) > 0
    assert report.n_distinct_eigenvalues == len(np.unique(np.linalg.eigvals(A).real.round(8)))
    correlations = np.corrcoef([x, A @ x, A @ A @ x])
    assert report.condition_number == pytest.approx(np.linalg.cond(correlations))
    assert report.approximate == ["signal"]


def test_figures_of_known_graphs():
    report = nm.check_identification(from_sizes([3, 3, 5, 1])[0], groups=True)
    assert report.n_distinct_eigenvalues == 4  # 1, -1/2, -1/4 and 0
    assert (report.group_sizes, report.n_isolated) == ({1: 1, 3: 2, 5: 1}, 1)
    assert report.transitivity == 1
    report = nm.check_identification(blocks(bipartite(4, 9))[0], groups=True)
    assert (report.n_distinct_eigenvalues, report.transitivity) == (3, 0)
    assert not report.independent_powers
    assert not nm.check_identification(np.zeros((5, 5))).identified


def test_large_networks_say_what_is_approximate(monkeypatch):
    W = nm.simulate.random_network(20_000, 8, kind="nearest", directed=False, rng=0)
    exact = nm.check_identification(W).transitivity
    monkeypatch.setattr(network_shape, "_PATHS", 1000)
    report = nm.check_identification(W)
    assert report.transitivity == pytest.approx(exact, abs=0.005)
    assert {"transitivity", "n_distinct_eigenvalues"} <= set(report.approximate)
    assert "at least 30" in str(report)
    monkeypatch.setattr(network_shape, "_DENSE_WORK", 0)
    assert nm.check_identification(blocks(bipartite(40, 90))[0]).n_distinct_eigenvalues == 3
    huge = nm.check_identification(from_sizes([20_000] * 3)[0])
    assert (huge.verdict, huge.n_distinct_eigenvalues) == ("not identified", 2)


def test_only_centrality_identifies_leaders_and_followers():
    follower = np.arange(100, 200)
    W = nm.Network.from_edges(list(zip(follower, follower - 100)))
    report = nm.check_identification(W)
    assert report.verdict == "weakly identified" and "centrality=True" in str(report)


def test_a_models_report_follows_its_formula_and_ignores_its_outcome():
    W, _ = from_sizes([6] * 40)
    data = nm.simulate.linear_in_means(W, rng=0)
    reports = [
        nm.LinearInMeans.from_formula("y ~ x + W(y)", frame, W).identification()
        for frame in (data, data.assign(y=0.0))
    ]
    assert reports[0].identified and not reports[0].independent_powers
    assert str(reports[0]) == str(reports[1]) == str(pickle.loads(pickle.dumps(reports[0])))
    full = nm.LinearInMeans.from_formula(FORMULA, data, W).identification()
    assert "reflection problem" in full.findings[0]
    W = sparse_random(True)[0]
    model = nm.LinearInMeans.from_formula(FORMULA, nm.simulate.linear_in_means(W, rng=0), W)
    assert model.identification().identified and not model.identification(lags=1).identified


def test_groups_meet_nodes_by_label():
    W, codes = sparse_random(True)
    expected = str(nm.check_identification(W, groups=codes))
    shuffled = pd.Series(codes).sample(frac=1, random_state=0)
    assert str(nm.check_identification(W, groups=shuffled)) == expected
    assert str(nm.check_identification(W, groups=shuffled.to_dict())) == expected
    backwards = nm.Network(W.to_sparse()[::-1][:, ::-1], W.nodes[::-1])
    assert str(nm.check_identification(backwards, groups=shuffled)) == expected


@pytest.mark.parametrize(
    "options, message",
    [
        ({"groups": "school"}, "pass the values"),
        ({"groups": [1, 2]}, "each of the 400 nodes"),
        ({"groups": pd.Series([1, 2])}, "no row for the nodes"),
        ({"groups": [None] + [1] * 399}, "missing"),
        ({"exog": ["a"] * 400}, "numeric"),
        ({"exog": np.ones(400)}, "no column that varies"),
        ({"exog": np.full(400, np.nan)}, "missing"),
        ({"normalize": "column"}, "normalize"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.check_identification(CASES["directed"][0][0], **options)
