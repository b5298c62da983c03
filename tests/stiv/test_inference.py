"""The refit and the test of an equation."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS

import netmodels as nm
from tests.stiv.panels import FORMULA, endogenous_panel, long, model, ring, wide, within

pytestmark = pytest.mark.filterwarnings("ignore::netmodels.NetmodelsWarning")


@pytest.fixture(scope="module")
def panel():
    return nm.simulate.link_specific_panel(network=ring(15, (1, 4)), heterogeneity=0.3, rng=0)


@pytest.fixture(scope="module")
def results(panel):
    return model(panel[0]).fit(threshold="auto")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {"cov_type": "unadjusted", "debiased": True}),
        ({"cov_type": "HC0"}, {"cov_type": "robust"}),
        ({"cov_type": "HC1"}, {"cov_type": "robust", "debiased": True}),
        (
            {"cov_type": "HAC", "cov_kwds": {"bandwidth": 3}},
            {"cov_type": "kernel", "bandwidth": 3, "debiased": True},
        ),
    ],
)
def test_refit_matches_linearmodels(panel, results, ours, theirs):
    y, x = (pd.DataFrame(wide(panel[0], name)) for name in "yx")
    peers = results.links.query("source == 2")["target"].tolist()
    exog = x[peers].add_prefix("W(x)[2, ").add_suffix("]").assign(**{"x[2]": x[2], "const": 1})
    endog = y[peers].add_prefix("W(y)[2, ").add_suffix("]")
    instruments = (x @ results.reduced_form()["x"].T)[peers].add_prefix("z")
    reference = IV2SLS(y[2].rename("y"), exog, endog, instruments).fit(**theirs)
    names = reference.params.index.drop("const")
    refit = results.refit(**ours)
    np.testing.assert_allclose(refit.params[names], reference.params[names], rtol=1e-8)
    np.testing.assert_allclose(refit.bse[names], reference.std_errors[names], rtol=1e-8)
    np.testing.assert_allclose(
        refit.cov_params().loc[names, names], reference.cov.loc[names, names], atol=1e-10
    )


def test_refit_labels_and_tables(panel, results):
    refit = results.refit()
    assert "conditional on the selection" in refit.summary().as_text().splitlines()[0]
    link = refit.links.set_index(["source", "target"]).loc[(2, 3)]
    assert link["W(y)"] == refit.params["W(y)[2, 3]"] == refit.effects["W(y)"].loc[2, 3]
    assert link["W(y)_se"] == refit.bse["W(y)[2, 3]"] == refit.effects_se["W(y)"].loc[2, 3]
    assert np.isnan(refit.effects_se["W(y)"].loc[2, 2])
    assert refit.t_test("W(y)[2, 3] = 0").pvalue == pytest.approx(refit.pvalues["W(y)[2, 3]"])
    assert refit.diagnostics().loc["First-stage F: W(y)[2, 3]", "statistic"] > 10
    bias = [abs(fit.effects["W(x)"].sum(axis=1).mean() + 2) for fit in (refit, results)]
    assert bias[0] < bias[1] / 2
    with pytest.raises(nm.InputError, match="serially correlated"):
        model(panel[0]).fit(transform="first-difference").refit(cov_type="HC1")


def test_what_refit_selects(panel):
    results = model(panel[0]).fit(exclude={"W(x)": [(0, 1)]})
    narrow, wide_ = results.refit(select="effects"), results.refit()
    for term in ("W(y)", "W(x)"):
        np.testing.assert_array_equal(narrow.effects[term] != 0, results.effects[term] != 0)
    np.testing.assert_array_equal(wide_.effects["W(y)"] != 0, results.network.to_frame())
    assert wide_.effects["W(x)"].loc[0, 1] == 0 != wide_.effects["W(y)"].loc[0, 1]


@pytest.mark.parametrize("transform", ["within", "first-difference", "forward"])
def test_refit_standard_errors_are_calibrated(transform):
    scores = []
    for seed in range(4):
        data, truth = nm.simulate.link_specific_panel(
            network=ring(40, (1, 7)), n_periods=400, rng=seed
        )
        refit = model(data).fit(transform=transform, threshold="auto").refit()
        for term, true in truth.items():
            z = (refit.effects[term] - true.to_frame()) / refit.effects_se[term]
            scores.append(z.to_numpy()[true.to_frame() != 0])
    assert np.isnan(scores).mean() < 0.05
    assert np.nanstd(scores) == pytest.approx(1, abs=0.1)


def test_covariance_across_equations():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 3))
    y = x + rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 3))
    data = long(y=y, x=x)
    refit = model(data, "y ~ x + W(x)").fit(threshold=10).refit()
    x, y = within(data, "x"), within(data, "y")
    u = y - x * refit.params.to_numpy()
    weights = x / (x**2).sum(axis=0)
    np.testing.assert_allclose(refit.cov_params(), weights.T @ weights * (u.T @ u / 398))


def test_a_peer_with_no_peers_is_not_identified():
    chain = nm.Network.from_edges([(0, 1), (1, 2)], nodes=range(5))
    data, _ = nm.simulate.link_specific_panel(network=chain, n_periods=500, rng=2)
    options = {"threshold": 0.1, "exclude": [(1, 0), (2, 1)]}
    with pytest.warns(nm.IdentificationWarning, match="2 selected effects.*equations of 1"):
        refit = model(data).fit(**options).refit()
    assert refit.links.set_index("source").loc[1].drop("target").isna().all()
    assert "W(y)[1, 2]" not in refit.params
    assert refit.params["x[1]"] == pytest.approx(-2, abs=0.2)
    assert refit.params["W(y)[0, 1]"] == pytest.approx(0.5, abs=0.1)
    with pytest.raises(nm.IdentificationError, match="equations of 1"):
        refit.reduced_form()

    data["w"] = np.random.default_rng(3).normal(size=len(data))
    multiplier = np.linalg.inv(np.eye(5) - 0.5 * chain.to_frame())
    data["y"] += (multiplier @ wide(data, "w").T).ravel() * 2
    refit = model(data, FORMULA + " + w").fit(**options).refit()
    assert refit.params["W(y)[1, 2]"] == pytest.approx(0.5, abs=0.1)


def test_a_link_and_its_reverse_can_leave_an_equation_unidentified():
    """Unit 1's only peer is 0, so any multiple of its equation can be added to unit 0's."""
    network = nm.Network.from_edges([(0, 1), (1, 0), (2, 0)])
    data, _ = nm.simulate.link_specific_panel(network=network, n_periods=500, rng=5)
    refit = model(data).fit(exclude=[(0, 2), (1, 2), (2, 1)]).refit()
    assert refit.params.index.tolist() == ["x[2]", "W(x)[2, 0]", "W(y)[2, 0]"]


def test_refit_removes_the_bias_of_an_endogenous_covariate():
    data, _ = endogenous_panel(30, 100, 4)
    results = model(data, "y ~ [x ~ z + lag(x)] + W(y) + EntityEffects").fit()
    assert results.params["x"] > 1.1
    assert results.refit().effects["x"].mean() == pytest.approx(1, abs=0.04)


def test_the_statistic_is_the_largest_correlation(panel, results):
    y, x = within(panel[0], "y"), within(panel[0], "x")
    u = y[:, 2] + 2 * x[:, 2] - 0.3 * y[:, 3] + x[:, 6]
    found = results.test_equation(2, {"x": -2, "W(y)": {3: 0.3}, "W(x)": {6: -1}}, rng=0)
    assert found["statistic"] == pytest.approx(np.abs(np.corrcoef(u, x.T)[0, 1:]).max())
    assert found["statistic"] > found["critical_value"]
    assert found["pvalue"] < 0.01
    assert results.test_equation(2, rng=0).equals(results.test_equation(2, rng=0))


@pytest.mark.parametrize(
    ("transform", "own"), [("within", {"x": -2}), ("within", {}), ("first-difference", {})]
)
def test_the_level_is_exact_in_a_tiny_panel(transform, own):
    pvalues = []
    for seed in range(8):
        data, truth = nm.simulate.link_specific_panel(60, 10, rng=seed)
        results = model(data).fit(transform=transform)
        effects = own | {term: network.to_frame() for term, network in truth.items()}
        for unit in range(60):
            test = results.test_equation(unit, effects, alpha=0.2, reps=49, rng=60 * seed + unit)
            assert (test["pvalue"] <= 0.2) == (test["statistic"] > test["critical_value"])
            pvalues.append(test["pvalue"])
    assert np.mean(np.array(pvalues) <= 0.2) == pytest.approx(0.2, abs=0.05)
    assert np.mean(pvalues) == pytest.approx(0.51, abs=0.04)


def test_bad_hypotheses(results):
    for unit, effects, message in [
        (99, None, "unit names 99"),
        (2, {"W(y)": {99: 1}}, "names 99"),
        (2, {"W(y)": {2: 1}}, "its own peer"),
        (2, {"W(y)": 0.5}, "dict by peer"),
        (2, {"x": np.nan}, "missing"),
        (2, {"w": 1}, "effects names 'w'"),
    ]:
        with pytest.raises(nm.InputError, match=message):
            results.test_equation(unit, effects)
    instrumented = model(endogenous_panel(5, 50, 0)[0], "y ~ [x ~ z] + W(y)").fit()
    with pytest.raises(nm.InputError, match="needs a value for 'x'"):
        instrumented.test_equation(0)
