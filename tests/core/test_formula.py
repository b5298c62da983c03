import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import netmodels as nm
from tests.core.helpers import FULL, close, cross_section, dense, normalized


@pytest.fixture
def case():
    data, W = cross_section()
    rng = np.random.default_rng(5)
    return data.assign(z=rng.random(120) + 1, g=rng.choice(list("abc"), 120)), W


def columns(formula, data, W, **options):
    model = nm.LinearInMeans.from_formula(formula, data, W, **options)
    return pd.DataFrame(model.exog, columns=model.exog_names)


def test_inside_a_network_term_is_formula_syntax(case):
    data, W = case
    A = dense(W)
    expected = {
        "Intercept": np.ones(120),
        "W(x)": A @ data.x,
        "W(np.log(z))": A @ np.log(data.z),
        "W(C(g)[T.b])": A @ (data.g == "b"),
        "W(C(g)[T.c])": A @ (data.g == "c"),
        "W(I(x + z))": A @ (data.x + data.z),
        "W(x:z)": A @ (data.x * data.z),
        "W(W(x))": A @ A @ data.x,
        "W(Intercept)": A.sum(axis=1),
    }
    found = columns("y ~ W(x + np.log(z) + C(g)) + W(I(x+z) + x:z + W(x)) + W(1) + W(x)", data, W)
    assert list(found) == list(expected)
    close(found, pd.DataFrame(expected))


def test_network_terms_work_in_interactions_and_expressions(case):
    data, W = case
    lagged = data.assign(Wx=dense(W) @ data.x, Wz=dense(W) @ data.z)
    expected = patsy.dmatrix("C(g) * Wx + z:Wx + z:Wz + I(Wx**2)", lagged, return_type="dataframe")
    expected.columns = [c.replace("Wx", "W(x)").replace("Wz", "W(z)") for c in expected]
    found = columns("y ~ C(g) * W(x) + z:W(x + z) + I(W(x)**2)", data, W)
    assert set(found) == set(expected)
    close(found[expected.columns], expected)


def test_without_network_terms_it_is_statsmodels_ols(case):
    data, W = case
    data["odd name"] = data.z**2
    shift = 3  # noqa: F841

    def double(values):
        return 2 * values

    formula = (
        "np.exp(y / 9) ~ C(g, Treatment('b')) * center(x) + double(z + shift) + Q('odd name')"
        " + I(x > 0) + bs(z, df=3, degree=1):x"
    )
    ours = nm.LinearInMeans.from_formula(formula, data, W).fit()
    theirs = smf.ols(formula, data).fit()
    assert set(ours.params.index) == set(theirs.params.index)
    for name in ["params", "bse", "pvalues"]:
        close(getattr(ours, name)[theirs.params.index], getattr(theirs, name), 1e-6)
    close([ours.rsquared, ours.rsquared_adj], [theirs.rsquared, theirs.rsquared_adj])
    new = data.assign(x=data.x + 1)
    close(ours.predict(new), theirs.predict(new), 1e-6)


def test_nullable_and_categorical_dtypes(case):
    data, W = case
    data["k"] = np.arange(120) % 3
    formula = FULL + " + g + C(k) + W(g)"
    typed = data.convert_dtypes().assign(g=pd.Categorical(data.g, ["a", "b", "c", "unused"]))
    pd.testing.assert_frame_equal(columns(formula, typed, W), columns(formula, data, W))


def test_a_boolean_outcome_is_zero_or_one(case):
    data, W = case
    flag = data.assign(y=data.y > 1)
    close(columns(FULL, flag, W), columns(FULL, flag.astype({"y": float}), W))


@pytest.mark.parametrize("method", ["2sls", "gmm", "best-2sls", "ml"])
def test_order_and_labels_do_not_matter(case, method):
    data, W = case
    expected = nm.LinearInMeans.from_formula(FULL, data, W, error_network="W").fit(method)
    name = lambda labels: [f"n{label}" for label in labels]  # noqa: E731
    edges = W.to_edges().sample(frac=1, random_state=1)
    renamed = nm.Network.from_edges(list(zip(name(edges.source), name(edges.target))))
    shuffled = data.assign(id=name(data.index)).sample(frac=1, random_state=2)
    model = nm.LinearInMeans.from_formula(FULL, shuffled, renamed, node="id", error_network="W")
    results = model.fit(method)
    close(results.params, expected.params, 1e-6)
    close(results.bse, expected.bse, 1e-6)
    assert results.resid.index.equals(shuffled.index)
    close(results.resid, expected.resid[shuffled.index], 1e-5, 1e-6)
    close(model.endog, shuffled.y)


def test_dropped_nodes_leave_before_normalisation(case):
    data, W = case
    data.loc[[3, 7], "x"] = np.nan
    data.loc[11, "y"] = np.nan
    with pytest.warns(nm.DroppedDataWarning, match="4 nodes.*3, 7, 11, 50"):
        model = nm.LinearInMeans.from_formula(FULL, data.drop(50), W)
    kept = data.drop([3, 7, 11, 50])
    A = normalized(W.to_frame().loc[kept.index, kept.index])
    close(model.exog[:, 2:], A @ kept[["y", "x"]])
    results = model.fit()
    assert results.resid.index.equals(kept.index)
    text = " ".join(results.summary().as_text().split())
    assert "Dropped nodes: 4" in text and f"Isolated nodes: {(A.sum(axis=1) == 0).sum()}" in text
    with pytest.raises(nm.InputError, match="missing values in 'y', 'x'"):
        nm.LinearInMeans.from_formula(FULL, data, W, missing="raise")


def test_a_row_with_no_node_is_isolated(case):
    data, W = case
    data.loc[999] = data.loc[0]
    found = columns(FULL, data, W)
    close(found.iloc[-1, 2:], [0, 0])
    close(found.iloc[:-1], columns(FULL, data.drop(999), W))


def test_an_unlabelled_matrix_goes_by_position(case):
    data, W = case
    data.loc[4, "x"] = np.nan
    with pytest.warns(nm.DroppedDataWarning):
        expected = columns(FULL, data, W)
        close(columns(FULL, data.set_axis(data.index[::-1]), W.to_sparse()), expected)
        close(columns(FULL, data.set_axis([0] * 120), W.to_frame().to_numpy()), expected)
    with pytest.raises(nm.InputError, match="size is 120 and the data have 119"):
        columns(FULL, data.dropna(), W.to_sparse())


def test_groups_from_a_column_follow_the_rows_and_not_the_ids(case):
    data, _ = case
    data["id"] = np.random.default_rng(0).permutation(120)
    expected = (data.groupby("g").x.transform("sum") - data.x) / (
        data.groupby("g").x.transform("size") - 1
    )
    for W in [
        nm.Network.from_groups(data.g),
        nm.Network.from_groups(data.g.to_numpy()),
        nm.Network.from_groups(data.set_index("id").g),
        nm.Network.from_groups(data.g, nodes=data.id),
    ]:
        close(columns("y ~ W(x)", data, W, node="id")["W(x)"], expected)


def test_a_series_by_node_label_meets_rows_by_label(case):
    data, W = case
    data["area"] = data.index % 30
    shuffled = data.assign(id=data.index).sample(frac=1, random_state=0).reset_index(drop=True)
    expected = nm.LinearInMeans.from_formula(FULL, data, W, groups="area").fit(cov_type="cluster")
    for name in ["node", "id"]:
        areas = data.area.rename_axis(name)
        model = nm.LinearInMeans.from_formula(FULL, shuffled, W, node="id", groups=areas)
        close(model.fit(cov_type="cluster", cov_kwds={"groups": areas}).bse, expected.bse)


def test_local_aggregate_model(case):
    data, W = case
    close(columns(FULL, data, W, normalize=None)["W(x)"], W.to_frame() @ data.x)
    summary = nm.LinearInMeans.from_formula("y ~ W(x)", data, W, normalize=None).fit().summary()
    assert "not normalized" in str(summary)


def test_arrays_equal_the_formula(case):
    data, W = case
    expected = nm.LinearInMeans.from_formula("y ~ x + z + W(y) + W(x)", data, W).fit()
    exog = np.column_stack([np.ones(120), data.x, data.z])
    results = nm.LinearInMeans(data.y.to_numpy(), exog, W.to_sparse(), contextual=[1]).fit()
    assert list(results.params.index) == ["const", "x1", "x2", "W(y)", "W(x1)"]
    close(results.params, expected.params)
    close(results.predict(exog + [0, 1, 0]), expected.predict(data.assign(x=data.x + 1)))
    framed = data[["x", "z"]].rename(columns={"x": "my x"}).assign(const=1.0)[::-1]
    labelled = nm.LinearInMeans(data.y[::-1], framed, W, contextual=["my x"]).fit()
    close(labelled.params[["const", "my x", "z", "W(y)", "W(my x)"]], expected.params)


@pytest.mark.parametrize(
    "formula, change, options, message",
    [
        ("y ~ x + M(y)", {}, {}, "'M', which is neither a network.*'W'"),
        ("y ~ x + W(nothing)", {}, {}, "nothing.*not a column"),
        ("y ~ x + lag(y)", {}, {}, "needs a panel"),
        ("y ~ x + EntityEffects", {}, {}, "groups="),
        ("y ~ x + y", {}, {}, "also a regressor"),
        ("y ~ x + W(I(2 * y))", {}, {}, "built from the outcome"),
        ("np.exp(y) ~ x + W(y)", {}, {}, r"W\(np.exp\(y\)\)"),
        ("y ~ x + I(W(y) ** 2)", {}, {}, "not linear"),
        ("y ~ [x ~ W(y)]", {}, {}, "cannot be an instrument"),
        ("y ~ W([x ~ z])", {}, {}, "stand alone"),
        ("y ~ x:W(C(g))", {}, {}, "numbers only"),
        ("g ~ x", {}, {}, "must be numeric"),
        ("y ~ x +", {}, {}, "Cannot read"),
        ("x", {}, {}, "one outcome"),
        (FULL, {"x": lambda d: d.x.mask(d.index == 9, np.inf)}, {}, "x has infinite.*9"),
        (FULL, {"y": lambda d: d.y.mask(d.index == 9, -np.inf)}, {}, "y has infinite.*9"),
        (FULL, {"x": np.nan}, {}, "Every row"),
        (FULL, {"id": lambda d: d.index // 2}, {"node": "id"}, "repeated node labels"),
        (FULL, {"id": lambda d: d.index.astype(str)}, {"node": "id"}, "'0', '1'.*integer.*0, 1"),
        (FULL, {}, {"node": "who"}, "not a column"),
        (FULL, {}, {"normalize": "column"}, "normalize must be"),
        (FULL, {}, {"error_network": "M"}, "'M' is not among 'W'"),
        (FULL + " + I(2 * x - z) + z", {}, {}, "collinear: 'z' .* 'x', 'I"),
        (FULL + " + size", {"size": lambda d: d.g.map(ord)}, {"groups": "g"}, "'size' is absorbed"),
        ("y ~ W(y)", {}, {}, "not identified.*add a covariate"),
    ],
)
def test_bad_input_names_the_cause(case, formula, change, options, message):
    data, W = case
    with pytest.raises(ValueError, match=message):
        nm.LinearInMeans.from_formula(formula, data.assign(**change), W, **options).fit()


def test_negative_weights_need_no_normalisation(case):
    data, W = case
    signed = W.to_frame()
    signed.loc[5, 6] = -1
    with pytest.raises(nm.InputError, match="negative weights, in the rows of 5"):
        columns(FULL, data, signed)
    close(columns(FULL, data, signed, normalize=None)["W(x)"], signed @ data.x)


@pytest.mark.parametrize("method", ["2sls", "gmm", "best-2sls", "ml", "ols"])
@pytest.mark.parametrize("groups", [None, "group"])
@pytest.mark.parametrize("stored", [True, False])
def test_equal_complete_groups_are_the_reflection_problem(method, groups, stored):
    labels = np.arange(200) // 5
    W = nm.Network.from_groups(labels)
    data = nm.simulate.linear_in_means(W, groups=labels, rng=0)
    model = nm.LinearInMeans.from_formula(FULL, data, W.to_sparse() if stored else W, groups=groups)
    with pytest.raises(nm.IdentificationError, match="reflection problem.*equal size"):
        model.fit(method)
