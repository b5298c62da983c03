import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netmodels as nm

pytestmark = pytest.mark.filterwarnings("ignore::netmodels.exceptions.WeakInstrumentWarning")

FORMULA = "y ~ x + work(y + x) + kin(y + x)"
NARROW = {"cov_kwds": {"bandwidth": 3}}


def test_impacts_and_stability_equal_dense_algebra(sample, results):
    params, identity = results.params, np.eye(len(sample[0]))
    layers = {name: layer.to_frame("row").to_numpy() for name, layer in sample[1].items()}
    feedback, spill = (sum(params[f"{m}({v})"] * A for m, A in layers.items()) for v in "yx")
    response = np.linalg.solve(identity - feedback, params["x"] * identity + spill)
    assert_allclose(
        results.impacts().loc["x", ["direct", "total"]],
        [response.diagonal().mean(), response.sum(axis=1).mean()],
    )
    bound = params[["work(y)", "kin(y)"]].abs().sum()
    assert_allclose(results.stability(), [bound, abs(np.linalg.eigvals(feedback)).max()], rtol=1e-6)


def test_labels_and_order_do_not_matter(sample, results):
    data, layers = sample
    shuffled = data.assign(id="n" + data.index.astype(str)).sample(frac=1, random_state=0)
    renamed = {
        name: nm.Network.from_edges("n" + layers[name].to_edges().iloc[:, :2].astype(str)[::-1])
        for name in ["kin", "work"]
    }
    again = nm.MultilayerLIM.from_formula(FORMULA, shuffled, renamed, node="id").fit(**NARROW)
    assert_allclose(again.params, results.params, rtol=1e-9)
    assert_allclose(again.bse, results.bse, rtol=1e-9)
    assert again.resid.index.equals(shuffled.index)


def test_arrays_give_the_formulas_fit(sample, results):
    data, layers = sample
    matrices = {name: layer.to_sparse() for name, layer in layers.items()}
    exog = np.column_stack([np.ones(len(data)), data["x"]])
    again = nm.MultilayerLIM(data["y"].to_numpy(), exog, matrices, contextual=True).fit(**NARROW)
    assert_allclose(again.params, results.params)


def test_a_dropped_row_leaves_the_paths(sample):
    data = sample[0].assign(x=sample[0]["x"].drop(range(30)))
    with pytest.warns(nm.DroppedDataWarning):
        results = nm.MultilayerLIM.from_formula(FORMULA, data, sample[1]).fit(**NARROW)
    kept = {name: layer.to_frame().iloc[30:, 30:] for name, layer in sample[1].items()}
    expected = nm.valid_pairs(kept)
    for key, pairs in results.valid_pairs().items():
        pd.testing.assert_frame_equal(pairs.to_edges(), expected[key].to_edges())


def test_defaults_and_summary(model):
    results = model.fit()
    assert (results.method, results.cov_type) == ("gmm", "network-hac")
    assert results.instrument_names[0] == "work[changes, 2](x)"
    share = results.instrument_shares.loc[("kin", "distance", 3), "share"]
    text = results.summary().as_text()
    assert all(part in text for part in ["kin[distance, 3]", f"{share:.1%}", "Stability bound"])


@pytest.mark.parametrize("n, degree, expected", [(2000, 2, 5), (1000, 4, 3)])
def test_a_default_bandwidth_that_spans_the_network_is_narrowed(n, degree, expected):
    data, layers = nm.simulate.multilayer(n, mean_degree=degree, rng=0)
    model = nm.MultilayerLIM.from_formula(FORMULA, data, layers)
    results = model.fit()
    assert results.cov_kwds["bandwidth"] == expected
    assert f"narrowed to {expected}" in " ".join(results.notes)
    assert_allclose(results.bse, model.fit(cov_kwds={"bandwidth": expected}).bse)


def test_the_usual_bandwidth_is_kept_where_paths_are_long():
    n, rng = 1000, np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["y", "x"])
    rings = {
        name: nm.Network.from_edges([(i, (i + step) % n) for i in range(n)], directed=False)
        for name, step in [("work", 1), ("kin", 5)]
    }
    results = nm.MultilayerLIM.from_formula("y ~ x + work(y)", data, rings).fit()
    assert_allclose(results.cov_kwds["bandwidth"], 1.8 * np.log(n) / np.log(4))


def test_saving(results):
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.diagnostics(), results.diagnostics())
    pd.testing.assert_frame_equal(loaded.sensitivity(2, 3), results.sensitivity(2, 3))
    file = io.BytesIO()
    results.save(file, remove_data=True)
    bare = pickle.loads(file.getvalue())
    assert bare.summary().as_text() == results.summary().as_text()
    for method in [bare.sensitivity, bare.stability, bare.valid_pairs, bare.diagnostics]:
        with pytest.raises(nm.InputError, match="remove_data"):
            method()


@pytest.mark.filterwarnings("ignore::netmodels.exceptions.SizeWarning")
def test_sensitivity_refits_with_the_same_options(model):
    options = {"method": "2sls", "cov_type": "HC1", "exogenous_contextual": True}
    table = model.fit(max_distance=4, **options).sensitivity([1, 2], [3, 4], alpha=0.1)
    assert table.index.droplevel("parameter").unique().tolist() == [(1, 3), (1, 4), (2, 3), (2, 4)]
    direct = model.fit(min_changes=2, min_distance=3, max_distance=4, **options)
    expected = np.column_stack([direct.params, direct.bse, direct.conf_int(0.1)])
    assert_allclose(table.loc[2, 3].iloc[:, :4], expected)
    assert table.loc[2, 3]["first_stage_f"].dropna().index.tolist() == ["work(y)", "kin(y)"]


def test_the_plot_shows_the_table_and_its_gaps(results):
    with pytest.warns(nm.IdentificationWarning, match=r"\(3, 3\)"):
        table = results.sensitivity([1, 3], 3)
        ax = results.plot_sensitivity([1, 3], 3, terms="kin(x)").axes[0]
    assert table.loc[3, 3].isna().all(axis=None)
    row = table.loc[1, 3, "kin(x)"]
    assert_allclose(ax.collections[0].get_segments()[0][:, 1], row[["lower", "upper"]])
    hollow = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert row["first_stage_f"] < 10
    assert hollow[0].get_ydata().tolist() == [row["coef"]]
    assert [text.get_text() for text in ax.texts] == ["not identified"]
    plt.close(ax.figure)


def test_what_needs_valid_pairs_says_so(model, results):
    with pytest.raises(nm.InputError, match='instruments="distance"'):
        model.fit(instruments="powers", **NARROW).sensitivity()
    with pytest.raises(nm.InputError, match="terms must be among"):
        results.plot_sensitivity(terms=["work(z)"])
