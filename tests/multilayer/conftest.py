import numpy as np
import pandas as pd
import pytest

import netmodels as nm


@pytest.fixture(scope="session")
def sample():
    return nm.simulate.multilayer(800, mean_degree=2.5, rng=0)


@pytest.fixture(scope="session")
def model(sample):
    return nm.MultilayerLIM.from_formula("y ~ x + work(y + x) + kin(y + x)", *sample)


@pytest.fixture(scope="session")
def results(model):
    return model.fit(cov_kwds={"bandwidth": 3})


@pytest.fixture(scope="session")
def tangle():
    """Data on three dense arrays: weighted and directed, undirected, and overlapping the first."""
    rng, n = np.random.default_rng(1), 200
    a, b, c = (rng.random((3, n, n)) < 1 / n) & ~np.eye(n, dtype=bool)
    layers = {
        "a": a * rng.uniform(0.5, 2, (n, n)),
        "b": (b | b.T) * 1.0,
        "c": (c | (a & (rng.random((n, n)) < 0.3))) * 1.0,
    }
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "x", "w", "z"])
    data["y"] += data["x"]
    return data.assign(g=rng.integers(8, size=n)), layers


@pytest.fixture(scope="session")
def articles(shared_data):
    data = pd.read_csv(shared_data / "articles.csv")
    layers = {
        name: nm.Network.from_edges(pd.read_csv(shared_data / f"articles_{name}.csv"))
        for name in ["coauthor", "alumni"]
    }
    return data, layers
