"""Exponential random graph models."""

from netmodels.models.ergm.model import ERGM

__all__ = ["ERGM"]
