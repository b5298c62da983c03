import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime

import netmodels as nm
from tests.core.helpers import FULL, close, cross_section, dense, normalized


@pytest.mark.parametrize("normalize", ["row", None])
def test_impacts_and_their_errors_equal_the_dense_inverse(normalize):
    W, M = (nm.simulate.random_network(80, 2, rng=seed) for seed in (1, 2))
    data = nm.simulate.linear_in_means(W, peer=0.2, own=[3, 2], normalize=normalize, rng=3)
    formula = "y ~ x1 + W(y) + M(y) + W(x1) + W(M(x2))"
    results = nm.LinearInMeans.from_formula(
        formula, data, {"W": W, "M": M}, normalize=normalize
    ).fit()
    A, B = (network.to_frame(normalize).to_numpy() for network in (W, M))

    def brute(b):
        inverse = np.linalg.inv(np.eye(80) - b[2] * A - b[3] * B)
        responses = [inverse @ (b[1] * np.eye(80) + b[4] * A), inverse @ (b[5] * A @ B)]
        rows = [[np.trace(S), S.sum() - np.trace(S), S.sum()] for S in responses]
        return np.r_[np.ravel(rows), inverse.sum()] / 80

    slopes = approx_fprime(results.params.to_numpy(), brute, centered=True)
    errors = np.sqrt(np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T))
    values, impacts = brute(results.params.to_numpy()), results.impacts()
    assert list(impacts) == ["direct", "indirect", "total", "direct_se", "indirect_se", "total_se"]
    close(impacts, np.hstack([values[:6].reshape(2, 3), errors[:6].reshape(2, 3)]), 1e-6)
    close(results.social_multiplier(), [values[6], errors[6]], 1e-6)


def test_group_networks_give_what_their_stored_matrix_gives():
    groups = np.repeat(np.arange(90), [1, 2, 3, 4, 5, 12] * 15)
    W = nm.Network.from_groups(groups)
    data = nm.simulate.linear_in_means(W, own=3, contextual=2, error_lag=0.2, rng=1)
    for method in ["gmm", "best-2sls", "ml"]:
        compact, stored = (
            nm.LinearInMeans.from_formula(FULL, data, network, error_network="W").fit(method)
            for network in (W, W.to_sparse())
        )
        for view in ["cov_params", "impacts", "predict", "diagnostics"]:
            close(getattr(compact, view)(), getattr(stored, view)(), 1e-5, 1e-7)


def test_without_a_peer_effect_impacts_are_the_coefficients():
    W = nm.simulate.random_network(60, 3, kind="nearest", rng=0)
    results = nm.LinearInMeans.from_formula(
        "y ~ x + W(x)", nm.simulate.linear_in_means(W, rng=1), W
    ).fit()
    row = results.impacts().loc["x"]
    close(row[["direct", "indirect"]], results.params[["x", "W(x)"]])
    close(row[["direct_se", "indirect_se"]], results.bse[["x", "W(x)"]])


def test_predict_answers_counterfactuals():
    data, W = cross_section()
    results = nm.LinearInMeans.from_formula(FULL, data, W).fit()
    b = results.params

    def brute(x, A):
        return np.linalg.solve(
            np.eye(len(x)) - b["W(y)"] * A, b["Intercept"] + b["x"] * x + b["W(x)"] * A @ x
        )

    close(results.predict(), brute(data.x, dense(W)))
    treated = data[["x"]].assign(x=data.x + (data.index < 10))
    close(results.predict(treated[::-1]), brute(treated.x, dense(W))[::-1])
    rewired = nm.simulate.random_network(120, 5, rng=9)
    close(results.predict(networks=rewired), brute(data.x, dense(rewired)))
    treated.loc[0, "x"] = np.nan
    with pytest.warns(nm.DroppedDataWarning):
        without = results.predict(treated)
    assert np.isnan(without[0])
    close(without[1:], brute(treated.x[1:], normalized(W.to_frame().iloc[1:, 1:])))


def test_predict_keeps_an_unlabelled_matrix_tied_to_its_rows():
    data, W = cross_section()
    results = nm.LinearInMeans.from_formula(FULL, data, W.to_sparse()).fit()
    close(results.predict(data[::-1]), results.predict()[::-1])


def test_peer_effects_may_differ_by_an_attribute():
    W = nm.simulate.random_network(300, 3, rng=0)
    rng, A = np.random.default_rng(1), dense(W)
    data = pd.DataFrame({"x": rng.normal(size=300), "m": rng.integers(0, 2, 300)})
    B = (0.2 + 0.4 * data.m.to_numpy())[:, None] * A
    data["y"] = np.linalg.solve(np.eye(300) - B, 1 + data.x + 1e-6 * rng.normal(size=300))
    results = nm.LinearInMeans.from_formula("y ~ x + m * W(y)", data, W).fit()
    close(results.params[["W(y)", "m:W(y)"]], [0.2, 0.4], 1e-5)
    close(results.predict(data.drop(columns="y")), data.y, atol=1e-4)
    close(results.impacts().loc["x", "total"], np.linalg.inv(np.eye(300) - B).sum() / 300, 1e-5)


def test_predict_refuses_what_it_has_not_seen():
    data, W = cross_section(groups=np.arange(120) // 20)
    data["g"] = np.where(data.x > 0, "a", "b")
    results = nm.LinearInMeans.from_formula(FULL + " + g", data, W, groups="group").fit()
    with pytest.raises(nm.InputError, match="no group effect for 99"):
        results.predict(data.assign(group=99))
    with pytest.raises(nm.InputError, match="unexpected levels 'c'"):
        results.predict(data.assign(g="c"))
    with pytest.raises(nm.InputError, match="no network 'M'"):
        results.predict(networks={"M": W})


def test_an_explosive_estimate_warns_and_stays_in_the_summary():
    data, W = cross_section()
    data["y"] = np.linalg.solve(np.eye(120) - 1.3 * dense(W), data.x + data.y / 100)
    with pytest.warns(nm.StabilityWarning, match="explosive"):
        results = nm.LinearInMeans.from_formula("y ~ x + W(y)", data, W).fit()
    assert "explosive" in str(results.summary())
    with pytest.warns(nm.StabilityWarning):
        results.impacts()
