"""Input that is easy to give, and that must not turn into a plausible wrong number."""

import numpy as np
import pandas as pd
import pytest

import netmodels as nm
from tests.core.helpers import FULL, PANEL, close, cross_section

pytestmark = pytest.mark.filterwarnings("error::netmodels.NetmodelsWarning")
lim = nm.LinearInMeans.from_formula


@pytest.fixture
def case():
    data, W = cross_section(own=3, contextual=2)
    return data.assign(id=data.index, g=np.arange(120) % 7, z=np.cos(data.index) + 2), W


@pytest.fixture
def panel():
    W = nm.simulate.random_network(40, 3, rng=0)
    return nm.simulate.spatial_panel(W, 12, own=3, persistence=0.3, rng=1), W


def test_groups_indexed_by_row_never_meet_ids(case):
    data = case[0].assign(id=lambda d: d.id + 1, g=lambda d: np.sqrt(d.index).astype(int))
    expected = lim("y ~ W(x)", data, nm.Network.from_groups(data.g.to_numpy())).fit()
    for groups in [data.g, data.groupby("g").ngroup()]:
        results = lim("y ~ W(x)", data, nm.Network.from_groups(groups), node="id").fit()
        close(results.params, expected.params)
        close(results.predict(data.assign(g=0)[::-1].reset_index()), expected.predict()[::-1])
    with pytest.raises(nm.InputError, match="indexed by row number"):
        lim("y ~ W(x)", data[::-1].reset_index(), nm.Network.from_groups(data.g), node="id")
    unnamed = nm.Network.from_groups(data.g.rename(None))
    with pytest.warns(nm.NetmodelsWarning, match="taken to hold node labels"):
        lim("y ~ W(x)", data.assign(id=data.index[::-1]), unnamed, node="id")


def test_split_groups_follow_their_rows_too(case):
    data = case[0].assign(id=np.random.default_rng(0).permutation(120), sex=np.arange(120) // 60)
    layers = nm.split_network(nm.Network.from_groups(data.g), data.sex, pooled=True)
    formula = "y ~ W_within(x) + W_cross(x)"
    close(lim(formula, data, layers, node="id").exog, lim(formula, data, layers).exog)
    with pytest.warns(nm.NetmodelsWarning, match="taken to hold node labels"):
        nm.split_network(nm.Network.from_groups(data.g, nodes=data.id), data.sex)


def test_missing_outcomes_do_not_fake_a_counterfactual(case):
    data, W = case
    data.loc[[3, 10], "y"] = np.nan
    with pytest.warns(nm.DroppedDataWarning):
        results = lim(FULL, data, W).fit()
        close(results.predict(data).dropna(), results.predict())
    with pytest.warns(nm.NetmodelsWarning, match="3, 10, which the fit dropped, rejoined"):
        assert results.predict(data.drop(columns="y")).notna().all()


def test_a_series_from_outside_goes_by_its_index(case):
    data, W = case
    v, h = data.z.sort_values(), data.g.sort_values()  # noqa: F841
    expected = lim("y ~ z + C(g) + np.log(W(z) + 1)", data, W).exog
    close(lim("y ~ v + C(h) + np.log(W(v) + 1)", data, W).exog, expected)
    v = v[1:]
    with pytest.raises(nm.InputError, match="index of v"):
        lim("y ~ v", data, W)


def test_parts_of_the_outcome_do_not_pass_for_exogenous(case):
    data, W = case
    with pytest.warns(nm.InferenceWarning, match=r"W\(y\) is taken to be exogenous"):
        assert lim("I(y / z) ~ x + W(y)", data, W).fit().notes
    outside = np.exp(data.y / 9).to_numpy()  # noqa: F841
    with pytest.raises(nm.InputError, match="built from the outcome"):
        lim("np.log(outside) ~ x + W(outside)", data, W)


def test_predict_reads_variables_as_the_fit_did(case):
    data, W = case
    data = data.assign(g=pd.Categorical(1 + data.g % 2), t=1.0 * (data.z > 2))
    results = lim(FULL + " + g + t", data, W).fit()
    expected = results.predict(data.assign(g=pd.Categorical([2] * 120), t=1.0))
    close(results.predict(data.assign(g=2, t=True)), expected)
    with pytest.raises(nm.InputError, match="must be a DataFrame"):
        results.predict(np.ones((120, 4)))


def test_an_unused_weight_column_is_mentioned():
    edges = nm.Network.from_edges([(1, 2, 5.0)]).to_edges()
    with pytest.warns(nm.NetmodelsWarning, match='"weight" was not used'):
        nm.Network.from_edges(edges)
    assert nm.Network.from_edges(edges, weight=False).to_sparse().sum() == 1


def test_network_terms_can_be_subtracted(case):
    assert lim("y ~ W(x + z + g) - W(z) + x", *case).exog_names[1:] == ["W(x)", "W(g)", "x"]
    assert lim("y ~ W(x) + W(z) + W(g) - W(z + g)", *case).exog_names[1:] == ["W(x)"]


def test_a_covariate_has_one_row_of_impacts_however_it_is_spelled(case):
    fits = [lim(f"y ~ x:z + W({inner})", *case).fit() for inner in ("x:z", "z:x")]
    pd.testing.assert_frame_equal(fits[0].impacts(), fits[1].impacts())
    assert len(lim("y ~ 0 + C(g) + W(C(g))", *case).fit().impacts()) == 7


def test_small_integers_do_not_overflow(case):
    data, W = case
    model = lim("y ~ 0 + I(age**2)", data.assign(age=data.index.astype("int8")), W)
    close(model.exog[:, 0], data.index**2)


def test_uneven_time_labels_do_not_empty_the_hac_kernel(panel):
    data, W = panel

    def fit(times, formula=FULL):
        model = nm.SpatialPanelGMM.from_formula(formula, data.assign(time=times), W, **PANEL)
        return model.fit("2sls", cov_type="HAC")

    month_ends = pd.period_range("2020-01", periods=12, freq="M").to_timestamp(how="end")
    close(fit(month_ends[data.time]).bse, fit(data.time).bse)
    with pytest.raises(nm.InputError, match="unevenly spaced"):
        fit(200_003 + 100 * (data.time // 4) + 3 * (data.time % 4))
    with pytest.warns(nm.DroppedDataWarning, match="periods 11, 13.*follow a gap"):
        fit(data.time + (data.time - 9).clip(0), FULL + " + lag(x)")


def test_groups_that_are_the_entities_are_refused(panel):
    model = nm.SpatialPanelGMM.from_formula(FULL + " + lag(y)", *panel, groups="entity", **PANEL)
    with pytest.raises(nm.InputError, match="write EntityEffects"):
        model.fit()


def test_dynamic_forecasts_run_on_and_keep_the_length_of_a_lag(panel):
    data, W = panel
    formula = FULL + " + lag(y) + EntityEffects"
    results = nm.SpatialPanelGMM.from_formula(formula, data, W, **PANEL).fit()
    future = data.assign(y=data.y.where(data.time == 0))
    close(results.predict(future, dynamic=True).dropna(), results.predict(dynamic=True))
    with pytest.raises(nm.InputError, match="No row has the earlier period"):
        results.predict(data[data.time.isin([2, 6])])
