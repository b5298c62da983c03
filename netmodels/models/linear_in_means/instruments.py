"""The instruments that the linear-in-means model adds to the lags of its covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netmodels._typing import Array
from netmodels.base.equilibrium import Equilibrium
from netmodels.base.problems import ERROR_NETWORK, INSTRUMENT_NETWORK, Problem
from netmodels.formula.design import Design
from netmodels.formula.instruments import as_matrix, formula_networks, network_powers
from netmodels.numerics.operator import Operator


def with_instruments(problem: Problem, extra: Mapping[str, Array]) -> Problem:
    """The problem with more excluded instruments."""
    excluded = np.hstack([problem.iv.excluded, as_matrix(extra, len(problem.iv.y))])
    return Problem(replace(problem.iv, excluded=excluded), [*problem.instruments, *extra])


def with_error_lags(design: Design, problem: Problem) -> Problem:
    """Add the error network's lag of every instrument, if it is not the peers' own network.

    Filtering by that network brings those lags into the expected peer term.
    """
    errors, iv = design.operators.get(ERROR_NETWORK), problem.iv
    if errors is None or INSTRUMENT_NETWORK in design.operators or not peer_terms(design):
        return problem
    if any(errors.equals(own) for own in formula_networks(design).values()):
        return problem
    own = {
        column.name: values
        for column, values, flag in zip(design.columns, iv.X.T, iv.endogenous)
        if not flag and np.ptp(values) > 0
    }
    given = own | dict(zip(problem.instruments, iv.excluded.T))
    return with_instruments(problem, network_powers(given, {"error_network": errors}, 1))


def centralities(design: Design, powers: int) -> dict[str, Array]:
    """The row sums of the first powers of the network that gives the instruments."""
    outside = design.operators.get(INSTRUMENT_NETWORK)
    networks = formula_networks(design) if outside is None else {"instrument_network": outside}
    return network_powers({"1": np.ones(design.nobs)}, networks, powers)


def peer_terms(design: Design) -> dict[int, Operator]:
    """The matrix that each peer term applies to the outcome, by the term's position."""
    equilibrium = Equilibrium(design, np.zeros(len(design.columns)))
    return {i: equilibrium._operator(design.columns[i]) for i in equilibrium.peers}


def within_radius(design: Design, params: Array, limit: float) -> Array:
    """``params``, with the peer effects shrunk if their spectral radius is above ``limit``."""
    equilibrium, shrunk = Equilibrium(design, params), np.array(params)
    equilibrium.params[equilibrium.peers] /= limit
    shrunk[equilibrium.peers] /= max(equilibrium.radius(), 1)
    return shrunk


def only_peers_are_endogenous(design: Design) -> bool:
    """Whether the model itself says how each endogenous regressor depends on the errors."""
    return INSTRUMENT_NETWORK not in design.operators and all(
        column.peer or not column.marked for column in design.columns
    )
