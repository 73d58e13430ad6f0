"""Which entity and period each of the user's rows belongs to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.calendar.clock import Clock
from grouppanel.data.calendar.frequency import clock_of_dates, clock_of_period, grid_positions
from grouppanel.data.calendar.labels import months_in_label, read_times
from grouppanel.data.columns import (
    as_labels,
    get_column,
    is_missing,
    near_duplicates,
    parse_number,
)
from grouppanel.exceptions import DataError, DataWarning


@dataclass(frozen=True)
class PanelIndex:
    """The entity and time of every row, in the user's order. Codes are -1 where one is missing.

    Attributes
    ----------
    entity, time : (n,)
        Positions in ``entities`` and ``times``.
    entities, times
        The user's labels, sorted; times in calendar order.
    moments
        ``times`` as numbers or dates.
    grid
        Their positions on the regular grid, where a gap skips numbers.
    ranked
        True if ``moments`` are only the ranks of an ordered Categorical.
    """

    entity: Ints
    time: Ints
    entities: pd.Index
    times: pd.Index
    moments: Floats | pd.DatetimeIndex
    grid: Ints
    ranked: bool = False

    @classmethod
    def of(cls, frame: pd.DataFrame, entity: Any, time: Any) -> "PanelIndex":
        """Read the named columns, or the frame's two index levels if no names are given."""
        entity_columns, time_column = key_columns(frame, entity, time)
        index = cls.from_columns(entity_columns, time_column)
        index.check()
        return index

    @classmethod
    def from_columns(cls, entity_columns: list[pd.Series], time_column: pd.Series) -> "PanelIndex":
        """Code the columns, without checking the result."""
        entity, entities = code_entities(entity_columns)
        time, times, moments, ranked = _code_times(time_column)
        return cls(entity, time, entities, times, moments, grid_positions(moments), ranked)

    @cached_property
    def valid(self) -> Bools:
        """The rows that have both an entity and a time."""
        return (self.entity >= 0) & (self.time >= 0)

    @cached_property
    def order(self) -> Ints:
        """The valid rows, by entity and then time."""
        rows = np.flatnonzero(self.valid)
        return rows[np.argsort(self._keys[rows], kind="stable")]

    @cached_property
    def _keys(self) -> Ints:
        return self.entity.astype(np.int64) * len(self.times) + self.time

    def check(self) -> None:
        """Refuse repeated rows, and warn of uneven times and of one entity spelt in two ways."""
        keys = self._keys[self.order]
        repeated = self.order[1:][keys[1:] == keys[:-1]]
        if len(repeated):
            first = repeated[np.unique(self._keys[repeated], return_index=True)[1]]
            pairs = [
                f"({self.entities[self.entity[r]]}, {self.times[self.time[r]]})" for r in first[:5]
            ]
            raise DataError(
                f"The data have more than one row for {count(len(first), 'pair')} of entity and "
                f"time, such as {', '.join(pairs)}. Drop or aggregate the repeats, or name more "
                "columns in entity=."
            )
        if len(self.grid) > 2 and np.diff(self.grid).min() > 1:
            warn(
                f"The times {listing(self.times, 3)} are unevenly spaced, so no period follows "
                "another: lags are missing, and errors count as uncorrelated. To treat them as "
                "consecutive, number them 1, 2, 3, ...",
                DataWarning,
            )
        alike = [] if self.entities.dtype.kind in "iuf" else near_duplicates(self.entities)
        if alike:
            names = listing(" / ".join(map(repr, same)) for same in alike)
            warn(
                f"These entities look alike (but for case or spaces, say), yet count as different: "
                f"{names}. If they are the same, clean the column first.",
                DataWarning,
            )

    def earlier(self, steps: int) -> Ints:
        """(n,): the row of the same entity that many periods before, or -1."""
        wanted = self.grid - steps
        time = np.searchsorted(self.grid, wanted).clip(max=len(self.grid) - 1)
        exists = self.grid[time] == wanted
        keys = self._keys - self.time + time[self.time]
        rows = self.order[
            np.searchsorted(self._keys[self.order], keys).clip(max=len(self.order) - 1)
        ]
        return np.where(self.valid & exists[self.time] & (self._keys[rows] == keys), rows, -1)

    def period_clock(self, *, dated: bool) -> Clock:
        """The model's periods, in a form that can hold ``dated`` or numbered observations."""
        moments, name, first = np.asarray(self.moments), self.times.name, self.times[0]
        if moments.dtype.kind != "M":
            whole = not self.ranked and bool((moments == moments.round()).all())
            if dated and whole and moments.min() >= 1000 and moments.max() < 3000:
                return Clock("month", 12, 0)
            if not (dated or self.ranked):
                return Clock(
                    "number", float(np.ptp(moments) / max(self.grid[-1], 1) or 1), moments[0]
                )
        if (moments.dtype.kind == "M") != dated or self.ranked:
            raise DataError(
                f"The times of high_freq are {'dates' if dated else 'numbers'}, but {name!r} has "
                f"{first!r}, so they cannot be matched. Use years, periods or dates in data and "
                "dates in high_freq; or numbers on one scale, with 5, 5.25, 5.5 and 5.75 in "
                "period 5."
            )
        if isinstance(first, pd.Period):
            return clock_of_period(first, name)
        if months := months_in_label(first):
            return Clock("month", months, 0)
        return clock_of_dates(pd.DatetimeIndex(moments), name)


def key_columns(frame: pd.DataFrame, entity: Any, time: Any) -> tuple[list[pd.Series], pd.Series]:
    """The entity columns and the time column."""
    if entity is None and time is None and frame.index.nlevels == 2:
        levels = [pd.Series(frame.index.get_level_values(level)) for level in (0, 1)]
        return [levels[0].rename(levels[0].name or "entity")], levels[1].rename(
            levels[1].name or "time"
        )
    if entity is None or time is None:
        raise DataError(
            "Name both the entity and the time column, as in entity='state', time='year', or "
            "give neither and index the data by (entity, time)."
        )
    names = list(entity) if isinstance(entity, list | tuple) else [entity]
    if not names or any(name is time or (isinstance(time, str) and name == time) for name in names):
        raise DataError(
            f"entity={entity!r} must name one or more columns other than the time column."
        )
    return [get_column(frame, name, "entity") for name in names], get_column(frame, time, "time")


def code_entities(columns: list[pd.Series], role: str = "entity") -> tuple[Ints, pd.Index]:
    """Codes, -1 where an id is missing, and the sorted ids."""
    present = ~np.any([is_missing(column) for column in columns], axis=0)
    if not present.any():
        raise DataError(f"The {role} column {columns[0].name!r} has no values.")
    coded = [_sorted_codes(column[present]) for column in columns]
    codes = np.full(len(present), -1, dtype=np.intp)
    if len(columns) == 1:
        codes[present] = coded[0][0]
        return codes, coded[0][1]
    combinations, inverse = np.unique(
        np.column_stack([c for c, _ in coded]), axis=0, return_inverse=True
    )
    codes[present] = inverse.ravel()
    return codes, pd.MultiIndex.from_arrays(
        [labels[combinations[:, j]] for j, (_, labels) in enumerate(coded)]
    )


def match_labels(known: pd.Index, wanted: pd.Index) -> Ints:
    """Where each of ``wanted`` is in ``known``, or -1. 7, 7.0 and '7' are the same label."""

    def by_value(label: Any) -> Any:
        if isinstance(label, tuple):
            return tuple(map(by_value, label))
        number = parse_number(label)
        return str(label) if number is None or abs(number) >= 2**53 else number

    exact = {label: position for position, label in enumerate(known)}
    loose: dict[Any, int] = {}
    for label, position in exact.items():
        key = by_value(label)
        loose[key] = -1 if key in loose else position
    found = [exact[label] if label in exact else loose.get(by_value(label), -1) for label in wanted]
    return np.array(found, dtype=np.intp)


def _sorted_codes(column: pd.Series) -> tuple[Ints, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    codes, labels = pd.factorize(as_labels(column))
    try:
        order = labels.argsort()
    except TypeError:  # numbers beside text
        order = labels.astype(str).argsort()
    return np.argsort(order)[codes], pd.Index(
        list(labels[order]), name=column.name, tupleize_cols=False
    )


def _code_times(column: pd.Series) -> tuple[Ints, pd.Index, Floats | pd.DatetimeIndex, bool]:
    present = ~is_missing(column)
    if not present.any():
        raise DataError(f"The time column {column.name!r} has no values.")
    codes, labels = _sorted_codes(column[present])
    ranked = False
    try:
        moments = read_times(list(labels), column.name)
    except DataError:
        if not (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered):
            raise
        moments, ranked = column.cat.categories.get_indexer(labels).astype(float), True
    # Two spellings of one period, such as 2005Q1 and 2005q1, get one code.
    _, first, position = np.unique(np.asarray(moments), return_index=True, return_inverse=True)
    time = np.full(len(column), -1, dtype=np.intp)
    time[present] = position[codes]
    return time, labels[first], moments[first], ranked
