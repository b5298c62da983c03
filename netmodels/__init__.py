"""Peer effects and spillovers for statsmodels: a network is a function in the formula.

The names in ``__all__`` here, in ``netmodels.datasets`` and in ``netmodels.simulate``
are public. Everything else is private.
"""

from netmodels._lazy import lazy_exports as _lazy_exports

__version__ = "0.1.0"

_HOMES = {
    "ActorOrientedModel": ".models.actor_oriented",
    "ConvergenceWarning": ".exceptions",
    "DroppedDataWarning": ".exceptions",
    "ERGM": ".models.ergm",
    "EndogenousNetworkLIM": ".models.endogenous",
    "IdentificationError": ".exceptions",
    "IdentificationWarning": ".exceptions",
    "InferenceWarning": ".exceptions",
    "InputError": ".exceptions",
    "LinearInMeans": ".models.linear_in_means",
    "MultilayerLIM": ".models.multilayer",
    "NetmodelsWarning": ".exceptions",
    "Network": ".network.core",
    "NetworkFormation": ".models.formation",
    "SizeError": ".exceptions",
    "SizeWarning": ".exceptions",
    "SpatialPanelGMM": ".models.spatial_panel",
    "StabilityWarning": ".exceptions",
    "UnknownNetworkSTIV": ".models.stiv",
    "WeakInstrumentWarning": ".exceptions",
    "check_identification": ".diagnostics.identification",
    "check_link_identification": ".diagnostics.link_identification",
    "datasets": ".datasets",
    "load": ".base.storage",
    "louvain_groups": ".network.communities",
    "multilayer_distances": ".network.multilayer",
    "read_network": ".network.reading",
    "simulate": ".simulate",
    "split_network": ".network.split",
    "tetrad_census": ".network.tetrads",
    "valid_pairs": ".network.multilayer",
}

__all__ = sorted(_HOMES)
__getattr__ = _lazy_exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
