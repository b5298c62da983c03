"""The networks of a model, laid over the rows of its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import some, warn
from netmodels._typing import Array
from netmodels.exceptions import InputError, NetmodelsWarning
from netmodels.formula.rows import Rows, column_of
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

    def __init__(self, name: str, source: Source, rows: Rows, normalize: str | None) -> None:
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
            id(network): Alignment(network, rows.units, name)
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


def relabel_groups(source: Source, data: pd.DataFrame, node: Any, panel: bool) -> Source:
    """A network of groups whose labels are the data's row numbers, relabelled by ``node``.

    ``Network.from_groups(data["school"])`` takes its labels from the data's index. Matching
    those to ids that are also small integers would put pupils in the wrong schools.
    """
    if node is None or isinstance(source, dict) or source._series is None:
        return source
    (column, index_name, codes), nodes = source._series, source.nodes
    ids, index = as_index(column_of(data, node, "node")), as_index(data.index)
    if ids.equals(index) or index_name in ("node", str(node)):
        return source
    by_id, by_row = nodes.get_indexer(ids), nodes.get_indexer(index)

    def agrees(positions: Array) -> bool:
        own = pd.factorize(data[column])[0][positions >= 0]
        theirs = pd.factorize(codes[positions[positions >= 0]])[0]
        return bool(len(own) and np.array_equal(theirs, pd.factorize(own)[0]))

    ids_fit, rows_fit = (by_id >= 0).all(), (by_row >= 0).all() and ids.is_unique and not panel
    if column in data.columns:
        if agrees(by_id):
            return source
        rows_fit = rows_fit and agrees(by_row)
        ids_fit = ids_fit and not rows_fit
    remedy = (
        "Say which nodes the groups belong to, with Network.from_groups(groups, nodes=ids) and "
        "one entry for each node."
    )
    if rows_fit and not ids_fit:
        labels = np.array([f"row {label}" for label in nodes], dtype=object)
        labels[by_row] = ids
        relabelled = Network(source)
        relabelled._labels, relabelled._series = as_index(list(labels)), None
        return relabelled
    numbered = nodes.equals(pd.RangeIndex(len(nodes)))
    if numbered and not ids_fit and (by_id >= 0).any():
        raise InputError(f"The groups are indexed by row number, not by the node labels. {remedy}")
    if rows_fit:
        warn(
            f"The groups' index was taken to hold node labels, not rows. {remedy}", NetmodelsWarning
        )
    return source
