"""Bias and interval coverage of the known-network estimators.

``python -m benchmarks.known_network_coverage [draws] [part of a design's name]``
"""

import sys
import warnings

import numpy as np

import netmodels as nm
from netmodels.simulate import linear_in_means, random_network, spatial_panel

FORMULA = "y ~ x + W(y) + W(x)"
TRUTH = {"x": 2, "W(y)": 0.3, "W(x)": 1}
SLOPES = {"own": 2, "contextual": 1}


def cross_section(W, fits, model=(), truth=(), **draw):
    def estimator(options):
        return lambda data: nm.LinearInMeans.from_formula(FORMULA, data, W, **dict(model)).fit(
            **options
        )

    def generate(rng):
        return linear_in_means(W, **(SLOPES | draw), rng=rng)

    return generate, {name: estimator(fit) for name, fit in fits.items()}, TRUTH | dict(truth)


def panel(W, terms, fits, generate, truth=(), **model):
    def estimator(options):
        return lambda data: nm.SpatialPanelGMM.from_formula(
            FORMULA + terms, data, {"W": W}, entity="entity", time="time", **model
        ).fit(**options)

    return generate, {name: estimator(fit) for name, fit in fits.items()}, TRUTH | dict(truth)


def methods(*names):
    return {name: {"method": name} for name in names}


def with_errors(W, n_periods, errors):
    """A panel whose errors, periods by entities, come from ``errors(rng)``."""

    def generate(rng):
        data = spatial_panel(W, n_periods, scale=0, rng=rng, **SLOPES)
        shocks = np.linalg.solve(np.eye(len(W)) - 0.3 * W.to_frame("row"), errors(rng).T)
        return data.assign(y=data.y + shocks.ravel())

    return generate


def moving_average(rng, n_periods, n):
    shocks = rng.normal(size=(n_periods + 1, n))
    return shocks[1:] + 0.5 * shocks[:-1]


def designs():
    W = random_network(500, 3, rng=0)
    groups = np.arange(600) // 10
    within = random_network(600, 2, groups=groups, rng=0)
    sizes = np.repeat(np.arange(600), [2, 3, 4, 10] * 150)
    uneven = np.sqrt(0.3 + W.to_sparse().sum(axis=1) / 3)
    lagged = {"error_lag": 0.4}
    everything = methods("2sls", "best-2sls", "gmm", "ml")
    yield "n = 500", cross_section(W, everything)
    yield (
        "n = 500, error network",
        cross_section(W, everything, {"error_network": "W"}, lagged, **lagged),
    )
    yield (
        "n = 500, error network, heteroskedastic",
        cross_section(W, methods("gmm"), {"error_network": "W"}, lagged, scale=uneven, **lagged),
    )
    clustered = {"2sls, cluster": {"cov_type": "cluster"}}
    yield (
        "60 groups of 10, isolated nodes",
        cross_section(within, everything | clustered, {"groups": "group"}, groups=groups),
    )
    yield (
        "60 groups of 10, error network",
        cross_section(
            within,
            methods("gmm", "ml") | clustered,
            {"groups": "group", "error_network": "W"},
            lagged,
            groups=groups,
            **lagged,
        ),
    )
    yield (
        "600 complete groups of 2 to 10",
        cross_section(
            nm.Network.from_groups(sizes),
            methods("2sls", "ml"),
            {"groups": "group"},
            {"W(x)": -2},
            groups=sizes,
            contextual=-2,
            scale=0.5,
        ),
    )
    land = random_network(2000, 4, kind="nearest", rng=0)
    yield (
        "n = 2,000 on a map, correlated errors ignored",
        cross_section(land, {"2sls, network-hac": {"cov_type": "network-hac"}}, **lagged),
    )

    two_way, P = " + EntityEffects + TimeEffects", random_network(60, 3, kind="nearest", rng=0)
    yield (
        "panel 60 × 8, two-way",
        panel(
            P,
            two_way,
            methods("gmm", "2sls", "ml"),
            lambda rng: spatial_panel(P, 8, time_effects=True, rng=rng, **SLOPES),
        ),
    )
    yield (
        "panel 60 × 8, error network",
        panel(
            P,
            two_way,
            methods("gmm", "ml"),
            lambda rng: spatial_panel(P, 8, rng=rng, **SLOPES, **lagged),
            lagged,
            error_network="W",
        ),
    )
    present = np.random.default_rng(0).random((6, 80)) < 0.85
    changing = {
        t: nm.Network(random_network(80, 3, rng=t).to_frame() * np.outer(here, here))
        for t, here in enumerate(present)
    }
    yield (
        "panel 80 × 6, unbalanced, changing network",
        panel(
            changing,
            two_way,
            methods("gmm", "ml"),
            lambda rng: spatial_panel(changing, rng=rng, **SLOPES)[present.T.ravel()],
        ),
    )
    serial = {
        f"2sls, {kind}": {"method": "2sls", "cov_type": kind}
        for kind in ["cluster", "HAC", "driscoll-kraay"]
    }
    yield (
        "panel 60 × 60, serial correlation",
        panel(
            P,
            " + EntityEffects",
            serial,
            with_errors(P, 60, lambda rng: moving_average(rng, 60, 60)),
        ),
    )
    dynamic = {"persistence": 0.4, "diffusion": -0.1}
    for n, n_periods, effects in [(300, 6, " + EntityEffects"), (60, 25, two_way)]:
        Q = random_network(n, 3, rng=0)
        yield (
            f"dynamic panel {n} × {n_periods}",
            panel(
                Q,
                " + lag(y) + W(lag(y))" + effects,
                methods("gmm", "2sls"),
                lambda rng, Q=Q, T=n_periods: spatial_panel(Q, T, rng=rng, **SLOPES, **dynamic),
                {"lag(y)": 0.4, "W(lag(y))": -0.1},
            ),
        )


def main(reps=1000, only=""):
    warnings.simplefilter("ignore", nm.NetmodelsWarning)
    print("| design | fit | bias of W(y) | its sd | its coverage | coverage of the others |")
    print("| --- | --- | --- | --- | --- | --- |")
    for design, study in designs():
        if only not in design:
            continue
        table = nm.simulate.monte_carlo(*study, reps=int(reps), rng=1, progress=False)
        for fit, rows in table.groupby("estimator", sort=False):
            rows = rows.droplevel("estimator")
            peer, others = rows.loc["W(y)"], rows.drop("W(y)").coverage
            print(
                f"| {design} | {fit} | {peer.bias:+.3f} | {peer.sd:.3f} | {peer.coverage:.3f} "
                f"| {others.min():.3f}–{others.max():.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
