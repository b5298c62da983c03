"""What the steps that run along time take for granted: their instruments, order and errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netmodels as nm
from tests.unknown_network.panels import draw, model, weights

pytestmark = pytest.mark.filterwarnings("error::netmodels.InferenceWarning")

DATA, _ = draw(common=0)
_noise = np.random.default_rng(1).normal(size=(2, len(DATA)))
DATA = DATA.assign(z=_noise[0], q=_noise[0] + _noise[1])


@pytest.mark.parametrize(
    "terms",
    [
        "[q ~ z] + x + W(x)",
        "[q ~ z + W(z)] + x + W(x)",
        "[q ~ z] + x + W(y + x + q)",
        "x + W(y + x + z)",
        "x + W(x)",
    ],
)
def test_weighted_fits_use_the_instruments_of_the_reported_fit(terms):
    fitted = model(DATA, f"y ~ {terms} + EntityEffects")
    flat = fitted.fit_time_varying([2000], bandwidth=1000, kernel="uniform")
    assert_allclose(flat.params.iloc[0], fitted.fit().params, rtol=1e-6)


def test_numbered_text_labels_are_put_in_time_order():
    options = {"cov_type": "bootstrap", "reps": 4, "rng": 0}
    expected = model(DATA).fit(**options)
    found = model(DATA.assign(t="wave" + (DATA["t"] - 2000).astype(str))).fit(**options)
    assert_allclose(weights(found), weights(expected), atol=1e-8)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-6)


def test_labels_of_unknown_order_are_refused():
    months = pd.date_range("2000", periods=120, freq="MS").strftime("%b %Y")
    labels = months[DATA["t"] - 2000]
    with pytest.raises(nm.InputError, match="time order"):
        model(DATA.assign(t=labels))
    ordered = model(DATA.assign(t=pd.Categorical(labels, months, ordered=True))).fit()
    assert_allclose(ordered.params, model(DATA).fit().params)


def test_the_bootstrap_warns_of_errors_that_it_cannot_resample():
    formula, options = "y ~ x + W(y) + W(x)", {"cov_type": "bootstrap", "reps": 4, "rng": 0}
    with pytest.warns(nm.InferenceWarning, match="Add EntityEffects"):
        results = model(DATA, formula).fit(**options)
    assert "between entities" in " ".join(results.notes)
    level = DATA.assign(y=DATA["y"] - DATA.groupby("id")["y"].transform("mean"))
    assert "between entities" not in " ".join(model(level, formula).fit(**options).notes)
