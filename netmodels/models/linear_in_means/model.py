"""The linear-in-means model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from netmodels._checks import choose
from netmodels.base.known_network import KnownNetworkModel, hidden_networks
from netmodels.base.problems import INSTRUMENT_NETWORK
from netmodels.formula.arrays import formula_from_arrays, network_names
from netmodels.formula.build import make_design
from netmodels.formula.namespace import capture
from netmodels.models.linear_in_means.results import LinearInMeansResults


class LinearInMeans(KnownNetworkModel):
    """Peer effects in a cross-section, on a known network or within groups.

    The model is ``y = a W y + X b + W X g + group effects + u``, where ``u = c M u + e`` if
    there is an error network M. Most users start with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like
        The covariates. As in statsmodels, no constant is added.
    networks : Network, or anything that `Network` takes
    peer : bool
        Whether the model has the peer term ``W(y)``.
    contextual : bool, or list of names or positions
        The columns of ``exog`` that also enter through the network; True for all.
    node, groups, error_network, instrument_network, normalize, missing
        As for `from_formula`, with ``node`` and ``groups`` given as arrays.

    References
    ----------
    Bramoullé, Djebbari and Fortin (2009); Lee (2003, 2007); Lee, Liu and Lin (2010);
    Kelejian and Prucha (2010); Estrada (2022), chapter 1.

    Examples
    --------
    >>> import netmodels as nm
    >>> data, W = nm.datasets.load_columbus()
    >>> model = nm.LinearInMeans.from_formula("CRIME ~ INC + HOVAL + W(CRIME)", data, W, node="id")
    >>> print(model.fit(method="ml").params["W(CRIME)"].round(3))
    0.423
    """

    _results_class = LinearInMeansResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        networks: Any,
        *,
        peer: bool = True,
        contextual: bool | Sequence[Any] = False,
        node: Any = None,
        groups: Any = None,
        error_network: Any = None,
        instrument_network: Any = None,
        normalize: str | None = "row",
        missing: str = "drop",
    ) -> None:
        names = network_names(networks)
        formula, data = formula_from_arrays(endog, exog, names, peer=peer, contextual=contextual)
        hidden = hidden_networks(networks, error_network, instrument_network)
        options = {"node": node, "groups": groups, "normalize": normalize, "missing": missing}
        self._set_design(make_design(formula, data, networks, hidden=hidden, **options))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        networks: Any = None,
        *,
        node: Any = None,
        groups: Any = None,
        error_network: Any = None,
        instrument_network: Any = None,
        normalize: str | None = "row",
        missing: str = "drop",
        eval_env: Any = None,
    ) -> LinearInMeans:
        """Create the model from a formula in which a network is a function.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + W(y) + W(x)"``. ``[x ~ z1 + z2]`` marks another endogenous
            regressor, with its instruments.
        data : DataFrame
            One row for each node.
        networks : Network, or anything that `Network` takes; or a dict of them by name
            A lone network is called ``W``.
        node : str or array_like, optional
            The node labels. By default, the index.
        groups : str or array_like, optional
            Groups whose fixed effects are removed. They replace the intercept.
        error_network : network or str, optional
            A network along which errors are correlated, or its name in ``networks``. It adds
            the parameter ``error_lag``.
        instrument_network : network or str, optional
            An exogenous network whose lags instrument every network term, for when people
            chose their own peers.
        normalize : {"row", None}
            Peers' averages, or with None their sums: the local-aggregate model.
        missing : {"drop", "raise"}
            A dropped row's node leaves the network before it is normalised, with a warning.
        eval_env : int or dict, optional
            Where the formula's other names are found. By default, the caller's namespace.
        """
        hidden = hidden_networks(networks, error_network, instrument_network)
        options = {"node": node, "groups": groups, "normalize": normalize, "missing": missing}
        design = make_design(formula, data, networks, capture(eval_env), hidden=hidden, **options)
        return cls._from_design(design)

    def fit(
        self,
        method: str | None = None,
        *,
        lags: int = 2,
        lag_vars: Sequence[str] | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        exact: bool = False,
        progress: bool = True,
    ) -> LinearInMeansResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"2sls", "best-2sls", "gmm", "ml", "ols"}
            The default is "2sls", or "gmm" with an instrument network. "best-2sls" uses the
            expected peer term as its instrument; "gmm" is two-step; "ml" assumes independent
            errors of one variance; "ols" is biased, and is for comparison.
        lags : int
            The highest power of the network in the instruments.
        lag_vars : list of str, optional
            The covariates that those powers are applied to. By default, all.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "network-hac"}
            The default is "nonrobust". For "gmm" it is "HC0" ("HC1" with group effects), and
            with an instrument network "network-hac".
        cov_kwds : dict, optional
            For "cluster", ``groups`` (by default the model's, or else the network's connected
            components) and ``use_correction``. For "network-hac", ``kernel`` ("parzen",
            "bartlett", "tukey-hanning" or "truncated") and ``bandwidth``.
        exact : bool
            For "ml" where more than 2,500 nodes are connected: compute traces that are by
            default estimated closely. It takes time quadratic in the nodes.
        progress : bool
            Show a progress bar if the work takes more than a few seconds.
        """
        default = "gmm" if INSTRUMENT_NETWORK in self._design.operators else "2sls"
        method = choose("method", method or default, ["2sls", "best-2sls", "gmm", "ml", "ols"])
        return self._fit(method, lags, lag_vars, cov_type, cov_kwds, exact, progress)
