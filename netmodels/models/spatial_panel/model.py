"""The spatial panel model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from netmodels._checks import choose
from netmodels.base.known_network import KnownNetworkModel, hidden_networks
from netmodels.formula.arrays import formula_from_arrays, network_names
from netmodels.formula.build import make_design
from netmodels.formula.namespace import capture
from netmodels.models.spatial_panel.known import SpatialPanelResults


class SpatialPanelGMM(KnownNetworkModel):
    """Peer effects in a panel.

    The model is ``y_t = a W_t y_t + X_t b + W_t X_t g + entity effects + time effects + u_t``,
    to which ``lag(y)`` and ``W(lag(y))`` may be added. Most users start with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The outcome, with one row for each entity and period.
    exog : array_like
        The covariates. As in statsmodels, no constant is added.
    networks : Network, or anything that `Network` takes
    entity_effects, time_effects : bool
    peer : bool
        Whether the model has the peer term ``W(y)``.
    contextual : bool, or list of names or positions
        The columns of ``exog`` that also enter through the network; True for all.
    entity, time, groups, error_network, normalize, missing
        As for `from_formula`, with ``entity``, ``time`` and ``groups`` given as arrays.

    References
    ----------
    Lee and Yu (2010, 2014); Hsieh, Lin and Patacchini (2019), section 4.1.

    Examples
    --------
    >>> import netmodels as nm
    >>> data, W = nm.datasets.load_munnell()
    >>> formula = "np.log(GSP) ~ np.log(EMP) + UNEMP + W(np.log(GSP)) + EntityEffects"
    >>> model = nm.SpatialPanelGMM.from_formula(formula, data, W, entity="ST_ABB", time="YR")
    >>> impacts = model.fit(method="2sls", cov_type="cluster").impacts()
    """

    _results_class = SpatialPanelResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        networks: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        peer: bool = True,
        contextual: bool | Sequence[Any] = False,
        groups: Any = None,
        error_network: Any = None,
        normalize: str | None = "row",
        missing: str = "drop",
    ) -> None:
        formula, data = formula_from_arrays(
            endog,
            exog,
            network_names(networks),
            peer=peer,
            contextual=contextual,
            entity_effects=entity_effects,
            time_effects=time_effects,
        )
        design = make_design(
            formula,
            data,
            networks,
            panel=True,
            entity=entity,
            time=time,
            groups=groups,
            normalize=normalize,
            missing=missing,
            hidden=hidden_networks(networks, error_network),
        )
        self._set_design(design)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        networks: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        groups: Any = None,
        error_network: Any = None,
        normalize: str | None = "row",
        missing: str = "drop",
        eval_env: Any = None,
    ) -> SpatialPanelGMM:
        """Create the model from a formula in which a network is a function.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + W(y) + W(x) + EntityEffects + TimeEffects"``. ``lag(y)`` is the
            entity's value one period earlier, and ``lag(y, 2)`` two. ``[x ~ z]`` marks another
            endogenous regressor, with its instruments.
        data : DataFrame
            One row for each entity and period. The panel may be unbalanced.
        networks : Network, or anything that `Network` takes; or a dict of them by name
            A lone network is called ``W``. ``{"W": {period: network}}`` gives one for each period.
        entity, time : str or array_like, optional
            By default, the two levels of the index.
        groups : str or array_like, optional
            With ``TimeEffects``, gives each group its own time effects. With no other effects,
            adds group fixed effects.
        error_network : network or str, optional
            A network along which errors are correlated, or its name in ``networks``. It adds
            the parameter ``error_lag``.
        normalize : {"row", None}
            Peers' averages, or with None their sums.
        missing : {"drop", "raise"}
            An entity with no complete row in a period leaves that period's network before it
            is normalised, with a warning.
        eval_env : int or dict, optional
            Where the formula's other names are found. By default, the caller's namespace.
        """
        design = make_design(
            formula,
            data,
            networks,
            capture(eval_env),
            panel=True,
            entity=entity,
            time=time,
            groups=groups,
            normalize=normalize,
            missing=missing,
            hidden=hidden_networks(networks, error_network),
        )
        return cls._from_design(design)

    def fit(
        self,
        method: str = "gmm",
        *,
        lags: int = 2,
        lag_vars: Sequence[str] | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        exact: bool = False,
        progress: bool = True,
    ) -> Any:
        """Estimate the model.

        Parameters
        ----------
        method : {"gmm", "2sls", "best-2sls", "ml", "ols"}
            "gmm" is two-step. With ``EntityEffects`` and a lag of the outcome, "gmm" and "2sls"
            use forward orthogonal deviations and lagged instruments. "best-2sls" and "ml" are
            for static models; "ols" is biased, and is for comparison.
        lags : int
            The highest power of the network in the instruments.
        lag_vars : list of str, optional
            The covariates that those powers are applied to. By default, all.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "network-hac", "HAC", "driscoll-kraay"}
            The default is "nonrobust"; for "gmm" it is "HC1" ("HC0" without fixed effects).
        cov_kwds : dict, optional
            For "cluster", ``groups`` (by default the entities) and ``use_correction``. For the
            last three, ``kernel`` and ``bandwidth``.
        exact : bool
            For "ml" on more than 2,500 rows: compute traces that are by default estimated closely.
        progress : bool
            Show a progress bar if the work takes more than a few seconds.
        """
        method = choose("method", method, ["gmm", "2sls", "best-2sls", "ml", "ols"])
        results = self._fit(method, lags, lag_vars, cov_type, cov_kwds, exact, progress)
        results._add_panel_notes()
        return results
