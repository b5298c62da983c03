import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import netmodels as nm
from netmodels.numerics.operator import Operator
from netmodels.numerics.probes import Probes
from netmodels.numerics.weak_instruments.group_basis import GroupProjector
from netmodels.numerics.weak_instruments.quadratic_forms import QuadraticForms, as_matrix

from .designs import FORMULA, QUIET, Schools

pytestmark = pytest.mark.filterwarnings(QUIET)


def forms_of(robust):
    """Two forms in groups as small as one, with Liu and Lee's projector."""
    codes = np.repeat(np.arange(40), np.tile([1, 2, 3, 4, 9], 8))
    network = nm.simulate.random_network(len(codes), 1.5, groups=codes, rng=0)
    W, M = (Operator(network.to_sparse(how)) for how in (None, "row"))
    projector = GroupProjector.for_errors(codes, M)
    probes = Probes([W], projector.dummies)
    forms = QuadraticForms([as_matrix(W), as_matrix(W @ M)], projector, probes, robust)
    return forms, np.array(forms.apply(np.eye(len(codes))))


def test_robust_forms_have_no_diagonal_and_plain_ones_no_trace():
    assert_allclose(np.einsum("aii->ai", forms_of(True)[1]), 0, atol=1e-8)
    plain = forms_of(False)[1]
    assert_allclose(np.einsum("aii->a", plain), 0, atol=1e-10)
    assert abs(np.einsum("aii->ai", plain)).max() > 0.1


def test_covariance_of_the_moments_under_skewed_errors():
    forms, matrices = forms_of(False)
    rng, n = np.random.default_rng(0), forms.probes.n
    instrument = forms.projector(forms.diagonals[:1].T)
    errors = rng.gamma(2, size=(n, 40_000)) - 2
    moments = np.vstack([instrument.T @ errors, (errors * (matrices @ errors)).sum(axis=1)])
    found = [forms.covariance(instrument, resid) for resid in forms.projector(errors[:, :600]).T]
    assert_allclose(np.mean(found, axis=0), np.cov(moments), rtol=0.12)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_pure_autoregression_solves_lees_moment(cov_type):
    """With no covariate there is one quadratic moment, which is nearly the likelihood's score."""
    W = nm.simulate.random_network(400, 4, kind="nearest", directed=False, rng=0)
    data = nm.simulate.linear_in_means(W, peer=0.5, own=0, contextual=0, rng=1)
    res = nm.LinearInMeans.from_formula("y ~ W(y)", data, W).fit("quadratic-gmm", cov_type=cov_type)
    A, y, eye = W.to_sparse("row").toarray(), data["y"].to_numpy(), np.eye(400)

    def moment(peer):
        G = A @ np.linalg.inv(eye - peer * A)
        e = y - peer * A @ y
        e -= e.mean()
        return (
            e @ G @ e
            - (np.diag(G) if cov_type == "HC0" else np.full(400, np.trace(G) / 400)) @ e**2
        )

    assert res.params["W(y)"] == pytest.approx(optimize.brentq(moment, 0, 0.8), abs=2e-3)


@pytest.mark.parametrize("errors", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_close_to_maximum_likelihood_under_normal_errors(errors, cov_type):
    groups = np.repeat(np.arange(100), 20)
    W, M = (
        nm.simulate.random_network(2000, 3, kind="nearest", groups=groups, rng=seed)
        for seed in (0, 1)
    )
    data = nm.simulate.linear_in_means(
        W, own=0.3, contextual=0.1, error_lag=0.4 * errors, error_network=M, groups=groups, rng=2
    )
    options = {"groups": "group", "error_network": M if errors else None}
    model = nm.LinearInMeans.from_formula(FORMULA, data, W, **options)
    res, ml = model.fit("quadratic-gmm", cov_type=cov_type), model.fit("ml")
    assert (abs(res.params - ml.params) < 0.4 * ml.bse).all()
    assert_allclose(res.bse, ml.bse, rtol=0.1)
    assert res.sigma2 == pytest.approx(ml.sigma2, rel=0.01)
    assert res.bse["W(y)"] < model.fit().bse["W(y)"] / 3


def test_the_robust_form_stays_centred_where_the_likelihood_does_not():
    sizes = np.tile([2, 3, 10, 15], 700)
    W = nm.Network.from_groups(np.repeat(np.arange(len(sizes)), sizes))
    scale = np.repeat(np.where(sizes < 5, 2.0, 0.5), sizes)
    data = nm.simulate.linear_in_means(W, peer=0.3, own=0.2, contextual=0.0, scale=scale, rng=0)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W)
    z = {
        name: abs(res.params["W(y)"] - 0.3) / res.bse["W(y)"]
        for name, res in [
            ("robust", model.fit("quadratic-gmm")),
            ("plain", model.fit("quadratic-gmm", cov_type="nonrobust")),
            ("ml", model.fit("ml")),
        ]
    }
    assert z["robust"] < 2.5 and z["plain"] > 5 and z["ml"] > 5


def test_a_covariate_with_a_large_mean_changes_only_the_intercept():
    data, W = nm.datasets.load_columbus()
    fits = [
        nm.LinearInMeans.from_formula("CRIME ~ INC + W(CRIME)", frame, W, node="id").fit(
            "quadratic-gmm"
        )
        for frame in (data, data.assign(INC=data["INC"] + 1e6, CRIME=data["CRIME"] + 1e6))
    ]
    assert_allclose(fits[0].params[1:], fits[1].params[1:], rtol=1e-6)
    assert_allclose(fits[0].bse[1:], fits[1].bse[1:], rtol=1e-6)


def test_vanishing_moments_leave_the_instruments():
    """Within complete groups, all that the errors' covariance says is their variance."""
    sizes = np.tile([2, 3, 4, 7], 150)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    W = nm.Network.from_groups(groups)
    data = nm.simulate.linear_in_means(W, own=3, contextual=3, groups=groups, rng=0)
    model = nm.LinearInMeans.from_formula(FORMULA, data, W, groups="group")
    res, other = model.fit("quadratic-gmm"), model.fit("best-2sls", cov_type="HC1")
    assert any("quadratic moments vanish" in note for note in res.notes)
    assert_allclose(res.params, other.params, atol=0.01)


def test_refusals():
    s = Schools()
    for cov_type in ("cluster", "network-hac"):
        with pytest.raises(nm.InputError, match="independent errors"):
            s.model().fit("quadratic-gmm", cov_type=cov_type)
    with pytest.raises(nm.InputError, match="a peer term or an error network"):
        s.model("y ~ x").fit("quadratic-gmm")
    with pytest.raises(nm.InputError, match="stays within the groups"):
        Schools(errors=True, across=True).model().fit("quadratic-gmm")
    outside = nm.LinearInMeans.from_formula(
        FORMULA, s.data, s.network, instrument_network=s.network
    )
    with pytest.raises(nm.InputError, match="exogenous network"):
        outside.fit("quadratic-gmm")
    options = {"groups": "group", "error_network": nm.Network.from_groups(s.codes)}
    absorbed = nm.LinearInMeans.from_formula(FORMULA, s.data, s.network, **options)
    with pytest.raises(nm.IdentificationError, match="error_lag is not identified"):
        absorbed.fit("quadratic-gmm")
    equal = nm.LinearInMeans.from_formula(FORMULA, s.data, nm.Network.from_groups(s.codes))
    with pytest.raises(nm.IdentificationError, match="reflection problem"):
        equal.fit("quadratic-gmm")
