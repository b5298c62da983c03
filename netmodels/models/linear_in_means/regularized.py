"""Regularised 2SLS (Tchuente 2019)."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import count, require_memory, warn
from netmodels._typing import Array
from netmodels.covariance.independent import Covariance
from netmodels.exceptions import InputError, SizeWarning
from netmodels.models.linear_in_means.instruments import only_peers_are_endogenous
from netmodels.models.linear_in_means.many import ManyInstruments, warn_if_weak
from netmodels.models.linear_in_means.results import RegularizedResults
from netmodels.numerics.linear_gmm import Estimate
from netmodels.numerics.weak_instruments.group_basis import leverage
from netmodels.numerics.weak_instruments.instrument_space import Spectrum
from netmodels.numerics.weak_instruments.regularization import (
    approximation_error,
    candidates,
    filter_weights,
)

_SLOW = 6000  # instruments


def check_amount(method: str, alpha: Any) -> None:
    """Refuse a value that is not on the filter's scale."""
    if alpha is None:
        return
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) < np.inf:
        raise InputError(f"alpha must be None or a number of at least 0; got {alpha!r}.")
    if method != "tikhonov" and float(alpha) > 1:
        what = "components" if method == "pc" else "iterations"
        raise InputError(
            f"For method={method!r}, alpha is 1 over the number of {what}, so it cannot exceed 1. "
            f"For {alpha:g} {what}, use alpha=1/{alpha:g}."
        )


def decompose(many: ManyInstruments) -> Spectrum:
    """The one decomposition that serves every filter and every alpha."""
    size = many.space.rank
    job = f"Regularising {size:,} instruments"
    remedy = 'Use fit(method="bias-corrected", centrality=True), which has no such limit.'
    require_memory(80 * size**2, job, remedy)
    if size > _SLOW:
        warn(f"{job} is slow: the time grows with their number cubed. {remedy}", SizeWarning)
    return Spectrum(many.space, many.X[:, ~many.first.endogenous], many.standardised())


def fit_regularized(
    many: ManyInstruments,
    method: str,
    alpha: float | None,
    criterion: str,
    cov_type: str | None,
    cov_kwds: Any,
    progress: bool,
) -> RegularizedResults:
    """2SLS whose first stage is filtered, at ``alpha`` or else at the best value."""
    covariance, notes = many.covariance(cov_type, cov_kwds, progress)
    spectrum, path = decompose(many), None
    positions = np.flatnonzero(many.first.endogenous).tolist()
    target = next((j for j in positions if many.design.columns[j].peer), positions[0])
    if alpha is None:
        path = criterion_path(many, spectrum, target, method, criterion)
        alpha = float(path["mse"].idxmin())
        notes.append("The standard errors take alpha as given, although the data chose it.")
    weights = filter_weights(method, spectrum.values, alpha)
    estimate = filtered(many, spectrum, weights, covariance)
    warn_if_weak(many, notes, "Regularisation lessens the bias, but intervals may still mislead.")
    results = many.results(RegularizedResults, method, estimate, covariance, notes)
    results.alpha, results.effective_instruments = float(alpha), float(weights.sum())
    results.criterion, results.criterion_path = None if path is None else criterion, path
    results._target = many.design.names[target]
    return results


def filtered(
    many: ManyInstruments, spectrum: Spectrum, weights: Array, covariance: Covariance
) -> Estimate:
    """The estimate whose first stage gives the components these weights."""
    endogenous, kept = many.X[:, many.first.endogenous], int(np.count_nonzero(weights))
    if kept < endogenous.shape[1]:
        raise InputError(
            f"This alpha keeps {count(kept, 'component')}, too few for "
            f"{count(endogenous.shape[1], 'endogenous regressor')}. Lower it."
        )
    # A common factor in the weights cancels, and this one keeps a heavy filter from underflowing.
    return many.system(spectrum.smooth(endogenous, weights / weights.max())).two_stage(covariance)


def criterion_path(
    many: ManyInstruments, spectrum: Spectrum, target: int, method: str, criterion: str
) -> pd.DataFrame:
    """The estimated MSE of one coefficient, at each candidate for alpha."""
    bread = np.linalg.inv(many.full.ZX)
    direction = bread @ bread[target]
    alphas = candidates(method, spectrum.values, many.fitted.shape[1])
    weights = np.array([filter_weights(method, spectrum.values, alpha) for alpha in alphas]).T
    column = many.X @ direction
    missed = approximation_error(criterion, spectrum, column, weights, leverage(many.projector))
    # The expansion divides by the first stage's fit. Taking that at each alpha keeps a filter
    # that throws most of it away from looking harmless.
    fit = (spectrum.vectors.T @ many.space.coordinates(column)) ** 2
    share = (fit @ weights / fit.sum()).clip(1e-12)
    excess = (missed - missed.min()) / share**2
    variance = many.variance(many.preliminary[1]) * (direction[target] + excess)
    bias = _bias(many, spectrum, direction, weights) / share
    table = {"effective_instruments": weights.sum(axis=0), "bias": bias, "mse": variance + bias**2}
    return pd.DataFrame(table, index=pd.Index(alphas, name="alpha"))


def _bias(many: ManyInstruments, spectrum: Spectrum, direction: Array, weights: Array) -> Array:
    """The many-instrument bias of one coefficient, for each column of ``weights``."""
    start = many.preliminary[1]
    if only_peers_are_endogenous(many.design):
        responses = many.preliminary_feedback
        combined = sum(direction[j] * matrix for j, matrix in responses.items())
        return many.variance(start) * spectrum.traces(combined, weights)
    # The model does not say how these regressors depend on the errors, so the residuals must.
    noise = (many.X[:, many.first.endogenous] - many.fitted) @ direction[many.first.endogenous]
    df = many.design.nobs - many.projector.rank - many.space.rank
    return noise @ (many.y - many.X @ start) / df * weights.sum(axis=0)
