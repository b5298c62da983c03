"""The stochastic actor-oriented model."""

from netmodels.models.actor_oriented.model import ActorOrientedModel

__all__ = ["ActorOrientedModel"]
