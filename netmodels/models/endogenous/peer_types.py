"""A peer effect for each ordered pair of types (Hsieh, Lin and Patacchini 2019, equation 30)."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from netmodels._checks import some
from netmodels.exceptions import InputError
from netmodels.formula.build import build_design
from netmodels.formula.design import Design
from netmodels.formula.layers import named_sources
from netmodels.formula.parse import Term
from netmodels.formula.rows import column_of, cross_section_rows
from netmodels.network.align import Alignment
from netmodels.network.core import Network
from netmodels.network.labels import as_index, factorize
from netmodels.numerics.operator import diagonal_matrix


@dataclass
class PeerTypes:
    """How the network ``name`` is cut into ``blocks``, each with a source and a target type."""

    name: str
    column: str | None
    types: pd.Series  # by node label
    blocks: dict[str, tuple[Any, Any]]

    def split(self, network: Network, types: pd.Series) -> dict[str, Network]:
        """Each block of a network."""
        links = Alignment(network, types.index, self.name).operator().to_sparse()
        made = {}
        for label, pair in self.blocks.items():
            rows, columns = (diagonal_matrix(types.isin([kind]).to_numpy(float)) for kind in pair)
            made[label] = Network(rows @ links @ columns, types.index)
        return made

    def for_prediction(self, design: Design, data: Any, networks: Any) -> dict[str, Any]:
        """New networks, or the fitted ones, with the blocks cut afresh."""
        if networks is not None and not isinstance(networks, Mapping):
            networks = {self.name: networks}
        sources: dict[str, Any] = named_sources(networks)
        types = self.types
        if isinstance(data, pd.DataFrame):
            units = cross_section_rows(data, design.recipe.node).units
            known = self.column in data.columns
            types = data[self.column].set_axis(units) if known else types.reindex(units)
            strange = types.dropna()[~types.dropna().isin(self.types)]
            if len(strange) or (types.hasnans and not known):
                raise InputError(
                    f"Every new row needs one of the types {some(self.types.unique())}."
                )
        network = sources.get(self.name, design.recipe.networks[self.name])
        if network._labels is None:
            network = sources[self.name] = Network(network, self.types.index)
        return sources | self.split(network, types)


def with_peer_types(
    design: Design, data: pd.DataFrame, name: str, key: Any
) -> tuple[Design, PeerTypes]:
    """The Design with ``W(y)`` replaced by ``W_a_b(y)``, the effect of type b on type a."""
    formula, recipe = design.formula, design.recipe
    plain = Term((formula.outcome,), (name,))
    if plain not in formula.terms:
        raise InputError(f"peer_types= splits the term {plain.name}, so the formula needs it.")
    types = column_of(data, key, "peer_types").set_axis(design.rows.units)
    codes, levels = factorize(as_index(types.iloc[design.sample]))
    if (codes < 0).any():
        raise InputError(
            f"peer_types is missing for {some(design.labels[codes < 0])}. Fill it in, or drop them."
        )
    if not 2 <= len(levels) <= 6:
        raise InputError(
            f"peer_types needs 2 to 6 types, as each pair of them has a peer effect; it has "
            f"{len(levels):,}. Merge or bin its values."
        )
    source, target = design.operators[name].to_sparse().nonzero()
    present = set(zip(codes[source].tolist(), codes[target].tolist()))
    blocks, notes = {}, []
    for pair in itertools.product(range(len(levels)), repeat=2):
        kinds = (levels[pair[0]], levels[pair[1]])
        label = re.sub(r"\W", "_", "_".join([name, *map(str, kinds)]))
        if label in blocks or label in recipe.networks:
            raise InputError(f"Two networks would be named {label!r}. Rename the types.")
        if pair in present:
            blocks[label] = kinds
        else:
            notes.append(f"There is no {label} term, since no link joins those types.")
    split = PeerTypes(name, key if isinstance(key, str) else None, types, blocks)
    network: Any = recipe.networks[name]
    network = Network(network, types.index) if network._labels is None else network
    place = formula.terms.index(plain)
    parts = tuple(Term(plain.factors, (label,)) for label in blocks)
    recipe = replace(
        recipe,
        formula=replace(formula, terms=formula.terms[:place] + parts + formula.terms[place + 1 :]),
        networks={**recipe.networks, name: network, **split.split(network, types)},
    )
    rebuilt = build_design(recipe, data, only=design.sample)
    rebuilt.notes = [
        *design.notes,
        f"{name}_a_b is the effect of peers of type b on type a.",
        *notes,
    ]
    return rebuilt, split
