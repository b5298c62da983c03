"""The verdict must not turn on how the input is labelled or scaled."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netmodels as nm

GROUPS = np.arange(300) // 10


@pytest.fixture(scope="module")
def case():
    W = nm.simulate.random_network(300, 2, groups=GROUPS, rng=0)
    return nm.simulate.linear_in_means(W, peer=0.1, normalize=None, rng=1), W


def test_row_numbers_are_not_silently_read_as_nodes():
    W = nm.Network.from_groups(GROUPS, nodes=np.arange(300)[::-1])
    with pytest.warns(nm.NetmodelsWarning, match="taken to hold node labels"):
        nm.check_identification(W, groups=pd.Series(GROUPS))


def test_a_dicts_keys_are_positions_in_an_unlabelled_matrix():
    bipartite = sparse.block_diag([np.kron([[0, 1], [1, 0]], np.ones((5, 5)))] * 30)
    groups = {i: i // 10 for i in np.random.default_rng(0).permutation(300)}
    assert nm.check_identification(bipartite, groups=groups).verdict == "not identified"


def test_the_weights_units_do_not_matter(case):
    data, W = case
    found = []
    for unit in (1, 1e-2, 1e4):
        scaled = W.to_sparse() * unit
        model = nm.LinearInMeans.from_formula("y ~ x + W(y + x)", data, scaled, normalize=None)
        peer = model.fit("quadratic-gmm").params["W(y)"] * unit
        report = nm.check_identification(scaled, normalize=None)
        found.append([report.signal, model.identification().signal, peer])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-4)


@pytest.mark.parametrize("terms", ["W(y)", "W(x)"])
def test_an_unrelated_instrument_network_is_weak(case, terms):
    data, W = case
    extra = pd.DataFrame(np.random.default_rng(2).normal(size=(300, 8))).add_prefix("z")
    formula = f"y ~ x + {' + '.join(extra)} + {terms}"
    unrelated = nm.simulate.random_network(300, 3, rng=5)
    model = nm.LinearInMeans.from_formula(
        formula, data.join(extra), W, instrument_network=unrelated
    )
    assert model.identification().verdict == "weakly identified"


def test_a_group_level_covariate_does_not_spoil_the_verdict(case):
    W = nm.simulate.random_network(300, 3, kind="nearest", groups=GROUPS, rng=0)
    exog = case[0][["x"]].assign(size=np.cos(GROUPS))
    alone = nm.check_identification(W, exog=exog[["x"]])
    assert alone.identified and nm.check_identification(W, exog=exog).signal == pytest.approx(
        alone.signal
    )


def test_a_low_robust_first_stage_warns():
    W = nm.simulate.random_network(400, 3, rng=0)
    rng = np.random.default_rng(1)
    z = rng.standard_t(3, 400)
    data = pd.DataFrame({"z": z, "x": z + z**2 * rng.normal(size=400), "y": rng.normal(size=400)})
    model = nm.LinearInMeans.from_formula("y ~ [x ~ z]", data, W)
    assert model.fit().notes == []
    with pytest.warns(nm.WeakInstrumentWarning):
        assert model.fit(cov_type="HC1").diagnostics().statistic.iloc[0] < 10
