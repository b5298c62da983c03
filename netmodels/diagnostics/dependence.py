"""Tests for network dependence in residuals: Moran's I and the LM tests.

With fixed effects, each statistic is centred and scaled on the range of the projector J that
removes them. Without, they are the textbook ones (Cliff and Ord 1972; Anselin, Bera, Florax
and Yoon 1996; Anselin and Kelejian 1997).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netmodels._typing import Array
from netmodels.diagnostics.table import Diagnostic
from netmodels.numerics.linear_gmm import LinearSystem
from netmodels.numerics.operator import Operator
from netmodels.numerics.probes import inner
from netmodels.numerics.projector import Projector

_NO_CORRELATION = "The errors are not correlated across links"


class DependenceTests:
    """The tests for one network, and one set of fixed effects."""

    def __init__(self, network: Operator, projector: Projector) -> None:
        self.network, self.projector = network, projector
        self.symmetric = symmetric = (network + network.T) * 0.5
        self.df = network.n - projector.rank
        # The traces of J S and of J S J S, for the symmetric part S of the network.
        self.first, self.second = 0.0, symmetric.trace_with(symmetric)
        if projector.rank:
            for left, right in projector.factor_pairs(projector.probes([network])):
                image = symmetric @ right
                self.first -= inner(left, image)
                self.second -= inner(symmetric @ left, image + projector(image))
        self.variance = 2 * (self.second - self.first**2 / self.df)
        self.informative = self.variance > 1e-9 * symmetric.trace_with(symmetric) > 0

    def _moran(self, ratio: float, z: float, suffix: str) -> Iterator[Diagnostic]:
        scale = self.network.n / self.network.row_sums().sum()
        yield Diagnostic.normal(f"Moran's I{suffix}", _NO_CORRELATION, scale * ratio, z)
        yield Diagnostic.normal(f"Moran's I z-score{suffix}", _NO_CORRELATION, z, z)

    def moran_ols(self, system: LinearSystem, suffix: str = "") -> Iterator[Diagnostic]:
        """Moran's I of OLS residuals, with its exact mean and variance under normality."""
        resid, basis = system.two_stage().resid, system.basis
        image = self.projector(self.symmetric @ basis)
        core = basis.T @ image
        first = self.first - np.trace(core)
        second = self.second - 2 * inner(image, image) + inner(core, core)
        df = system.df_resid
        ratio = resid @ (self.network @ resid) / (resid @ resid)
        variance = (2 * second + first**2) / (df * (df + 2)) - (first / df) ** 2
        yield from self._moran(ratio, (ratio - first / df) / np.sqrt(variance), suffix)

    def moran_iv(self, system: LinearSystem) -> Iterator[Diagnostic]:
        """Moran's I of 2SLS residuals, allowing for the estimated peer effect."""
        estimate = system.two_stage()
        resid = estimate.resid
        image = self.symmetric @ resid - self.first / self.df * resid
        slopes = 2 * image @ system.X
        variance = self.variance * (resid @ resid / self.df) ** 2 + slopes @ estimate.cov @ slopes
        ratio = resid @ (self.network @ resid) / (resid @ resid)
        yield from self._moran(ratio, resid @ image / np.sqrt(variance), "")

    def lagrange_multipliers(self, system: LinearSystem, y: Array) -> Iterator[Diagnostic]:
        """Whether an OLS fit of ``y`` lacks a peer effect, correlated errors, or both."""
        resid, basis = system.two_stage().resid, system.basis
        sigma2 = resid @ resid / self.df
        error = resid @ (self.network @ resid) / sigma2 - self.first
        lag = resid @ (self.network @ y) / sigma2 - self.first
        lagged_fit = self.network @ (y - resid)
        outside = self.projector(lagged_fit)
        outside = outside - basis @ (basis.T @ outside)
        signal = outside @ outside / sigma2
        total = signal + self.variance
        no_lag, no_error = "There is no peer effect", "There is no error correlation"
        yield Diagnostic.chi2("LM lag", no_lag, lag**2 / total, 1)
        yield Diagnostic.chi2("LM error", no_error, error**2 / self.variance, 1)
        if outside @ outside > 1e-18 * (lagged_fit @ lagged_fit):  # else they cannot be told apart
            share = self.variance / total
            robust_lag = (lag - error) ** 2 / signal
            robust_error = (error - share * lag) ** 2 / (self.variance * (1 - share))
            yield Diagnostic.chi2("Robust LM lag", f"{no_lag}, whatever the errors", robust_lag, 1)
            yield Diagnostic.chi2(
                "Robust LM error", f"{no_error}, whatever the peer effect", robust_error, 1
            )
            yield Diagnostic.chi2(
                "LM lag and error", "There is neither", robust_lag + error**2 / self.variance, 2
            )
