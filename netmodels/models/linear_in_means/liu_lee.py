"""2SLS with group centralities as instruments, and its bias correction (Liu and Lee 2010)."""

from __future__ import annotations

from typing import Any

import numpy as np

from netmodels._checks import warn
from netmodels._typing import Array
from netmodels.covariance.independent import Covariance
from netmodels.exceptions import InferenceWarning, InputError
from netmodels.models.linear_in_means.instruments import only_peers_are_endogenous, peer_terms
from netmodels.models.linear_in_means.many import ManyInstruments, warn_if_weak
from netmodels.models.linear_in_means.results import MomentResults
from netmodels.numerics.linear_gmm import Estimate


def fit_two_stage(
    many: ManyInstruments, cov_type: str | None, cov_kwds: Any, progress: bool
) -> MomentResults:
    """2SLS with all the instruments."""
    covariance, notes = many.covariance(cov_type, cov_kwds, progress)
    estimate = many.full.two_stage(covariance)
    warn_if_weak(
        many,
        notes,
        'Estimates are biased towards OLS, which method="bias-corrected" and fit_regularized() '
        "reduce, and intervals may be too narrow.",
    )
    return many.results(MomentResults, "2sls", estimate, covariance, notes)


def fit_bias_corrected(
    many: ManyInstruments, cov_type: str | None, cov_kwds: Any, progress: bool
) -> MomentResults:
    """2SLS less an estimate of its many-instrument bias."""
    if not only_peers_are_endogenous(many.design):
        raise InputError(
            'method="bias-corrected" needs exogenous covariates and an exogenous network, since '
            "it works the bias out from the peer effect alone. Use fit_regularized()."
        )
    covariance, notes = many.covariance(cov_type, cov_kwds, progress)
    if not covariance.homoskedastic:
        warn(
            "The bias correction assumes independent errors of one variance, whatever cov_type "
            "is. Under other errors some bias remains.",
            InferenceWarning,
            notes,
        )
    warn_if_weak(many, notes, "The correction removes the leading bias only.")
    estimate = corrected(many, covariance)
    return many.results(MomentResults, "bias-corrected", estimate, covariance, notes)


def corrected(many: ManyInstruments, covariance: Covariance) -> Estimate:
    """The corrected estimate, with a covariance that allows for the correction's own error."""
    system, (source, start) = many.full, many.preliminary
    bias, slopes, spread = _bias(many, start)
    bread = np.linalg.inv(system.ZX)  # the system is just identified
    params = bread @ (system.Zy - bread.T @ bias)
    resid = many.y - many.X @ params

    # The estimate's error is linear in the errors, directly and through the preliminary estimate.
    inverse = bread @ bread.T
    through = np.linalg.pinv(source.ZX / many.lengths).T / many.lengths @ slopes.T @ inverse
    influence = system.basis @ bread.T - many.projector(source.basis @ through)
    cov = covariance.meat(influence, resid) * covariance.factor(len(params))
    cov += inverse @ spread @ inverse * many.variance(params) ** 2
    return Estimate(params, (cov + cov.T) / 2, resid)


def _bias(many: ManyInstruments, start: Array) -> tuple[Array, Array, Array]:
    """The expectation of the 2SLS moments at the truth, and its slopes in the coefficients.

    The third matrix is the part of the moments' covariance that a sandwich leaves out, for
    errors of variance 1 (Bekker 1994).
    """
    k, sigma2, compressed = len(start), many.variance(start), many.preliminary_feedback
    peers = list(compressed)
    traces, slopes, spread = np.zeros(k), np.zeros((k, k)), np.zeros((k, k))
    traces[peers] = [matrix.trace() for matrix in compressed.values()]
    for j, term in peer_terms(many.design).items():
        step = 1e-6 / term.norm()
        moved = many.feedback(start + step * np.eye(k)[j])
        slopes[peers, j] = sigma2 * ([m.trace() for m in moved.values()] - traces[peers]) / step
        spread[peers, j] = [m.multiply(compressed[j].T).sum() for m in compressed.values()]
    slopes -= np.outer(traces, 2 * (many.y - many.X @ start) @ many.X / many.full.df_resid)
    values, vectors = np.linalg.eigh(spread)
    return sigma2 * traces, slopes, vectors * values.clip(0) @ vectors.T
