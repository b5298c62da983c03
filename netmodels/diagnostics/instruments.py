"""Tests of an instrumental-variables fit: strength, validity and need."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np

from netmodels._checks import warn
from netmodels.covariance.independent import Covariance
from netmodels.diagnostics.table import Diagnostic
from netmodels.exceptions import (
    IdentificationError,
    InferenceWarning,
    InputError,
    WeakInstrumentWarning,
)
from netmodels.numerics.linear_gmm import LinearSystem


def instrument_strength(system: LinearSystem, column: int, covariance: Covariance | None) -> float:
    """The lower of the classical and the robust conditional first-stage F.

    The robust one can be costly, so it is skipped where the classical one leaves no doubt.
    """
    classical = system.first_stage_f(column)[0]
    if covariance is None or not 10 <= classical < 100:
        return classical
    robust = _or_nan(lambda own: system.first_stage_f(column, own)[0], covariance)
    return float(np.fmin(classical, robust))


def warn_if_weak(
    system: LinearSystem, notes: list[str], advice: str = "", covariance: Covariance | None = None
) -> None:
    """Warn of each endogenous regressor whose `instrument_strength` is below 10."""
    strengths = {
        system.names[j]: instrument_strength(system, j, covariance)
        for j in np.flatnonzero(system.endogenous).tolist()
    }
    weak = [f"{name} (F = {value:.2f})" for name, value in strengths.items() if not value >= 10]
    if weak:
        warn(
            f"Weak instruments: the first-stage F is below 10 for {', '.join(weak)}. Estimates "
            f"may be biased and intervals too narrow. {advice}".rstrip(),
            WeakInstrumentWarning,
            notes,
        )


def warn_if_many_moments(n_moments: int, covariance: Covariance, notes: list[str]) -> None:
    """Warn where two-step GMM estimates its weights from few clusters or periods."""
    if covariance.df is not None and covariance.df < 8 * n_moments:
        warn(
            f"Two-step GMM weights {n_moments} moments by a matrix from only {covariance.df + 1} "
            'clusters or periods, which makes its standard errors too small. Try method="2sls".',
            InferenceWarning,
            notes,
        )


def instrument_tests(
    system: LinearSystem, covariance: Covariance, criterion: float = np.nan
) -> Iterator[Diagnostic]:
    """First-stage F, Sargan's or Hansen's J, and Wu-Hausman, under the fit's covariance.

    ``criterion`` is Hansen's, if the fit was by two-step GMM. A statistic is NaN where the
    covariance that it needs is singular, as with fewer clusters than instruments.
    """
    columns = np.flatnonzero(system.endogenous).tolist()
    if not len(columns):
        return
    df_first = covariance.df or len(system.y) - system.absorbed - system.n_instruments
    kinds = [("First-stage F", False), ("Conditional first-stage F", True)]
    for label, conditional in kinds[: min(len(columns), 2)]:
        for j in columns:
            df = system.first_stage_f(j, None, conditional)[1]
            statistic = _or_nan(
                lambda own, j=j, c=conditional: system.first_stage_f(j, own, c)[0], covariance
            )
            null = f"The excluded instruments do not identify {system.names[j]}"
            yield Diagnostic.f(f"{label}: {system.names[j]}", null, statistic, df, df_first)
    surplus = system.n_instruments - len(system.names)
    if surplus:
        if np.isnan(criterion):
            criterion = _or_nan(lambda own: system.two_step(own).criterion, covariance)
        if covariance.clusters is None:
            criterion *= 1 - system.absorbed / len(system.y)
        name = "Sargan J" if covariance.homoskedastic else "Hansen J"
        yield Diagnostic.chi2(name, "Every instrument is valid", criterion, surplus)
    statistic = _or_nan(lambda own: _wu_hausman(system, own), covariance)
    df_denom = covariance.df or system.df_resid - len(columns)
    null = "The instrumented regressors are exogenous"
    yield Diagnostic.f("Wu-Hausman", null, statistic, len(columns), df_denom)


def _or_nan(statistic: Callable[..., float], covariance: Covariance) -> float:
    try:
        return statistic(copy.copy(covariance))  # a copy, as it may adapt its bandwidth
    except (InputError, IdentificationError, np.linalg.LinAlgError):
        return np.nan


def _wu_hausman(system: LinearSystem, covariance: Covariance) -> float:
    """The F test of the first-stage residuals, added to the equation."""
    controls = (system.X - system.basis @ system.ZX)[:, system.endogenous]
    k, q = len(system.names), controls.shape[1]
    lengths = np.linalg.norm(np.hstack([system.X, system.X[:, system.endogenous]]), axis=0)
    names = [*system.names, *["control"] * q]
    augmented = LinearSystem(system.y, np.hstack([system.X, controls]), names, lengths=lengths)
    augmented.df_resid -= system.absorbed
    estimate = augmented.two_stage(covariance)
    return float(
        estimate.params[k:] @ np.linalg.solve(estimate.cov[k:, k:], estimate.params[k:]) / q
    )
