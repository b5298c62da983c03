"""Peer effects on a network that people chose."""

from netmodels.models.endogenous.model import EndogenousNetworkLIM

__all__ = ["EndogenousNetworkLIM"]
