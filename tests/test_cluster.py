"""Work that goes through joblib gives the serial answer on a Dask cluster and in processes."""

import joblib
import pandas as pd
import pytest
from distributed import Client, get_task_stream

import netmodels as nm
from tests.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::netmodels.NetmodelsWarning")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **options) as client:
        yield client


def study(**options):
    W = nm.simulate.random_network(60, 3, rng=0)
    return nm.simulate.monte_carlo(
        lambda rng: nm.simulate.linear_in_means(W, rng=rng),
        lambda data: nm.LinearInMeans.from_formula("y ~ x + W(y + x)", data, W).fit(),
        {"W(y)": 0.3},
        reps=8,
        rng=0,
        progress=False,
        **options,
    )


def estimates(name, **options):
    if name == "monte carlo":
        return study(**options)
    results = CASES[name].fit(*CASES[name].inputs(), **options)
    return pd.concat([results.params, results.bse], axis=1)


@pytest.mark.parametrize(
    "name", ["monte carlo", "bootstrap", "stiv", "probit", "joint", "exchange"]
)
def test_dask_equals_serial(client, name):
    serial = estimates(name)
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        remote = estimates(name, n_jobs=-1)
    assert len(stream.data) > 0
    pd.testing.assert_frame_equal(remote, serial, check_exact=True)


def test_processes_equal_serial():
    pd.testing.assert_frame_equal(study(n_jobs=2), study(), check_exact=True)
