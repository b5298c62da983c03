"""Moment estimation with fixed effects and network-correlated errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netmodels._typing import Array
from netmodels.numerics.error_lag import ErrorMoments, minimise
from netmodels.numerics.linear_gmm import Estimate, LinearSystem
from netmodels.numerics.operator import Operator
from netmodels.numerics.projector import Projector
from netmodels.numerics.resolvent import stable_range


@dataclass
class IVProblem:
    """``y = X b + effects + u``, where ``u = error_lag * error_network @ u + e``."""

    y: Array
    X: Array
    names: list[str]
    endogenous: Array
    excluded: Array
    projector: Projector
    effects: str = ""  # what messages call the effects
    error_network: Operator | None = None
    lengths: Array | None = None  # of X's columns and the instruments', before any transform

    def system(self, error_lag: float = 0.0) -> LinearSystem:
        """The linear system after filtering every variable and removing the effects."""
        arrays, projector = [self.y, self.X, self.excluded], self.projector
        if self.error_network is not None and error_lag:
            arrays = [values - error_lag * (self.error_network @ values) for values in arrays]
            projector = projector.filtered(self.error_network, error_lag)
        y, X, excluded = arrays
        return LinearSystem(
            y, X, self.names, self.endogenous, excluded, projector, self.effects, self.lengths
        )


@dataclass
class ErrorLag:
    """An estimate of the errors' autocorrelation, and what its variance depends on."""

    value: float
    bound: float
    moments: ErrorMoments
    weights: Array  # the estimate's error is -weights @ moments
    unit_variance: Array

    def extend(self, system: LinearSystem, estimate: Estimate, covariance: Any) -> Estimate:
        """The estimate with this parameter added last."""
        white = estimate.resid
        if covariance.homoskedastic:
            variance = self.unit_variance * (white @ white / system.df_resid) ** 2
        else:
            variance = self.moments.variance(white, covariance.clusters)
        through = -self.weights @ _slopes(self.moments, system, white)
        transform = np.vstack([np.eye(len(through)), through])
        cov = transform @ estimate.cov @ transform.T
        cov[-1, -1] += self.weights @ variance @ self.weights
        return Estimate(np.append(estimate.params, self.value), cov, white, estimate.criterion)


def estimate_error_lag(problem: IVProblem) -> ErrorLag:
    """Two rounds of 2SLS and quadratic moments, the second efficiently weighted."""
    network = problem.error_network
    assert network is not None
    bound = stable_range(network)
    moments = ErrorMoments(network, problem.projector)
    variance = moments.variance()
    moments.check_informative(variance)
    resid = problem.y - problem.X @ problem.system().two_stage().params
    scale = resid.std()  # keeps the polynomials' coefficients near 1 in any units
    weight = _inverse(variance)
    value = minimise(moments.polynomials(resid / scale, bound), weight, bound)

    system = problem.system(value)
    estimate = system.two_stage()
    if not problem.projector.is_invariant(network):
        moments = ErrorMoments(network, problem.projector, value)
        variance = moments.variance()
    slopes = _slopes(moments, system, estimate.resid)
    sigma2 = estimate.resid @ estimate.resid / system.df_resid
    weight = _inverse(variance + slopes @ estimate.cov @ slopes.T / sigma2**2)
    polynomials = moments.polynomials((problem.y - problem.X @ estimate.params) / scale, bound)
    value = minimise(polynomials, weight, bound)
    gradient = np.array([moment.deriv()(value) for moment in polynomials]) * scale**2
    weights = weight @ gradient / (gradient @ weight @ gradient)
    return ErrorLag(value, bound, moments, weights, variance)


def _slopes(moments: ErrorMoments, system: LinearSystem, white: Array) -> Array:
    """The moments' derivatives in the coefficients."""
    return -2 * np.array(moments.apply(white)) @ system.X


def _inverse(variance: Array) -> Array:
    """A generalised inverse, since on some networks the two moments are one."""
    scale = np.sqrt(np.diag(variance).clip(0))
    scale = np.where(scale > 1e-7 * scale.max(), scale, np.inf)
    outer = np.outer(scale, scale)
    return np.linalg.pinv(variance / outer, 1e-8, hermitian=True) / outer
