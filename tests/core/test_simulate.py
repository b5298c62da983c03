import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import netmodels as nm
from tests.core.helpers import FULL, PANEL, close, dense


@pytest.mark.parametrize("directed", [True, False])
def test_random_networks_have_the_degree_asked_for(directed):
    groups = np.arange(2000) % 40
    W = nm.simulate.random_network(2000, 4, directed=directed, groups=groups, rng=0)
    edges = W.to_edges()
    assert W.directed == directed and abs(W.n_edges / 2000 - 4) < 0.2
    assert (groups[edges.source] == groups[edges.target]).all()
    assert (
        nm.simulate.random_network(50, 3, kind="nearest", rng=0).to_sparse().sum(axis=1) == 3
    ).all()


def test_outcomes_solve_the_model():
    W = nm.simulate.random_network(40, 3, rng=0)
    A = dense(W)
    data = nm.simulate.linear_in_means(
        W, peer=-0.4, own=2, contextual=3, intercept=5, scale=0, rng=1
    )
    close(data.y, 5 - 0.4 * A @ data.y + 2 * data.x + 3 * A @ data.x)
    options = {"persistence": 0.3, "diffusion": 0.1, "entity_effects": False, "scale": 0}
    panel = nm.simulate.spatial_panel(W, 2, **options, rng=1).pivot(index="entity", columns="time")
    y, x = panel.y, panel.x
    close(y[1], 0.3 * A @ y[1] + x[1] + 0.5 * A @ x[1] + 0.3 * y[0] + 0.1 * A @ y[0])
    with pytest.raises(nm.InputError, match="peer=0.9 is explosive"):
        nm.simulate.linear_in_means(W, peer=0.9, normalize=None)


def test_the_runner_reproduces_the_t_test():
    def generate(rng):
        return pd.DataFrame({"y": 0.5 + rng.normal(size=16)})

    table = nm.simulate.monte_carlo(
        generate, lambda d: smf.ols("y ~ 1", d).fit(), {"Intercept": 0.5}, reps=600, rng=0
    )
    row = table.loc["Intercept"]
    close([row.sd, row.rmse, row.mean_se], [0.25] * 3, 0.07)
    close([row.coverage, row.power], [0.95, stats.nct.sf(stats.t.ppf(0.975, 15), 15, 2)], atol=0.04)
    assert abs(row.bias) < 3 * row.bias_se and row.reps == 600


def test_the_runner_counts_failures_and_checks_names():
    W = nm.simulate.random_network(40, 3, rng=0)

    def generate(rng):
        return nm.simulate.linear_in_means(W, rng=rng).assign(z=np.arange(40) * rng.integers(2))

    def estimate(data):
        return nm.LinearInMeans.from_formula("y ~ x + z", data, W).fit()

    with pytest.warns(nm.InferenceWarning, match=r"not identified in \d+ of 20"):
        assert (
            2
            <= nm.simulate.monte_carlo(generate, estimate, {"x": 1}, reps=20, rng=0).reps.item()
            < 20
        )
    with pytest.raises(nm.InputError, match="truth names 'peer'"):
        nm.simulate.monte_carlo(generate, estimate, {"peer": 1}, reps=20, rng=0)


@pytest.mark.parametrize("method", ["gmm", "ml"])
def test_error_lag_is_recovered_with_effects_and_isolated_nodes(method):
    W = nm.simulate.random_network(40, 2, rng=0)
    formula = FULL + " + EntityEffects + TimeEffects"
    table = nm.simulate.monte_carlo(
        lambda rng: nm.simulate.spatial_panel(
            W, 4, own=2, error_lag=0.4, time_effects=True, rng=rng
        ),
        lambda d: nm.SpatialPanelGMM.from_formula(formula, d, W, error_network="W", **PANEL).fit(
            method
        ),
        {"W(y)": 0.3, "error_lag": 0.4},
        reps=60,
        rng=0,
    )
    assert (abs(table.bias) < 3 * table.bias_se).all()
    close(table.mean_se, table.sd, 0.25)
