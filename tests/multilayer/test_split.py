import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import netmodels as nm
from tests.multilayer.brute_force import row_normalized

W = nm.Network.from_edges(
    [(1, 2, 0.5), (2, 1, 2.0), (1, 3, 3.0), (3, 4, 1.0), (4, 2, 4.0)], weight="weight"
)
GROUP = pd.Series(["f", "f", "m", "m"], index=[1, 2, 3, 4])


def edges(layers):
    return {name: layer.to_edges().to_numpy().tolist() for name, layer in layers.items()}


@pytest.mark.parametrize(
    "by", [GROUP, GROUP[::-1], GROUP.to_dict(), list(GROUP), GROUP.astype("category")]
)
def test_blocks_run_from_own_group_to_peers_group(by):
    assert edges(nm.split_network(W, by)) == {
        "W_f_f": [[1, 2, 0.5], [2, 1, 2]],
        "W_f_m": [[1, 3, 3]],
        "W_m_f": [[4, 2, 4]],
        "W_m_m": [[3, 4, 1]],
    }


def test_pooled_layers_add_up():
    layers = nm.split_network(W, GROUP, pooled=True, name="friends")
    assert edges(layers)["friends_cross"] == [[1, 3, 3], [4, 2, 4]]
    total = layers["friends_within"].to_frame() + layers["friends_cross"].to_frame()
    assert_array_equal(total, W.to_frame())


def test_a_node_with_no_group_loses_its_links():
    with pytest.warns(nm.DroppedDataWarning, match="1 node with no group in by=: 4"):
        layers = nm.split_network(W, [7, 7, 8, np.nan])
    assert list(layers) == ["W_7_7", "W_7_8"]


@pytest.mark.parametrize(
    "by, message",
    [
        (GROUP.reset_index(drop=True), "row numbers"),
        ("gender", "one group for each node"),
        (["f", "m"], "2 values"),
        (pd.concat([GROUP, GROUP]), "repeated"),
        (["a b", "a b", "a-b", "a-b"], "distinct name"),
    ],
)
def test_bad_groups(by, message):
    with pytest.raises(nm.InputError, match=message):
        nm.split_network(W, by)


def test_heterogeneous_peer_effects_are_recovered():
    """Equation (29) of Hsieh, Lin and Patacchini (2019), built from dense blocks."""
    rng, n = np.random.default_rng(0), 600
    network, group = nm.simulate.random_network(n, 6, rng=rng), rng.choice(["f", "m"], n)
    links, x = network.to_frame().to_numpy(), rng.normal(size=n)
    truth = {"ff": 0.4, "fm": 0.0, "mf": -0.2, "mm": 0.2}
    feedback = sum(
        effect * row_normalized(links * np.outer(group == p, group == q))
        for (p, q), effect in truth.items()
    )
    y = np.linalg.solve(np.eye(n) - feedback, 1 + x + 0.1 * rng.normal(size=n))
    layers = nm.split_network(network, group)
    formula = "y ~ x + " + " + ".join(f"{name}(y)" for name in layers)
    model = nm.MultilayerLIM.from_formula(formula, pd.DataFrame({"y": y, "x": x}), layers)
    params = model.fit(instruments="powers", cov_type="HC0").params
    assert max(abs(params[f"W_{p}_{q}(y)"] - effect) for (p, q), effect in truth.items()) < 0.02
