"""Link-specific spillovers on an unknown network, by self-tuning instrumental variables."""

from netmodels.models.stiv.model import UnknownNetworkSTIV

__all__ = ["UnknownNetworkSTIV"]
