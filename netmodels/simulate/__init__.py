"""Data with known parameters, and a runner for Monte Carlo studies."""

from netmodels._lazy import lazy_exports as _lazy_exports

_HOMES = {
    "dynamic_network_panel": ".dynamic_selection",
    "endogenous_network": ".selection",
    "linear_in_means": ".outcomes",
    "link_specific_panel": ".link_specific",
    "monte_carlo": ".runner",
    "multilayer": ".layers",
    "party_network": ".unknown_designs",
    "random_network": ".networks",
    "spatial_panel": ".outcomes",
}

__all__ = sorted(_HOMES)
__getattr__ = _lazy_exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
