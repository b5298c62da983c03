import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.sparse import csgraph

import netmodels as nm
from netmodels.numerics.weak_instruments.anderson_rubin import RestrictedErrorLag

from .designs import FORMULA, QUIET, Schools, annihilator

pytestmark = pytest.mark.filterwarnings(QUIET)
COVARIANCES = ["nonrobust", "HC0", "HC1", "cluster", "network-hac"]


def test_classical_test_is_the_f_test_of_the_instruments():
    s = Schools()
    test = s.model().fit(lags=3).anderson_rubin_test(0.1)
    regressors = np.hstack([s.lags(3)[:, ::-1], s.dummies])
    ols = sm.OLS(s.y - 0.1 * s.W @ s.y, regressors).fit()
    other = ols.f_test(np.eye(regressors.shape[1])[:2])
    assert (test.df, test.df_denom) == (other.df_num, other.df_denom)
    assert_allclose([test.statistic, test.pvalue], [other.fvalue, other.pvalue])


def null_scores(s, value):
    partial = annihilator(np.hstack([s.lags(1), s.dummies]))
    return partial @ s.lags(3)[:, 2:] * (partial @ (s.y - value * s.W @ s.y))[:, None]


def test_clustered_test_is_hotellings_on_the_clusters_scores():
    s = Schools()
    sums = s.dummies.T @ null_scores(s, 0.1)
    ols = sm.OLS(np.ones(14), sums).fit()
    share = (1 - ols.ssr / 14) * (s.n - 2) / s.n
    test = s.model().fit(lags=3, cov_type="cluster").anderson_rubin_test(0.1)
    assert test.pvalue == pytest.approx(stats.f.sf(6 * share / (1 - share), 2, 12))


@pytest.mark.parametrize("cov_type", ["HC0", "network-hac"])
def test_robust_tests_match_dense_sums(cov_type):
    s = Schools()
    options = {"kernel": "bartlett", "bandwidth": 2} if cov_type == "network-hac" else None
    hops = csgraph.shortest_path(s.W, directed=False, unweighted=True)
    kernel = (1 - hops / 2).clip(0) if options else np.eye(s.n)
    scores = null_scores(s, 0.1)
    total = scores.sum(axis=0)
    share = total @ np.linalg.solve(scores.T @ kernel @ scores, total) / s.n
    test = s.model().fit(lags=3, cov_type=cov_type, cov_kwds=options).anderson_rubin_test(0.1)
    assert test.statistic == pytest.approx(test.df_denom / 2 * share / (1 - share))


def check_against_tests(res, grid):
    found = res.anderson_rubin_set(0.1)
    for value in grid:
        assert (value in found) == (res.anderson_rubin_test(value).pvalue >= 0.1)
    for end in np.ravel(found.intervals):
        assert np.isinf(end) or res.anderson_rubin_test(end).pvalue == pytest.approx(0.1, abs=1e-6)
    return found


@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_sets_invert_the_test_in_every_shape(cov_type):
    shapes = set()
    for seed in range(14):
        s = Schools(seed=seed)
        y = np.random.default_rng([seed, 1]).normal(size=s.n) + 0.12 * s.W @ s.x
        model = s.model(data=s.data.assign(y=y))
        res = model.fit(lags=2 + seed % 2, cov_type=cov_type)
        found = check_against_tests(res, np.tan(np.linspace(-1.55, 1.55, 9)))
        shapes.add((len(found.intervals), found.bounded))
    assert {(1, True), (1, False), (2, False)} <= shapes


def test_an_invalid_instrument_empties_the_set():
    s = Schools(groups=40)
    data = s.data.assign(y=s.y + 2 * s.lags(3)[:, 3] - 6 * s.lags(3)[:, 2])
    found = s.model(data=data).fit(lags=4).anderson_rubin_set()
    assert found.intervals == [] and "empty" in str(found)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_sets_with_an_error_network(cov_type):
    s = Schools(errors=True, groups=30)
    res = s.model().fit(cov_type=cov_type)
    found = check_against_tests(res, [-3, 0, 0.15, 0.3, 3])
    assert found.bounded and 0.15 in found


def test_the_error_lag_under_a_true_null_is_consistent_without_instruments():
    groups = np.repeat(np.arange(2000), 5)
    W = nm.simulate.random_network(10_000, 1.5, groups=groups, rng=0)
    data = nm.simulate.linear_in_means(W, own=0, contextual=0, error_lag=0.5, groups=groups, rng=1)
    data["x"] = np.random.default_rng(2).normal(size=10_000)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W, groups="group", error_network=W)
    restricted = RestrictedErrorLag(model.fit()._problem.iv, 1)
    assert restricted(np.array([1, -0.3])) == pytest.approx(0.5, abs=0.04)
    assert restricted(np.array([1, 0.0])) > 0.65  # it takes up the omitted peer effect


@pytest.fixture(scope="module")
def self_selected():
    outside = nm.simulate.random_network(300, 3, rng=0)
    chosen = nm.simulate.random_network(300, 1, rng=1)
    W = nm.Network(outside.to_sparse().maximum(chosen.to_sparse()), outside.nodes)
    data = nm.simulate.linear_in_means(W, own=2, contextual=2, rng=2)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W, instrument_network=outside)
    return model, data, W.to_sparse("row"), outside.to_sparse("row")


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_other_endogenous_regressors_take_their_most_favourable_value(self_selected, cov_type):
    model, data, W, V = self_selected
    y, x = data["y"].to_numpy(), data["x"].to_numpy()
    partial = annihilator(np.column_stack([np.ones(300), x]))
    Q = partial @ np.column_stack([V @ x, V @ V @ x, V @ V @ V @ x])

    def share(angle):
        e = partial @ (y - 0.2 * W @ y - np.tan(angle) * W @ x)
        spread = e**2 if cov_type == "HC0" else np.full(300, e @ e / 300)
        return Q.T @ e @ np.linalg.solve(Q.T * spread @ Q, Q.T @ e) / 300

    best = optimize.brute(lambda a: share(a[0]), [(-1.57, 1.57)], Ns=300, full_output=True)[1]
    res = model.fit(lags=3, cov_type=cov_type)
    test = res.anderson_rubin_test(0.2)
    assert (test.df, test.df_denom) == (3, 295)
    assert test.statistic == pytest.approx(295 / 3 * best / (1 - best), rel=1e-4)
    assert "conservative" in str(test)
    assert 0.3 in check_against_tests(res, [-2, 0, 0.3, 0.6, 2])


def test_coverage_where_the_wald_interval_fails():
    sizes = np.tile([8, 9, 10, 11, 12], 6)
    groups = np.repeat(np.arange(30), sizes)
    W, rng, covered = nm.Network.from_groups(groups), np.random.default_rng(0), []
    for _ in range(150):
        data = nm.simulate.linear_in_means(W, own=0.3, contextual=0.0, groups=groups, rng=rng)
        res = nm.LinearInMeans.from_formula(FORMULA, data, W, groups="group").fit(lags=4)
        lower, upper = res.conf_int().loc["W(y)"]
        covered.append([lower <= 0.3 <= upper, 0.3 in res.anderson_rubin_set()])
    wald, robust = np.mean(covered, axis=0)
    assert wald < 0.6 and 0.9 < robust < 0.995


def test_instruments_never_depend_on_the_outcome():
    model = Schools().model()
    expected = model.fit().anderson_rubin_test(0.1).statistic
    for res in (model.fit("best-2sls"), model.fit("quadratic-gmm", cov_type="nonrobust")):
        assert res.anderson_rubin_test(0.1).statistic == pytest.approx(expected)


def test_the_weak_instrument_warning_points_here():
    model = Schools(own=0.01, contextual=0.0).model()
    for fit in (model.fit, lambda: model.fit_regularized(centrality=False)):
        with pytest.warns(nm.WeakInstrumentWarning, match="anderson_rubin_set"):
            fit()


def test_refusals():
    s = Schools(errors=True)
    data = s.data.assign(z=s.x + np.sin(np.arange(s.n)))
    with pytest.raises(nm.InputError, match="both an error network and other endogenous"):
        s.model("y ~ [x ~ z] + W(y)", data).fit().anderson_rubin_set()
    model = Schools().model()
    with pytest.raises(nm.InputError, match="method='ml'"):
        model.fit("ml").anderson_rubin_test()
    res = model.fit()
    with pytest.raises(nm.InputError, match="param must name"):
        res.anderson_rubin_test(param="x")
    with pytest.raises(nm.InputError, match="finite number"):
        res.anderson_rubin_test(np.inf)
    with pytest.raises(nm.InputError, match="between 0 and 1"):
        res.anderson_rubin_set(95)
    halves = {"groups": pd.Series(s.codes % 2)}
    with pytest.raises(nm.InputError, match="there are 2 for 2"):
        model.fit(lags=3, cov_type="cluster", cov_kwds=halves).anderson_rubin_set()
    res.remove_data()
    with pytest.raises(nm.InputError, match="remove_data"):
        res.anderson_rubin_test()
