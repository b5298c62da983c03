"""Peer effects on one known network."""

from netmodels.models.linear_in_means.model import LinearInMeans

__all__ = ["LinearInMeans"]
