"""Covariances for panels whose errors are correlated over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import warn
from netmodels._typing import Array
from netmodels.covariance.independent import Covariance
from netmodels.covariance.kernels import check_bandwidth, kernel_name, kernel_weights
from netmodels.exceptions import InferenceWarning, InputError
from netmodels.numerics.operator import indicator


class PanelHAC(Covariance):
    """Newey and West's estimator within each entity, with entities independent.

    ``bandwidth`` is the longest lag that has weight, as in linearmodels and as ``maxlags`` is
    in statsmodels. Lags follow ``ticks``, so a gap in time is not closed up.
    """

    name = "HAC"

    def __init__(
        self, units: Array, ticks: Array, absorbed: int, kernel: str, bandwidth: float | None
    ) -> None:
        super().__init__(len(units), absorbed)
        self.units, self.ticks = units, ticks
        self.clusters = np.unique(units, return_inverse=True)[1]
        self.n_periods = len(np.unique(ticks))
        if (np.diff(np.unique(ticks)) > 1).sum() > (self.n_periods - 1) / 2:
            raise InputError(
                f"The time labels are unevenly spaced, so most periods have no lag for {self.name} "
                'to use. Number the periods, or use dates, or cov_type="cluster".'
            )
        self.kernel = kernel_name(kernel, ("bartlett", "parzen"))
        rule = 4 * (self.n_periods / 100) ** (2 / 9)
        self.bandwidth = int(rule if bandwidth is None else check_bandwidth(bandwidth))

    @property
    def label(self) -> str:
        return f"{self.name} ({self.kernel} kernel, bandwidth {self.bandwidth})"

    @property
    def settings(self) -> dict[str, Any]:
        return {"kernel": self.kernel, "bandwidth": self.bandwidth}

    def of_scores(self, scores: Array) -> Array:
        return self._newey_west(scores, self.units, self.ticks)

    def _newey_west(self, scores: Array, units: Array, ticks: Array) -> Array:
        stride = units.max() + 1
        keys = pd.Index(ticks * stride + units)
        total = scores.T @ scores
        weights = kernel_weights(self.kernel, self.bandwidth + 1, int(np.ptp(ticks)))
        for lag, weight in enumerate(weights[1:], 1):
            earlier = keys.get_indexer(keys - lag * stride)
            product = scores[earlier >= 0].T @ scores[earlier[earlier >= 0]]
            total += weight * (product + product.T)
        return total


class DriscollKraay(PanelHAC):
    """Newey and West's estimator on each period's sum: any dependence across entities."""

    name = "driscoll-kraay"
    use_t = True

    def __init__(
        self, units: Array, ticks: Array, absorbed: int, kernel: str, bandwidth: float | None
    ) -> None:
        super().__init__(units, ticks, absorbed, kernel, bandwidth)
        self.times, self.clusters = np.unique(ticks, return_inverse=True)
        self.df = self.n_periods - 1
        if self.n_periods < 3:
            raise InputError('Driscoll-Kraay needs many periods. Use cov_type="cluster".')

    def of_scores(self, scores: Array) -> Array:
        assert self.clusters is not None
        sums = indicator(self.clusters).T @ scores
        return self._newey_west(sums, np.zeros_like(self.times), self.times)

    def remarks(self, notes: list[str]) -> None:
        if self.n_periods < 15:
            warn(
                f"Driscoll-Kraay standard errors rest on only {self.n_periods} periods, and are "
                "too small in so short a panel.",
                InferenceWarning,
                notes,
            )
