"""The one place where rows of data meet the nodes of a network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import count, some, warn
from netmodels._typing import Array
from netmodels.exceptions import DroppedDataWarning, InputError
from netmodels.network.core import Network
from netmodels.network.labels import describe, match_spellings
from netmodels.numerics.operator import Operator


class Alignment:
    """A network matched to a list of distinct labels.

    Parameters
    ----------
    network : Network
    labels : Index
        Every unit in the data, including those that will be dropped for missing values. An
        unlabelled network is taken to be in this order.
    name : str
        What messages call the network.

    Attributes
    ----------
    positions : ndarray
        Each label's node, or -1 for a label that the network lacks, which is isolated.
    """

    def __init__(self, network: Network, labels: pd.Index, name: str = "W") -> None:
        self.network, self.labels, self.name = network, labels, name
        nodes = network._labels
        if nodes is None:
            if network.n_nodes != len(labels):
                raise InputError(
                    f"Network {name!r} has no labels, so it goes by position, but its size is "
                    f"{network.n_nodes:,} and the data have {len(labels):,} units. Make the "
                    "sizes agree, or label the matrix with Network(matrix, nodes=...)."
                )
            self.positions = np.arange(len(labels))
            return
        loose = network._from_file
        self.positions = match_spellings(nodes, labels) if loose else nodes.get_indexer(labels)
        if len(nodes) and (self.positions < 0).all():
            raise InputError(
                f"The data and network {name!r} have no label in common: the data have "
                f"{describe(labels)}, and the network has {describe(nodes)}. Name the column of "
                "labels with node= (entity= in a panel), and give both the same type."
            )

    def operator(self, units: Array | None = None, normalize: str | None = None) -> Operator:
        """The matrix among ``labels[units]``, normalised after all other nodes have left."""
        chosen: Any = slice(None) if units is None else units
        raw = self.network._operator(self.positions[chosen])
        return Network._normalized(raw, normalize, self.labels[chosen], f"Network {self.name!r}")

    def dropped(self, units: Array | None = None) -> pd.Index:
        """The nodes that are not among ``labels[units]``."""
        kept = self.positions if units is None else self.positions[units]
        absent = np.ones(self.network.n_nodes, dtype=bool)
        absent[kept[kept >= 0]] = False
        return (self.labels if self.network._labels is None else self.network._labels)[absent]


def warn_dropped(name: str, nodes: pd.Index, notes: list[str] | None = None) -> None:
    """Say which nodes left a network, if any did."""
    if len(nodes):
        warn(
            f"Dropped {count(len(nodes), 'node')} from network {name!r} before normalisation, "
            f"for having no row or a row with missing values: {some(nodes)}.",
            DroppedDataWarning,
            notes,
        )
