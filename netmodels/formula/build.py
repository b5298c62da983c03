"""Building a Design from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from netmodels._checks import choose, count, some, warn
from netmodels._typing import Array
from netmodels.exceptions import DroppedDataWarning, InputError, NetmodelsWarning
from netmodels.formula.columns import ColumnMaker
from netmodels.formula.design import Design, Recipe
from netmodels.formula.factors import Categories, is_missing, plain_frame
from netmodels.formula.layers import (
    Layer,
    Source,
    as_source,
    has_labels,
    named_sources,
    relabel_groups,
)
from netmodels.formula.namespace import Namespace
from netmodels.formula.parse import Formula, Term, names_in, parse_formula
from netmodels.formula.rows import by_node, column_of, cross_section_rows, panel_rows
from netmodels.network.align import warn_dropped
from netmodels.network.core import Network
from netmodels.network.labels import as_index, factorize

_KEYS = ("node", "entity", "time", "groups")


def as_frame(data: Any) -> pd.DataFrame:
    """The user's data as a DataFrame with at least one row."""
    if isinstance(data, Mapping):
        data = pd.DataFrame(dict(data))
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame; got a {type(data).__name__}.")
    if not len(data):
        raise InputError("The data have no rows.")
    return data


def make_design(
    formula: str | Formula,
    data: Any,
    networks: Any,
    environment: patsy.EvalEnvironment | None = None,
    *,
    panel: bool = False,
    node: Any = None,
    entity: Any = None,
    time: Any = None,
    groups: Any = None,
    normalize: str | None = "row",
    missing: str = "drop",
    unknown: tuple[str, ...] = (),
    hidden: Mapping[str, Any] | None = None,
) -> Design:
    """The Design of a formula, from the arguments of a model's ``from_formula``.

    ``hidden`` holds further networks that are aligned like the others, under names that a
    formula cannot call. Each is a network, or the name of one in ``networks``.
    """
    data = as_frame(data)
    sources = named_sources(networks)
    extra = {role: _hidden_source(role, given, sources) for role, given in (hidden or {}).items()}
    if not isinstance(formula, Formula):
        formula = parse_formula(formula, [*sources, *unknown], panel)
    mentioned = set().union(*map(names_in, [formula.outcome, *formula.factors]))
    groups = by_node(data, entity if panel else node, groups)
    keys = {
        name: key if np.ndim(key) == 0 else column_of(data, key, name).set_axis(data.index)
        for name, key in zip(_KEYS, (node, entity, time, groups))
    }
    recipe = Recipe(
        formula,
        Namespace(environment, mentioned - {*data.columns, *sources, *unknown, "lag"}),
        _relabelled(sources | extra, data, entity if panel else node, panel),
        panel,
        normalize=choose("normalize", normalize, ["row", None]),
        missing=choose("missing", missing, ["drop", "raise"]),
        unknown=unknown,
        **keys,
    )
    return build_design(recipe, data)


def _hidden_source(role: str, given: Any, sources: dict[str, Source]) -> Source:
    if not isinstance(given, str):
        return as_source(given)
    if given not in sources:
        raise InputError(f"The {role} {given!r} is not among {some(sources) or 'any networks'}.")
    return sources[given]


def _relabelled(sources: dict[str, Any], data: pd.DataFrame, node: Any, panel: bool) -> Any:
    return {name: relabel_groups(source, data, node, panel) for name, source in sources.items()}


def redesign(
    design: Design, data: Any = None, networks: Any = None, dynamic: bool = False
) -> Design:
    """A fitted model's Design on new data or networks, for prediction.

    Categories and stateful transforms are coded as in the fit. The outcome may be absent:
    it is 0 wherever it is missing. With ``dynamic``, a predicted row can be a later row's lag.
    """
    sources = named_sources(networks)
    known = [name for name in design.recipe.networks if name.isidentifier()]
    if len(known) == 1 and networks is not None and not isinstance(networks, Mapping):
        sources = {known[0]: sources["W"]}
    strangers = [name for name in sources if name not in [*known, *design.recipe.unknown]]
    if strangers:
        raise InputError(f"The model has no network {some(strangers)}; it has {some(known)}.")
    old, table = design.recipe, design.frame if data is None else as_frame(data)
    sources = _relabelled(sources, table, old.entity if old.panel else old.node, old.panel)
    recipe = replace(
        design.recipe,
        networks={name: design.recipe.networks[name] for name in known} | sources,
        missing="drop",
        unknown=tuple(name for name in design.recipe.unknown if name not in sources),
    )
    if data is None:
        return build_design(recipe, design.frame, design, only=design.sample)
    by_position = not recipe.panel and not all(map(has_labels, recipe.networks.values()))
    if by_position:  # an unlabelled matrix stays tied to the rows that it was fitted with
        recipe = _pin_positions(recipe, design, table, sources)
    return build_design(recipe, table, design, dynamic=dynamic)


def _pin_positions(recipe: Recipe, design: Design, data: pd.DataFrame, new: Any) -> Recipe:
    units = cross_section_rows(data, recipe.node, labelled=False).units
    if not units.isin(design.rows.units).all():
        return recipe
    networks = {
        name: source if has_labels(source) or name in new else Network(source, design.rows.units)
        for name, source in recipe.networks.items()
    }
    return replace(recipe, networks=networks) if data.index.is_unique else recipe


def build_design(
    recipe: Recipe,
    data: pd.DataFrame,
    fitted: Design | None = None,
    only: Array | None = None,
    dynamic: bool = False,
) -> Design:
    """Evaluate a recipe on data, or on the rows ``only``; as a prediction if ``fitted``."""
    formula = recipe.formula
    codes = [formula.outcome, *formula.factors]
    keys = [getattr(recipe, name) for name in _KEYS]
    wanted = {*codes, *(key for key in keys if np.ndim(key) == 0)}.union(*map(names_in, codes))
    frame = plain_frame(data, wanted)
    if recipe.panel:
        rows = panel_rows(data, recipe.entity, recipe.time, fitted and fitted.rows.periods)
    else:
        labelled = any(map(has_labels, recipe.networks.values()))
        rows = cross_section_rows(data, recipe.node, labelled)
    layers = {
        name: Layer(name, source, rows, recipe.normalize)
        for name, source in recipe.networks.items()
    }
    maker = ColumnMaker(recipe, frame, rows, layers, fitted)
    kept, current = maker.complete_rows()
    while dynamic and maker.fill_outcome(kept):
        kept, current = maker.complete_rows()
    if fitted is not None and only is None:
        kept = _without_former_dropouts(maker, fitted, kept, data)
    groups = None if recipe.groups is None else column_of(data, recipe.groups, "groups")
    if groups is not None:
        kept, current = (mask & groups.notna().to_numpy() for mask in (kept, current))
    if only is not None:
        kept = kept & np.isin(np.arange(len(kept)), only)
    _check_missing(maker, kept, current)
    maker.restrict(kept)
    sample = rows.order[kept[rows.order]]

    notes = maker.notes
    dropped = {name: layer.dropped(sample) for name, layer in layers.items()}
    if only is None:
        _report_dropped(maker, dropped, kept, current, notes)
    absorbed = groups is not None or formula.entity_effects or formula.time_effects
    terms = tuple(term for term in formula.terms if not (absorbed and term == Term(())))
    regressors = list(maker.columns(terms, absorbed))
    excluded = list(maker.columns(formula.instruments, absorbed or Term(()) in terms))
    y = np.asarray(maker.values[formula.outcome])[sample]
    X, Z = (_stack(made, len(sample), fitted is not None) for made in (regressors, excluded))
    operators = {name: maker.operator(name, kept) for name in layers}
    group_codes, group_labels = (
        (None, None) if groups is None else factorize(as_index(groups.iloc[sample]))
    )
    return Design(
        recipe=recipe,
        rows=rows,
        sample=sample,
        y=np.nan_to_num(y),
        X=X,
        columns=[column for column, _, _ in regressors],
        Z=Z,
        instruments=[column for column, _, _ in excluded],
        roots={column.root: root for column, _, root in regressors + excluded},
        operators={name: operator for name, (operator, _) in operators.items()},
        steady=all(alike for _, alike in operators.values()),
        groups=group_codes,
        group_labels=group_labels,
        dropped=dropped,
        notes=notes,
        frame=frame,
        levels={c: v.levels for c, v in maker.values.items() if isinstance(v, Categories)},
        data=data.copy(deep=False),
    )


def _without_former_dropouts(
    maker: ColumnMaker, fitted: Design, kept: Array, data: pd.DataFrame
) -> Array:
    """In a prediction, rows that the fit dropped stay out while their outcome is still missing."""
    old = fitted.rows
    gone = np.isin(old.period, fitted.period)
    gone[fitted.sample] = False
    if not gone.any() or not maker.layers:
        return kept
    back = kept & maker.rows.labels(np.arange(len(kept))).isin(old.labels(np.flatnonzero(gone)))
    if maker.outcome_variables() <= set(data.columns):
        kept = kept & ~(back & maker.unobserved)
    if (back & kept).any():
        warn(
            f"{some(maker.rows.labels(np.flatnonzero(back & kept)))}, which the fit dropped, "
            "rejoined the network. That alone moves their peers, so do not compare this "
            "prediction with predict().",
            NetmodelsWarning,
        )
    return kept


def _stack(made: list[Any], n_rows: int, predicting: bool) -> Array:
    matrix = np.empty((n_rows, len(made)), order="F")
    for position, (column, values, _) in enumerate(made):
        matrix[:, position] = np.nan_to_num(values) if predicting and column.peer else values
        if not np.isfinite(matrix[:, position]).all():
            raise InputError(
                f"{column.name} is missing or infinite in some rows once the rows with missing "
                "values have left the network. Drop those rows first."
            )
    return matrix


def _check_missing(maker: ColumnMaker, kept: Array, current: Array) -> None:
    if kept.any() and (maker.recipe.missing == "drop" or current.all()):
        return
    culprits = [code for code, value in maker.values.items() if is_missing(value).any()]
    if not current.any():
        raise InputError(f"Every row has a missing value, in {some(culprits) or 'groups='}.")
    if not kept.any():
        raise InputError(
            "No row has the earlier period that lag() needs. A lag is the greatest step that "
            f"divides every gap between the time labels, {some(maker.rows.periods)}."  # type: ignore[arg-type]
        )
    raise InputError(
        f"There are missing values in {some(culprits) or 'groups='}, for "
        f"{some(maker.rows.labels(np.flatnonzero(~current)))}. "
        'Pass missing="drop" to leave those rows out.'
    )


def _report_dropped(
    maker: ColumnMaker, dropped: dict[str, pd.Index], kept: Array, current: Array, notes: list[str]
) -> None:
    told: list[pd.Index] = []
    for name, nodes in dropped.items():
        if not any(nodes.equals(other) for other in told):
            warn_dropped(name, nodes, notes)
            told.append(nodes)
    rows = maker.rows
    if rows.periods is not None:
        gaps = np.setdiff1d(rows.period[current], rows.period[kept])
        gaps = gaps[gaps > rows.period[kept].min()]
        if len(gaps):
            warn(
                f"The periods {some(rows.periods[gaps])} were dropped: they follow a gap in the "
                "time labels, so lag() is missing. If the waves are one lag apart, number them.",
                DroppedDataWarning,
                notes,
            )
    lost = np.flatnonzero(~current & np.isin(rows.period, rows.period[kept]))
    if len(lost):
        lost = lost[np.argsort(np.argsort(rows.order)[lost])]
        message = (
            f"Dropped {count(len(lost), 'row')} with missing values: {some(rows.labels(lost))}."
        )
        if any(map(len, told)):
            notes.append(message)
        else:
            warn(message, DroppedDataWarning, notes)
