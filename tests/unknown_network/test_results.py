import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import netmodels as nm
from tests.unknown_network.panels import FORMULA, draw, labelled, model, names, weights

pytestmark = pytest.mark.filterwarnings("error::netmodels.NetmodelsWarning")


@pytest.fixture(scope="module")
def case():
    data, truth = draw()
    return data, truth, model(data).fit()


def test_coefficients_are_2sls_on_the_selected_network(case):
    data, _, results = case
    clustered = model(data.assign(g=data["t"] // 4)).fit(
        cov_type="cluster", cov_kwds={"groups": "g"}
    )
    known = model(data, networks=results.network)
    reference = known.fit("2sls", lags=3, cov_type="cluster", cov_kwds={"groups": data["t"] // 4})
    assert_allclose(clustered.params, reference.params)
    assert_allclose(clustered.bse, reference.bse)
    assert_allclose(clustered.impacts(), reference.impacts())
    assert_allclose(clustered.predict(data.assign(x=0.0)), reference.predict(data.assign(x=0.0)))
    assert_allclose(results.model.fit().params, results.params)


@pytest.mark.parametrize("effects", ["", " + EntityEffects + TimeEffects"])
@pytest.mark.parametrize("lag_vars", [None, ["x"]])
def test_the_resampled_estimator_is_the_reported_one(case, effects, lag_vars):
    data = case[0].assign(v=np.random.default_rng(0).normal(size=len(case[0])))
    results = model(data, f"y ~ x + v + W(y + x){effects}").fit(lag_vars=lag_vars)
    system = results._estimator.system(weights(results), np.ones(120))
    assert_allclose(system.two_stage().params, results.params)


def test_bootstrap(case):
    data, truth, plain = case
    results = model(data).fit(cov_type="bootstrap", reps=40, rng=1)
    assert "selection-aware" in str(results.summary())
    assert "taken as known" in str(plain.summary())
    assert_allclose(results.params, 2 * plain.params - results.bootstrap_params.mean())
    assert_allclose(results.params + results.bias, plain.params)
    assert results.bse["W(x)"] > 1.1 * plain.bse["W(x)"]
    assert_array_equal(weights(results), weights(plain))
    stability = plain.link_stability(40, rng=1).set_index(["source", "target"])["frequency"]
    frequency = results.links.set_index(["source", "target"])["frequency"]
    assert_allclose(stability[frequency.index], frequency)
    true_weight = labelled(truth).stack()[stability.index]
    assert stability[true_weight == 1].mean() > 0.95 and stability[true_weight == 0].mean() < 0.25


def test_a_seed_gives_one_answer_for_any_n_jobs(case):
    from joblib import parallel_config

    fitting = model(case[0])
    serial = fitting.fit(cov_type="bootstrap", cov_kwds={"reps": 4, "block_length": 2}, rng=3)
    with parallel_config(backend="threading"):
        parallel = fitting.fit(
            cov_type="bootstrap", reps=4, cov_kwds={"block_length": 2}, rng=3, n_jobs=2
        )
    assert_array_equal(serial.cov_params(), parallel.cov_params())
    assert serial.cov_kwds == {"reps": 4, "block_length": 2}


def test_comparison_matches_networkx(case):
    results, other = case[2], nx.gnp_random_graph(12, 0.3, seed=0, directed=True)
    other = nx.relabel_nodes(other, dict(enumerate(names(12)[::-1])))
    table, ours = results.compare_network(other), results.network.to_networkx()
    assert table.loc["links in both", "estimated"] == len(set(ours.edges) & set(other.edges))
    for column, graph in [("estimated", ours), ("postulated", other)]:
        expected = {
            "links": graph.number_of_edges(),
            "clustering": nx.transitivity(graph.to_undirected()),
            "reciprocated": nx.reciprocity(graph),
            "in-degree sd": np.std([degree for _, degree in graph.in_degree], ddof=1),
            "out-degree sd": np.std([degree for _, degree in graph.out_degree], ddof=1),
        }
        assert_allclose(table.loc[list(expected), column], list(expected.values()))


def test_dyadic_frame(case):
    data, truth, results = case
    pairs = results.dyadic_frame(labelled(truth))
    means = data.groupby("id")["x"].mean()
    assert len(pairs) == 12 * 11 and pairs["link"].sum() == results.network.n_edges
    assert_allclose(pairs["x_gap"], np.abs(means[pairs.source].values - means[pairs.target].values))
    assert smf.ols("link ~ postulated + x_gap", pairs).fit().params["postulated"] > 0.8
    regions = pd.DataFrame({"region": list("aaaabbbbbbbb")}, names(12)).iloc[::-1]
    assert results.dyadic_frame(attributes=regions)["region_same"].sum() == 4 * 3 + 8 * 7
    with pytest.raises(nm.InputError, match="no row for 'u11'"):
        results.dyadic_frame(attributes=regions.iloc[1:])


def test_shock_spread_is_the_sum_over_paths(case):
    _, truth, results = case
    spread = results.shock_spread("u03", 0.1, postulated=labelled(truth > 0), postulated_peer=0.5)
    equal = (truth > 0) / np.count_nonzero(truth, axis=1)[:, None]
    steps = {"estimated": results.params["W(y)"] * weights(results), "postulated": 0.5 * equal}
    for column, step in steps.items():
        paths = sum(np.linalg.matrix_power(step, length) for length in range(60))
        assert_allclose(spread[column], 0.1 * paths[:, 3], atol=1e-12)
    with pytest.raises(nm.InputError, match="no entity 'nobody'"):
        results.shock_spread("nobody")


@pytest.mark.parametrize("mutual", [True, False])
def test_assumptions(mutual):
    ring = np.roll(np.eye(8), 1, axis=1)
    if mutual:
        ring[1] = np.eye(8)[0]
    data = nm.simulate.spatial_panel(ring, 100, scale=0.3, rng=0).set_index(["entity", "time"])
    results = nm.SpatialPanelGMM.from_formula(FORMULA, data).fit(penalty=10)
    table = results.check_assumptions()
    assert list(table["holds"]) == [True, True, True, True, mutual]
    assert table.loc["A3", "value"] == pytest.approx(0.3 * 1 + 0.5, abs=0.05)


@pytest.mark.parametrize("remove_data", [False, True])
def test_save_and_load(case, tmp_path, remove_data):
    results = case[2]
    results.save(tmp_path / "fit", remove_data=remove_data)
    loaded = nm.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(results.summary())
    if remove_data:
        assert loaded.network is None and loaded.links is None
        with pytest.raises(nm.InputError, match="remove_data"):
            loaded.plot_network()
    else:
        assert_allclose(loaded.predict(), results.predict())
        pd.testing.assert_frame_equal(
            loaded.link_stability(2, rng=0), results.link_stability(2, rng=0)
        )


def test_munnell_panel():
    data, borders = nm.datasets.load_munnell()
    formula = "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + UNEMP + W(np.log(GSP))"
    states = nm.SpatialPanelGMM.from_formula(
        formula + " + EntityEffects", data, entity="ST_ABB", time="YR"
    )
    with pytest.warns(nm.IdentificationWarning):  # 17 years are too few for 48 states
        results = states.fit()
    assert_allclose(weights(results).sum(axis=1), 1)
    table = results.compare_network(borders)["postulated"]
    statistics = ["links", "clustering", "in-degree mean", "in-degree sd"]
    assert_allclose(table[statistics], [214, 0.419, 4.458, 1.597], atol=5e-4)  # the paper's table 3


def test_attributes_go_by_their_entity_column_not_their_row_numbers(case):
    results = model(case[0].assign(id=case[0]["id"].str[1:].astype(int))).fit()
    attributes = pd.DataFrame({"id": range(11, -1, -1), "area": range(110, -1, -10)})
    pairs = results.dyadic_frame(attributes=attributes)
    assert_array_equal(pairs["area_source"], 10 * pairs["source"])


def test_a_shock_is_to_one_entity(case):
    with pytest.raises(nm.InputError, match="no entity"):
        case[2].shock_spread(["u01"])
