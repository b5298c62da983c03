import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import netmodels as nm
from tests.unknown_network.panels import (
    FORMULA,
    draw,
    frame,
    labelled,
    model,
    names,
    network,
    outcome,
    weights,
)

pytestmark = pytest.mark.filterwarnings("error::netmodels.NetmodelsWarning")
EFFECTS = " + EntityEffects + TimeEffects"


def assert_recovered(results, truth, params, atol=0.06):
    assert np.abs(weights(results) - truth).max() < 0.25
    assert_allclose(results.params[list(params)], list(params.values()), atol=atol)


@pytest.mark.parametrize(
    "leaders, zeros, found, deviation", [(False, 0.99, 0.99, 0.004), (True, 0.98, 0.97, 0.013)]
)
def test_the_papers_designs(leaders, zeros, found, deviation):
    rng, pairs, rows = np.random.default_rng(0), ~np.eye(30, dtype=bool), []
    for _ in range(15):
        truth = nm.simulate.party_network(30, leaders=leaders, rng=rng).to_frame().to_numpy()
        x = rng.normal(size=(30, 100))
        results = model(frame(y=outcome(truth, x, rng), x=x)).fit()
        estimate = weights(results)
        kept, gaps = estimate[pairs & (truth == 0)] < 0.05, np.abs(estimate - truth)[pairs]
        rows.append([kept.mean(), np.mean(estimate[truth > 0.3] > 0), gaps.mean(), *results.params])
    means = np.mean(rows, axis=0)
    assert means[0] >= zeros and means[1] >= found and means[2] <= deviation
    assert_allclose(means[3:], [0.4, 0.3, 0.5], atol=0.04)


@pytest.mark.parametrize(
    "terms, peer, own, context",
    [
        ("x + W(y) + W(x)", -0.5, 0.4, -0.4),
        ("x + W(y) + W(x)", -0.4, 0.4, 0.9),
        ("x + W(y) + W(x)", 0.85, 0.4, 0.5),
        ("W(x) + W(y) + x", 0.4, 0.4, -0.9),
        ("x + W(y)", 0.5, 1.0, 0.0),
        ("x + W(y)", -0.5, 1.0, 0.0),
        ("x + W(x)", 0.0, 0.4, 0.6),
        ("W(x)", 0.0, 0.0, -0.6),
    ],
)
def test_signs_and_missing_terms(terms, peer, own, context):
    data, truth = draw(peer=peer, own=own, context=context, noise=0.4)
    results = model(data, f"y ~ {terms}{EFFECTS}").fit()
    params = {"x": own, "W(y)": peer, "W(x)": context}
    assert list(results.params.index) == terms.split(" + ")
    assert_recovered(results, truth, {name: params[name] for name in results.params.index})


@pytest.mark.parametrize("effects", ["", " + EntityEffects", " + TimeEffects"])
def test_several_covariates(effects):
    rng = np.random.default_rng(1)
    truth, (x, v, u) = network(12, rng, 3), rng.normal(size=(3, 12, 100))
    inputs = (
        2 + 0.4 * x + v - 0.3 * u + truth @ (0.5 * x - 0.7 * u) + 0.5 * rng.normal(size=x.shape)
    )
    data = frame(y=np.linalg.solve(np.eye(12) - 0.3 * truth, inputs), x=x, v=v, u=u)
    results = model(data, f"y ~ x + v + u + W(y + x + u){effects}").fit()
    params = {"x": 0.4, "v": 1, "u": -0.3, "W(y)": 0.3, "W(x)": 0.5, "W(u)": -0.7}
    assert_recovered(results, truth, params | ({} if effects else {"Intercept": 2}), atol=0.08)


def test_endogenous_covariate():
    rng = np.random.default_rng(2)
    truth, (z, shock) = network(12, rng), rng.normal(size=(2, 12, 300))
    x = z + shock
    data = frame(y=outcome(truth, x, rng, noise=0.3, extra=0.8 * shock), x=x, z=z)
    instrumented = model(data, f"y ~ [x ~ z] + W(y) + W(x){EFFECTS}")
    params = {"x": 0.4, "W(y)": 0.3, "W(x)": 0.5}
    assert_recovered(instrumented.fit(), truth, params)
    assert_recovered(instrumented.fit(cov_type="bootstrap", reps=10, rng=0), truth, params, 0.08)
    assert model(data).fit().params["x"] > 0.7


def test_fewer_periods_than_entities():
    data, truth = draw(n=50, periods=25, double=0, own=1.0, context=1.0, noise=0.5)
    results = model(data).fit()
    assert_array_equal(weights(results).argmax(axis=1), truth.argmax(axis=1))
    assert np.abs(weights(results) - truth).mean() < 0.002
    assert_allclose(results.params, [1, 0.3, 1], atol=0.08)


def test_dynamic_model():
    W = nm.simulate.party_network(12, leaders=False, rng=0)
    data = nm.simulate.spatial_panel(W, 150, persistence=0.4, diffusion=-0.2, scale=0.5, rng=1)
    formula = "y ~ x + W(y) + W(x) + lag(y) + W(lag(y)) + EntityEffects"
    dynamic = nm.SpatialPanelGMM.from_formula(formula, data, entity="entity", time="time")
    params = {"W(y)": 0.3, "lag(y)": 0.4, "W(lag(y))": -0.2}
    assert_recovered(dynamic.fit(), W.to_frame().to_numpy(), params)
    with pytest.raises(nm.InputError, match="Nickell"):
        dynamic.fit(cov_type="bootstrap")


@pytest.mark.parametrize("anchored", [False, True])
def test_free_row_sums_allow_isolated_units(anchored):
    rng = np.random.default_rng(3)
    truth, x = network(14, rng, 5), rng.normal(size=(14, 200))
    truth[:3], truth[3] = 0, 0.5 * truth[3]
    data = frame(y=outcome(truth, x, rng, noise=0.4, common=0), x=x)
    known = np.full((14, 14), np.nan)
    known[-2:] = 2 * truth[-2:]
    formula = "y ~ x + W(y) + W(x) + EntityEffects"
    results = model(data, formula, normalize=None, known_links=known if anchored else None).fit()
    scale = 2 if anchored else 1
    assert not weights(results)[:3].any()
    assert_allclose(weights(results) / scale, truth, atol=0.15)
    assert_allclose(results.params * [1, scale, scale], [0.4, 0.3, 0.5], atol=0.05)
    if anchored:
        assert_array_equal(weights(results)[-2:], known[-2:])
    else:
        assert results.check_assumptions().loc["A4", "holds"]


def test_known_and_candidate_links_are_obeyed():
    data, truth = draw(noise=0.4)
    known = labelled(np.full((12, 12), np.nan))
    known.iloc[0, truth[0].argmax()] = 0.55
    known.iloc[5, truth[5].argmax()] = 0
    known.iloc[6] = truth[6]
    candidates = labelled(np.ones((12, 12), bool))
    candidates.iloc[7, truth[7].argmax()] = False
    results = model(data, known_links=known.iloc[::-1], candidate_links=candidates).fit()
    found, given = weights(results), known.notna().to_numpy()
    assert_allclose(found[given], known.to_numpy()[given])
    assert found[7, truth[7].argmax()] == 0
    assert_allclose(found.sum(axis=1), 1)
    assert results.links["known"].sum() == 2
    by_position = model(data, known_links=known.to_numpy(), candidate_links=candidates.to_numpy())
    assert_array_equal(weights(by_position.fit()), found)


def test_a_wholly_known_network_gives_the_known_network_fit():
    data, truth = draw()
    results = model(data, known_links=truth).fit()
    reference = model(data, networks=labelled(truth)).fit("2sls", lags=3, cov_type="HC1")
    assert_allclose(results.params, reference.params)
    assert_allclose(results.bse, reference.bse)


@pytest.mark.parametrize("normalize", ["row", None])
def test_units_order_and_labels_do_not_matter(normalize):
    data, _ = draw(common=0)
    data["v"] = np.random.default_rng(1).normal(size=len(data))
    formula = "y ~ x + v + W(y + x + v) + EntityEffects" + " + TimeEffects" * bool(normalize)
    base = model(data, formula, normalize=normalize).fit()
    renamed = dict(zip(names(12), np.random.default_rng(0).permutation(12)))
    other = data.assign(
        id=data["id"].map(renamed), y=1e6 * data["y"] + 3e6, x=-1e-5 * data["x"], v=data["v"] + 100
    )
    changed = model(other.sample(frac=1, random_state=0), formula, normalize=normalize).fit()
    order = list(renamed.values())
    assert_allclose(changed.network.to_frame().loc[order, order], weights(base), atol=1e-6)
    assert_allclose(changed.params / [-1e11, 1e6, 1, -1e11, 1e6], base.params, rtol=1e-5)
    assert changed.penalty == base.penalty
    assert_allclose(changed.links["std_err"].sum(), base.links["std_err"].sum(), rtol=1e-4)
    assert_allclose(changed.diagnostics().iloc[0], base.diagnostics().iloc[0])


def test_arrays_match_the_formula():
    data, _ = draw()
    indexed = data.set_index(["id", "t"])
    arrays = nm.SpatialPanelGMM(
        indexed["y"], indexed[["x"]], contextual=True, entity_effects=True, time_effects=True
    )
    pd.testing.assert_series_equal(arrays.fit().params, model(data, FORMULA).fit().params)


def test_penalties_set_by_the_user():
    fitting = model(draw()[0])
    counts = [fitting.fit(penalty=penalty).network.n_edges for penalty in (10, 0.003, 0.0003)]
    assert 12 == counts[0] < counts[1] < counts[2]
    results = fitting.fit(penalty=[0, 10, 0.003])
    assert list(results.penalty_path.index) == [10, 0.003, 0]
    assert results.penalty == results.penalty_path["criterion"].idxmin()
    assert fitting.fit(link_cost=2).network.n_edges > fitting.fit(link_cost=30).network.n_edges
    assert fitting.fit(penalty=0.003, ridge=0).network.n_edges != counts[1]
    free = model(draw(common=0)[0], "y ~ x + W(y + x) + EntityEffects", normalize=None)
    mild, harsh = (free.fit(penalty=0.01, first_penalty=first) for first in (0, 0.6))
    assert harsh.network.n_edges < mild.network.n_edges


def test_party_network():
    matrix = nm.simulate.party_network(30, rng=0).to_frame().to_numpy()
    assert (np.count_nonzero(matrix), np.count_nonzero(matrix > 0.3)) == (45, 30)  # table A1
    assert matrix[1:6, 0].all() and matrix[11:21, 10].all()
    assert_allclose(matrix.sum(axis=1), 1)
    assert nm.simulate.party_network(30, leaders=False, rng=0).n_edges == 30
