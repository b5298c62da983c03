"""Who links to whom."""

from netmodels.models.formation.model import NetworkFormation

__all__ = ["NetworkFormation"]
