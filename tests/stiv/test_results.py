"""What the results derive from the effects."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

import netmodels as nm
from tests.stiv.panels import model, ring, wide


@pytest.fixture(scope="module")
def data():
    """Units 1 to 7 all listen to unit 0, so that rows and columns differ."""
    star = nm.Network.from_edges([(unit, 0) for unit in range(1, 8)] + [(0, 7), (3, 4)])
    return nm.simulate.link_specific_panel(network=star, own=1, contextual=1, rng=0)[0]


@pytest.fixture(scope="module")
def results(data):
    return model(data).fit(threshold="auto")


def test_effects_params_links_and_margins_agree(results):
    effects = results.effects
    assert list(effects) == list(results.params.index) == ["x", "W(y)", "W(x)"]
    assert isinstance(effects["x"], pd.Series)
    assert effects["W(y)"].loc[1, 0] > 0.3
    assert effects["W(y)"].loc[0, 1] == 0
    assert results.params["x"] == pytest.approx(effects["x"].mean())
    for term in ("W(y)", "W(x)"):
        values = effects[term].to_numpy()
        assert not values.diagonal().any()
        assert results.params[term] == pytest.approx(values.sum() / 8)
        links, margins = results.links, results.margins().loc[term]
        np.testing.assert_array_equal(links[term], values[links["source"], links["target"]])
        assert margins["extensive"] == np.count_nonzero(values) / 56
        assert margins["intensive"] == pytest.approx(values[values != 0].mean())
    either = (effects["W(y)"] != 0) | (effects["W(x)"] != 0)
    np.testing.assert_array_equal(results.network.to_frame(), either)
    effects["W(y)"].iloc[1, 0] = 99
    assert results.effects["W(y)"].iloc[1, 0] < 1


def test_residuals_and_predictions_solve_the_equations(data, results):
    effects, x = results.effects, wide(data, "x")
    rest = x * effects["x"].to_numpy() + x @ effects["W(x)"].to_numpy().T
    rest += results.fixed_effects["entity"].to_numpy()
    peer = effects["W(y)"].to_numpy().T
    both = data.assign(fit=results.fittedvalues, u=results.resid, solved=results.predict())
    np.testing.assert_allclose(wide(both, "fit"), rest + wide(data, "y") @ peer, atol=1e-10)
    np.testing.assert_allclose(wide(both, "solved"), rest + wide(both, "solved") @ peer, atol=1e-10)
    np.testing.assert_allclose(both["fit"] + both["u"], data["y"], atol=1e-10)
    np.testing.assert_allclose(wide(both, "u").mean(axis=0), 0, atol=1e-10)
    assert np.all(wide(both, "u").std(axis=0) <= results.sigma * 1.05)
    with pytest.raises(nm.InputError, match="exactly the units.*7"):
        results.predict(data[data["entity"] < 7])


def test_returns_are_what_a_counterfactual_gives(data, results):
    base = data[data["time"] == 5].drop(columns="y")
    returns, in_levels = results.returns(), results.returns(logs=True)
    outcome = np.exp(data.loc[base.index, "y"].to_numpy())
    for unit in (0, 3):
        raised = base.assign(x=base["x"] + (base["entity"] == unit))
        change = (results.predict(raised) - results.predict(base)).to_numpy()
        np.testing.assert_allclose(results.reduced_form()["x"][unit], change, atol=1e-10)
        expected = [change[unit], change.sum(), change.sum() / change[unit]]
        np.testing.assert_allclose(returns.loc[unit], expected)
        gains = outcome * change / np.exp(base["x"].iloc[unit])
        np.testing.assert_allclose(in_levels.loc[(unit, 5)].iloc[:2], [gains[unit], gains.sum()])
    assert returns.loc[0, "social"] > 5 * returns.loc[1, "social"]
    impacts = results.impacts().loc["x"]
    assert impacts["direct"] == pytest.approx(returns["private"].mean())
    assert impacts["total"] == pytest.approx(returns["social"].mean())


def test_returns_through_one_channel(results):
    effects = results.effects
    contextual = results.returns(through="W(x)")["social"]
    np.testing.assert_allclose(contextual, effects["x"] + effects["W(x)"].sum())
    multiplier = np.linalg.inv(np.eye(8) - effects["W(y)"]).sum(axis=0)
    np.testing.assert_allclose(results.returns(through="W(y)")["social"], multiplier * effects["x"])
    with pytest.raises(nm.InputError, match="covariate must be one of 'x'"):
        results.returns("w")


def test_explosive_estimates_warn():
    data, _ = nm.simulate.link_specific_panel(network=ring(4), rng=1)
    forced = ring(4).to_frame() * 1.2
    with pytest.warns(nm.NetmodelsWarning) as caught:
        results = model(data).fit(bounds={"W(y)": (forced, forced)}, stability=None)
    assert any("explosive" in str(warning.message) for warning in caught)
    with pytest.warns(nm.StabilityWarning, match="explosive"):
        results.reduced_form()


def test_no_invented_standard_errors(results):
    assert results.bse.isna().all()
    assert results.pvalues.isna().all()
    assert results.conf_int().isna().all().all()
    assert results.impacts().filter(like="_se").isna().all().all()
    text = results.summary().as_text()
    assert "std err" not in text
    assert "no standard errors" in text
    assert f"{results.params['W(y)']:.4f}" in summary_col([results]).as_text()
    with pytest.raises(nm.InputError, match="refit"):
        results.wald_test("W(y) = 0")


def test_residual_correlation(data, results):
    matrix = np.corrcoef(wide(data.assign(u=results.resid), "u").T)
    found = results.diagnostics().loc["Residual correlation", "statistic"]
    assert found == pytest.approx(matrix[np.triu_indices(8, 1)].mean())


@pytest.mark.filterwarnings("ignore::netmodels.NetmodelsWarning")
@pytest.mark.parametrize("refit", [False, True])
def test_saving(results, refit, tmp_path):
    results = results.refit() if refit else results
    for remove_data in (False, True):
        results.save(tmp_path / "saved", remove_data=remove_data)
        loaded = nm.load(tmp_path / "saved")
        assert loaded.summary().as_text() == results.summary().as_text()
        pd.testing.assert_frame_equal(loaded.cov_params(), results.cov_params())
        pd.testing.assert_frame_equal(loaded.diagnostics(), results.diagnostics())
        if not remove_data:
            pd.testing.assert_frame_equal(loaded.links, results.links)
    for name in ("effects", "links", "network", "resid"):
        with pytest.raises(nm.InputError, match="remove_data"):
            getattr(loaded, name)


def test_plots(results):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pytest.importorskip("networkx")
    maps = [ax for ax in results.plot_matrix().axes if ax.images]
    assert [ax.get_title() for ax in maps] == ["W(y)", "W(x)"]
    figure, ax = pyplot.subplots()
    assert results.plot_matrix("W(x)", order=[3, 0], ax=ax) is figure
    shown = results.effects["W(x)"].loc[[3, 0], [3, 0]]
    np.testing.assert_array_equal(ax.images[0].get_array(), shown)
    assert len(results.plot_network().axes[0].patches) == results.network.n_edges
    with pytest.raises(nm.InputError, match="term must be one of"):
        results.plot_network("x")
    with pytest.raises(nm.InputError, match="an ax for each"):
        results.plot_matrix(ax=ax)
    pyplot.close("all")
