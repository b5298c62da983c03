"""The networks of a model, laid over the rows of its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import some, warn
from netmodels._typing import Array
from netmodels.exceptions import InputError, NetmodelsWarning
from netmodels.formula.rows import Rows
from netmodels.network.align import Alignment
from netmodels.network.core import Network, as_network
from netmodels.network.labels import as_index, factorize, match_spellings
from netmodels.numerics.operator import Operator

# One network, or a network for each period.
Source = Network | dict[Any, Network]


def as_source(given: Any) -> Source:
    """A user's network, or dict of networks by period, converted."""
    if not isinstance(given, Mapping):
        return as_network(given)
    converted = {id(network): as_network(network) for network in given.values()}
    return {period: converted[id(network)] for period, network in given.items()}


def named_sources(networks: Any) -> dict[str, Source]:
    """``networks=`` as a dict by name. A lone network is called W."""
    if networks is None:
        return {}
    named = networks if isinstance(networks, Mapping) else {"W": networks}
    return {name: as_source(given) for name, given in named.items()}


def has_labels(source: Source) -> bool:
    """Whether rows meet this network by label."""
    return any(n._labels is not None for n in _networks(source))


def _networks(source: Source) -> list[Network]:
    return list(source.values()) if isinstance(source, dict) else [source]


class Layer:
    """One named network over the rows of the data; in a panel, block-diagonal by period."""

    def __init__(
        self, name: str, source: Source, rows: Rows, data: pd.DataFrame, normalize: str | None
    ) -> None:
        self.name, self.rows, self.normalize = name, rows, normalize
        self._by_period: list[Network | None]
        if not isinstance(source, dict):
            self._by_period = [source] * (1 if rows.periods is None else len(rows.periods))
        elif rows.periods is None:
            raise InputError(
                f"Network {name!r} is a dict of networks by period, which needs a panel model."
            )
        else:
            found = match_spellings(as_index(source.keys()), rows.periods)
            self._by_period = [[*source.values(), None][position] for position in found]
        self._alignments = {
            id(network): Alignment(network, _labels_for(network, rows, data), name)
            for network in _networks(source)
            if any(network is used for used in self._by_period)
        }
        appearance = pd.unique(rows.unit)
        if not has_labels(source) and (np.diff(appearance) < 0).any():
            warn(
                f"Network {name!r} has no labels, so its rows are taken to be the entities in "
                f"sorted order ({some(rows.units, 3)}), which is not their order in the data. "
                "Label it with Network(matrix, nodes=...).",
                NetmodelsWarning,
            )

    def covers(self) -> Array:
        """Which rows lie in a period that has a network."""
        return np.array([network is not None for network in self._by_period])[self.rows.period]

    def _blocks(self, sample: Array) -> list[tuple[Alignment, Array]]:
        """For rows in sorted order, each period's alignment and units."""
        periods, starts = np.unique(self.rows.period[sample], return_index=True)
        lacking = [period for period in periods if self._by_period[period] is None]
        if lacking and self.rows.periods is not None:
            raise InputError(
                f"Network {self.name!r} is given by period, but has none for "
                f"{some(self.rows.periods[lacking])}. Add those periods, or drop their rows."
            )
        units = np.split(self.rows.unit[sample], starts[1:])
        return [(self._alignments[id(self._by_period[p])], u) for p, u in zip(periods, units)]

    def operator(self, sample: Array) -> tuple[Operator, bool]:
        """The normalised matrix among ``sample``, and whether all its periods are alike."""
        made: dict[tuple[int, bytes], Operator] = {}
        blocks = []
        for alignment, units in self._blocks(sample):
            key = (id(alignment), units.tobytes())
            if key not in made:
                made[key] = alignment.operator(units, self.normalize)
            blocks.append(made[key])
        first = blocks[0]
        alike = len({units for _, units in made}) == 1 and all(
            block is first or block.equals(first) for block in made.values()
        )
        return Operator.block_diagonal(blocks), alike

    def dropped(self, sample: Array) -> pd.Index:
        """The nodes that leave the network in at least one period of ``sample``."""
        first, *rest = [alignment.dropped(units) for alignment, units in self._blocks(sample)]
        return factorize(first.append(rest))[1]


def _labels_for(network: Network, rows: Rows, data: pd.DataFrame) -> pd.Index:
    """The labels by which rows meet this network.

    ``Network.from_groups(data["school"])`` is labelled by the data's index, whatever
    ``node=`` says, and is recognised by grouping the rows exactly as that column does.
    """
    groups, nodes = network._groups, network._labels
    if groups is None or nodes is None or rows.periods is not None:
        return rows.units
    if network._column not in data.columns or not data.index.is_unique:
        return rows.units
    index = as_index(data.index)
    positions = nodes.get_indexer(index)
    column = pd.factorize(data[network._column])[0]
    same = (positions >= 0).all() and np.array_equal(
        pd.factorize(groups[positions])[0], pd.factorize(column)[0]
    )
    return index if same else rows.units
