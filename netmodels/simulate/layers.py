"""Outcomes on several self-selected networks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netmodels._parallel import Seed
from netmodels._typing import Array
from netmodels.exceptions import InputError
from netmodels.network.core import Network
from netmodels.numerics.impacts import combine
from netmodels.numerics.operator import Operator
from netmodels.numerics.resolvent import Resolvent
from netmodels.simulate.networks import random_network


def multilayer(
    n_nodes: int,
    layers: Sequence[str] = ("work", "kin"),
    *,
    mean_degree: float | Sequence[float] = 2.0,
    peer: float | Sequence[float] = 0.3,
    own: float = 1.0,
    contextual: float | Sequence[float] = 1.0,
    intercept: float = 1.0,
    similarity: float = 1.0,
    selection: float = 0.7,
    directed: bool = False,
    rng: Seed = None,
) -> tuple[pd.DataFrame, dict[str, Network]]:
    """Draw ``y ~ x + work(y + x) + kin(y + x)`` on layers whose links are tied to the errors.

    The layers are independent Erdős-Rényi graphs, and enter row-normalised. Each ordered pair
    (i, j) with a link in any layer has a shock that enters both i's error and j's covariate,
    so peers' covariates are endogenous, while those of nodes further away are not.

    Parameters
    ----------
    n_nodes : int
    layers : sequence of str
        The layers' names.
    mean_degree, peer, contextual : float, or one for each layer
        The expected number of peers, and the coefficients of a layer's ``y`` and ``x``.
    own, intercept : float
    similarity : float
        The exogenous part of ``x`` is a node's own standard normal trait, plus this times the sum
        of its peers'. It is what lets distant nodes' covariates instrument the contextual terms.
    selection : float
        The standard deviation of a pair's shock. With 0 the layers are exogenous.
    directed : bool
    rng : int or Generator, optional

    Returns
    -------
    data : DataFrame
        Indexed by node, with ``y`` and ``x``.
    networks : dict of Network
    """
    names = [layers] if isinstance(layers, str) else list(layers)
    if not names or len(set(names)) < len(names):
        raise InputError(f"layers needs one or more distinct names; got {names!r}.")
    degrees = _for_each_layer("mean_degree", mean_degree, names)
    peers = _for_each_layer("peer", peer, names)
    contexts = _for_each_layer("contextual", contextual, names)
    if not abs(peers).sum() < 1:
        raise InputError(
            f"The peer effects' sizes sum to {abs(peers).sum():g}, which may be explosive. Keep "
            "the sum below 1."
        )
    if not (0 <= selection < np.inf and np.isfinite([own, intercept, similarity, *contexts]).all()):
        raise InputError("The coefficients must be finite, and selection must not be negative.")
    generator = np.random.default_rng(rng)
    networks = {
        name: random_network(n_nodes, degree, directed=directed, rng=generator)
        for name, degree in zip(names, degrees)
    }
    operators = [Operator(network.to_sparse("row")) for network in networks.values()]
    linked = (combine(np.ones(len(names)), operators, n_nodes).links != 0).astype(float)
    sources, targets = linked.nonzero()
    shocks = selection * generator.standard_normal(len(sources))
    traits = generator.standard_normal(n_nodes)
    x = traits + similarity * (linked @ traits) + np.bincount(targets, shocks, n_nodes)
    errors = generator.standard_normal(n_nodes) + np.bincount(sources, shocks, n_nodes)
    given = intercept + own * x + combine(contexts, operators, n_nodes) @ x + errors
    y = Resolvent(combine(peers, operators, n_nodes))(given)
    return pd.DataFrame({"y": y, "x": x}), networks


def _for_each_layer(option: str, value: float | Sequence[float], names: list[str]) -> Array:
    if np.shape(value) not in [(), (len(names),)]:
        raise InputError(f"{option} needs one number, or one for each of the {len(names)} layers.")
    return np.broadcast_to(np.asarray(value, dtype=float), len(names))
