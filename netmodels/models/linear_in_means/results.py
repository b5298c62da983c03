"""Results of the linear-in-means model."""

from __future__ import annotations

from netmodels.base.known_results import KnownNetworkResults


class LinearInMeansResults(KnownNetworkResults):
    """Results of `LinearInMeans.fit`."""

    _title = "Linear-in-Means Results"
