"""Which node, and in a panel which period, each row of the data belongs to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netmodels._checks import count, some
from netmodels._typing import Array
from netmodels.exceptions import InputError
from netmodels.network.labels import as_index, check_labels, factorize, sort_order


@dataclass
class Rows:
    """The data's rows, in the user's order. A cross-section has one period."""

    units: pd.Index  # distinct nodes: in the user's order, but sorted in a panel
    unit: Array  # each row's position in `units`
    periods: pd.Index | None  # distinct time labels, in time order
    period: Array
    order: Array  # the rows sorted by period, then by node label
    clock: Array | None = None  # each period's distance from the first, in steps of one lag

    def labels(self, rows: Array) -> pd.Index:
        """What messages call these rows."""
        units = self.units[self.unit[rows]]
        if self.periods is None:
            return units
        return as_index(zip(units, self.periods[self.period[rows]]))

    def ticks(self) -> Array:
        """Each row's time, in steps of one lag."""
        if self.clock is None:
            shown = [] if self.periods is None else self.periods
            raise InputError(
                f"Cannot tell how far apart the time labels {some(shown)} are. Use integers, "
                "dates, pandas Periods or an ordered Categorical."
            )
        return self.clock[self.period]

    def earlier(self, steps: int) -> Array:
        """The row of the same entity ``steps`` periods before each row, or -1."""
        keys = self.ticks() * len(self.units) + self.unit
        return pd.Index(keys).get_indexer(keys - steps * len(self.units))


def column_of(data: pd.DataFrame, key: Any, argument: str) -> pd.Series:
    """The values that an argument such as ``groups=`` stands for, one for each row.

    That is a column or index level by name, a Series by index, or an array by position.
    """
    if isinstance(key, pd.DataFrame) and key.shape[1] == 1:
        key = key.iloc[:, 0]
    if np.ndim(key) == 0:
        if key in data.columns:
            return data[key].reset_index(drop=True)
        if key in data.index.names:
            return pd.Series(data.index.get_level_values(key))
        raise InputError(
            f"{argument}={key!r} is not a column of the data, which has {some(data.columns, 10)}."
        )
    if np.ndim(key) != 1:
        raise InputError(f"{argument} must be one column: a name, a Series or a 1-d array.")
    if isinstance(key, pd.Series) and not key.index.equals(data.index):
        if not (key.index.is_unique and data.index.isin(key.index).all()):
            raise InputError(
                f"The index of the Series in {argument}= does not cover the data's index. "
                "Pass a column name, or an array in the order of the rows."
            )
        key = key.reindex(data.index)
    if len(key) != len(data):
        raise InputError(f"{argument}= has {len(key):,} values for {len(data):,} rows of data.")
    return pd.Series(key, copy=True).reset_index(drop=True)


def by_node(data: pd.DataFrame, node: Any, key: Any) -> Any:
    """``key`` for each row, if it is a Series by node label; anything else is left as it is.

    Such a Series has its index named "node", as communities have, or like the ``node`` column.
    """
    names = ["node", node] if isinstance(node, str) else ["node"]
    if node is None or not isinstance(key, pd.Series) or key.index.name not in names:
        return key
    if not key.index.is_unique:
        return key
    return key.reindex(as_index(column_of(data, node, "node"))).set_axis(data.index)


def cross_section_rows(data: pd.DataFrame, node: Any, labelled: bool = True) -> Rows:
    """One row for each node, labelled by ``node`` or else by the index.

    With no labelled network to meet, an index that repeats is harmless and is passed over.
    """
    if node is None and not labelled and not data.index.is_unique:
        units = pd.RangeIndex(len(data))
    else:
        units = as_index(data.index if node is None else column_of(data, node, "node"))
    named = f"The column {node!r}" if isinstance(node, str) else "node="
    check_labels(units, "The data's index" if node is None else named)
    return Rows(units, np.arange(len(data)), None, np.zeros(len(data), int), sort_order(units))


def panel_rows(data: pd.DataFrame, entity: Any, time: Any, fitted: pd.Index | None = None) -> Rows:
    """One row for each (entity, time) pair, from columns or from a two-level index.

    The periods of a model that was ``fitted`` earlier count towards the length of one lag.
    """
    if (entity is None or time is None) and data.index.nlevels != 2:
        raise InputError(
            "A panel needs entity= and time=, or data with an (entity, time) MultiIndex."
        )
    entities, times = (
        pd.Series(data.index.get_level_values(level)) if key is None else column_of(data, key, name)
        for level, (key, name) in enumerate([(entity, "entity"), (time, "time")])
    )
    for values, name in [(entities, "entity"), (times, "time")]:
        if values.hasnans:
            raise InputError(
                f"The {name} label is missing in {count(int(values.isna().sum()), 'row')} "
                f"({some(data.index[values.isna().to_numpy()])}). Fill it in, or drop them."
            )
    unit, units = factorize(as_index(entities))
    period, periods, clock = _time_line(times, fitted)
    keys = pd.Index(period * len(units) + unit)
    rows = Rows(units, unit, periods, period, np.argsort(keys.to_numpy()), clock)
    if not keys.is_unique:
        repeated = rows.labels(np.flatnonzero(keys.duplicated())).unique()
        raise InputError(
            f"The data have repeated (entity, time) pairs (duplicates): {some(repeated)}. "
            "Each pair must appear once."
        )
    return rows


def _time_line(times: pd.Series, fitted: pd.Index | None) -> tuple[Array, pd.Index, Array | None]:
    """Period codes, the periods in time order, and their spacing if the labels show it."""
    period, periods = factorize(as_index(times))
    every = periods if fitted is None else periods.append(fitted).unique()
    if isinstance(times.dtype, pd.CategoricalDtype) and times.cat.ordered:
        clock = times.cat.categories.get_indexer(every)
    else:
        clock = _ordinals(every)
    if clock is None or len(np.unique(clock)) < len(clock):
        return period, periods, None
    order, clock = np.argsort(clock[: len(periods)]), clock - clock.min()
    return np.argsort(order)[period], periods[order], clock[order] // max(np.gcd.reduce(clock), 1)


def _ordinals(periods: pd.Index) -> Array | None:
    """Whole numbers with the spacing of the labels, in the coarsest unit that fits them."""
    if periods.inferred_type == "string":
        for convert in (pd.to_numeric, _iso_periods):
            try:
                return _ordinals(pd.Index(convert(periods)))
            except (ValueError, TypeError):
                continue
        return None
    if isinstance(periods, pd.PeriodIndex):
        return periods.asi8
    if periods.inferred_type in ("date", "datetime", "datetime64"):
        return _date_ordinals(pd.DatetimeIndex(periods).tz_localize(None))
    if periods.inferred_type == "integer":
        return periods.to_numpy(np.int64)
    if periods.inferred_type in ("floating", "mixed-integer-float"):
        values = periods.to_numpy(float) - periods.min()
        for per_unit in (1, 2, 4, 12, 10, 100):  # 2001.25 is a quarter, 2001.083 a month
            if np.allclose(values * per_unit, np.round(values * per_unit), rtol=0, atol=0.02):
                return np.round(values * per_unit).astype(np.int64)
    return None


def _iso_periods(periods: pd.Index) -> pd.Index:
    if not periods.str.fullmatch(r"\d{4}(-?[Qq][1-4]|-\d\d(-\d\d)?)").all():
        raise ValueError("not year-first dates")
    return pd.DatetimeIndex([pd.Period(label).to_timestamp() for label in periods])


def _date_ordinals(dates: pd.DatetimeIndex) -> Array:
    if not dates.normalize().is_unique:
        return dates.asi8
    months = np.asarray(dates.year * 12 + dates.month, dtype=np.int64)
    days = dates.to_numpy().astype("datetime64[D]")
    if (
        len(np.unique(months)) == len(months)
        and np.diff(np.sort(days)).astype(int).min(initial=28) >= 25
    ):
        return months
    if np.is_busday(days).all() and np.gcd.reduce(np.diff(days).astype(int)) == 1:
        return np.busday_count(days.min(), days)
    return days.astype(np.int64)
