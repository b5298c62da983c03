"""Where every plot gets its axes."""

from __future__ import annotations

from typing import Any

from netmodels._lazy import require


def subplots(*args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """``pyplot.subplots`` with a layout that keeps labels inside the figure."""
    return require("matplotlib.pyplot").subplots(*args, layout="constrained", **kwargs)


def get_axes(ax: Any, figsize: tuple[float, float] = (6.4, 4.4)) -> tuple[Any, Any]:
    """The figure and axes to draw on: the user's ``ax``, or new ones."""
    return subplots(figsize=figsize) if ax is None else (ax.figure, ax)


def literal(label: Any) -> str:
    """A user's label as text that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
