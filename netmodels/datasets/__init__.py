"""Real data with networks, for examples."""

from __future__ import annotations

from importlib import resources as _resources

import pandas as _pd

from netmodels.network.core import Network as _Network

__all__ = ["load_columbus", "load_munnell"]


def _read(name: str) -> _pd.DataFrame:
    with (_resources.files(__name__) / name).open("rb") as file:
        return _pd.read_csv(file)


def load_columbus() -> tuple[_pd.DataFrame, _Network]:
    """Crime in 49 neighbourhoods of Columbus, Ohio, in 1980 (Anselin 1988, through libpysal).

    Returns
    -------
    data : DataFrame
        ``id``; ``CRIME``, burglaries and vehicle thefts per thousand households; ``INC``,
        household income, and ``HOVAL``, house value, in thousands of dollars. The index
        repeats ``id``.
    network : Network
        Which neighbourhoods touch, labelled by ``id``.
    """
    data = _read("columbus.csv")
    data.index = data["id"].to_numpy()
    return data, _Network.from_edges(_read("columbus_edges.csv"))


def load_munnell() -> tuple[_pd.DataFrame, _Network]:
    """Output and capital of 48 US states, 1970-1986 (Munnell 1990, through linearmodels).

    Returns
    -------
    data : DataFrame
        ``STATE``, ``ST_ABB``, ``YR``; ``GSP``, gross state product; ``P_CAP``, public capital,
        which is ``HWY`` plus ``WATER`` plus ``UTIL``; ``PC``, private capital; ``EMP``,
        employment; ``UNEMP``, the unemployment rate.
    network : Network
        Which states share a border (from libpysal), labelled by ``ST_ABB``.
    """
    from linearmodels.datasets import munnell

    return munnell.load(), _Network.from_edges(_read("us_borders.csv"))
