import networkx as nx
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.multivariate.manova import MANOVA

import netmodels as nm
from tests.unknown_network.panels import draw, frame, model, network, outcome

NO_TIME_EFFECTS = "y ~ x + W(y) + W(x) + EntityEffects"


def wide(data, column):
    return data.pivot(index="t", columns="id", values=column).to_numpy()


def true_form(matrix, peer=0.3, context=0.5):
    identity = np.eye(len(matrix))
    return np.linalg.solve(identity - peer * matrix, 0.4 * identity + context * matrix)


def test_ols_and_the_row_sum_test_match_statsmodels():
    data, _ = draw(n=6)
    data["v"] = 100 * np.random.default_rng(1).normal(size=len(data))
    form = model(data, NO_TIME_EFFECTS + " + v").reduced_form()
    y, design = wide(data, "y"), sm.add_constant(np.hstack([wide(data, "x"), wide(data, "v")]))
    assert_allclose(form.params.loc["u02"], sm.OLS(y[:, 2], design).fit().params[1:])
    for name, summed in [("x", [0] + [1] * 6 + [0] * 6), ("v", [0] * 7 + [1] * 6)]:
        hypothesis = [("equal", np.array([summed], float), np.diff(np.eye(6)))]
        table = MANOVA(y, design).mv_test(hypothesis)["equal"]["stat"].loc["Wilks' lambda"]
        test = form.row_sum_test().loc[name]
        assert test["pvalue"] == pytest.approx(table["Pr > F"]) and test["df"] == 5


def test_the_row_sum_test_finds_an_isolated_unit():
    rng = np.random.default_rng(0)
    truth, x = network(6, rng), rng.normal(size=(6, 500))
    pvalues = []
    for scale in (1, 0):
        truth[0] *= scale
        form = model(frame(y=outcome(truth, x, rng, common=0), x=x)).reduced_form()
        pvalues.append(form.row_sum_test().loc["x", "pvalue"])
    assert pvalues[0] > 0.05 and pvalues[1] < 1e-4


def test_the_lasso_beats_ols_and_needs_fewer_periods():
    data, truth = draw(n=24, periods=80, noise=0.5)
    errors = {
        method: np.abs(model(data).reduced_form(method).params["x"] - true_form(truth)).to_numpy()
        for method in ("ols", "adaptive-lasso")
    }
    assert errors["adaptive-lasso"].mean() < 0.4 * errors["ols"].mean() < 0.03
    data, truth = draw(n=40, periods=35, noise=0.3, double=0)
    short = model(data)
    found = short.reduced_form("adaptive-lasso")
    assert np.mean(found.params["x"].to_numpy().clip(0)[truth == 1]) == pytest.approx(
        0.62, abs=0.07
    )
    with pytest.raises(nm.InputError, match="at least 42 periods.*adaptive-lasso"):
        short.reduced_form()
    with pytest.raises(nm.InputError, match="at least 81 periods"):
        found.row_sum_test()


@pytest.mark.parametrize("peer, context", [(0.3, 0.5), (-0.6, 0.9), (0.3, -0.9)])
def test_eigencentrality_is_the_networks(peer, context):
    rng = np.random.default_rng(1)
    truth = 0.5 * (network(8, rng) + np.roll(np.eye(8), 1, axis=1))
    x = rng.normal(size=(8, 60))
    data = frame(y=outcome(truth, x, rng, peer, context=context, noise=1e-7, common=0), x=x)
    form = model(data, NO_TIME_EFFECTS).reduced_form()
    expected = nx.pagerank(nx.DiGraph(truth), alpha=1.0, tol=1e-12, max_iter=5000)
    assert_allclose(form.params["x"], true_form(truth, peer, context), atol=1e-6)
    assert_allclose(form.eigencentrality["x"], [expected[i] for i in range(8)], atol=1e-5)


def test_collinear_series_are_refused():
    data, _ = draw()
    data["x"] -= data.groupby("t")["x"].transform("mean")
    with pytest.raises(nm.IdentificationError, match="collinear"):
        model(data).reduced_form()
