"""Which entity and period each of the user's rows belongs to."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.calendar.doubts import doubts
from grouppanel.data.calendar.grid import Neighbours
from grouppanel.data.calendar.option import Frequency, read_freq
from grouppanel.data.calendar.reading import Calendar
from grouppanel.data.calendar.times import shown
from grouppanel.data.columns import (
    as_labels,
    get_column,
    is_missing,
    parse_number,
    warn_of_near_duplicates,
)
from grouppanel.data.ordering import RowOrder, code_integers
from grouppanel.exceptions import DataError, DataWarning


@dataclass(frozen=True)
class PanelIndex:
    """The entity and time of every row, in the user's order. Codes are -1 where one is missing.

    Attributes
    ----------
    entity, time : (n,)
        Positions in ``entities`` and ``times``.
    entities, times
        The user's labels, sorted. ``times`` has one for each period, in calendar order.
    moments
        ``times`` as numbers or dates.
    grid
        Their positions on the regular grid, from zero, where a gap skips numbers.
    origin
        The number that ``calendar`` gives to the first period.
    reach
        Collects the steps that ``earlier`` is asked for, to tell what gaps have cost.
    """

    entity: Ints
    time: Ints
    entities: pd.Index
    times: pd.Index
    moments: Floats | pd.DatetimeIndex
    grid: Ints
    origin: int = 0
    _calendar: Calendar | None = None
    reach: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, frame: pd.DataFrame, entity: Any, time: Any, freq: Any = None) -> "PanelIndex":
        """Read the named columns, or the frame's two index levels if no names are given."""
        index = cls.from_columns(*key_columns(frame, entity, time), read_freq(freq))
        index.check()
        for doubt in doubts(index.calendar):
            warn(doubt, DataWarning)
        return index

    @classmethod
    def from_columns(
        cls, entity_columns: list[pd.Series], time_column: pd.Series, freq: Frequency | None = None
    ) -> "PanelIndex":
        """Code the columns and learn their calendar, without checking the result."""
        entity, entities = code_entities(entity_columns)
        calendar, rows = learn_calendar(entity, time_column, freq)
        ticks, moments = calendar.grid.ticks(calendar.times), calendar.moments(calendar.times)
        index = cls.on(calendar, entity, entities, rows.time, calendar.labels, ticks, moments)
        if index.time is rows.time:  # each label is a period, so the rows are in order already
            vars(index)["_rows"] = rows
        return index

    @classmethod
    def on(
        cls,
        calendar: Calendar,
        entity: Ints,
        entities: pd.Index,
        codes: Ints,
        labels: pd.Index,
        ticks: Ints,
        moments: Any,
    ) -> "PanelIndex":
        """For rows with ``codes`` of ``labels``. The first label of a period stands for it."""
        periods, first, position = np.unique(ticks, return_index=True, return_inverse=True)
        moments = pd.DatetimeIndex(moments[first]) if moments.dtype.kind == "M" else moments[first]
        time, origin = _recoded(codes, position), int(periods[0])
        return cls(
            entity, time, entities, labels[first], moments, periods - origin, origin, calendar
        )

    @property
    def calendar(self) -> Calendar:
        """Every index has one, but that of high-frequency ticks."""
        assert self._calendar is not None
        return self._calendar

    @property
    def valid(self) -> Bools:
        """The rows that have both an entity and a time."""
        return self._rows.valid

    @property
    def order(self) -> Ints:
        """The valid rows, by entity and then time."""
        return self._rows.rows

    @cached_property
    def _rows(self) -> RowOrder:
        return RowOrder(self.entity, self.time, len(self.times))

    def check(self) -> None:
        """Refuse repeated rows, and warn of one entity spelt in two ways."""
        if self._rows.repeats:
            keys = self._rows.keys
            repeated = np.unique(keys[1:][keys[1:] == keys[:-1]])
            entity, time = np.divmod(repeated[:5], len(self.times))
            pairs = map("({}, {})".format, self.entities[entity], map(shown, self.times[time]))
            hint = ""
            if self.calendar.freq is not None and (shared := self.calendar.shared_period()):
                hint = (
                    f" freq= gives {self.calendar.description}, in which {shown(shared[0])} and "
                    f"{shown(shared[1])} are one period."
                )
            raise DataError(
                f"The data have more than one row for {count(len(repeated), 'pair')} of entity "
                f"and time, such as {', '.join(pairs)}. Drop or aggregate the repeats, or name "
                f"more columns in entity=.{hint}"
            )
        warn_of_near_duplicates("entities", self.entities)
        if self.calendar.why_no_order:
            warn_of_near_duplicates(f"labels of {self.times.name}", self.times)

    def require_order(self, subject: str) -> None:
        """Refuse times that are only names."""
        if self._calendar is not None and (cause := self._calendar.why_no_order):
            raise DataError(f"{subject} needs the order of the periods. {cause}")

    def earlier(self, steps: int) -> Ints:
        """(n,): the row of the same entity that many periods before, or -1."""
        self.require_order("A lag, lead or difference")
        self.reach.add(steps)
        wanted = self.grid - steps
        time = np.searchsorted(self.grid, wanted).clip(max=len(self.grid) - 1)
        found = np.full(len(self.time), -1, dtype=np.intp)
        found[self.order] = self._rows.find(np.where(self.grid[time] == wanted, time, -1), steps)
        return found


def learn_calendar(
    entity: Ints, column: pd.Series, freq: Frequency | None
) -> tuple[Calendar, RowOrder]:
    """The calendar of a time column; and its rows, whose times are positions in its labels."""
    codes, labels = code_entities([column], "time")
    found: list[RowOrder] = []

    def neighbours(order: Ints) -> Neighbours:
        found.append(RowOrder(entity, _recoded(codes, order.argsort()), len(labels)))
        return found[0].neighbours()

    return Calendar.learn(labels, column.dtype, neighbours, freq), found[0]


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
    missing = reduce(np.logical_or, map(is_missing, columns))
    if missing.all():
        raise DataError(f"The {role} column {columns[0].name!r} has no values.")
    complete = not missing.any()
    coded = [_sorted_codes(column if complete else column[~missing]) for column in columns]
    found, ids = coded[0]
    if len(columns) > 1:
        combinations, found = np.unique(
            np.column_stack([c for c, _ in coded]), axis=0, return_inverse=True
        )
        ids = pd.MultiIndex.from_arrays(
            [labels[combinations[:, j]] for j, (_, labels) in enumerate(coded)]
        )
    if complete:
        return found.ravel(), ids
    codes = np.full(len(missing), -1, dtype=np.intp)
    codes[~missing] = found.ravel()
    return codes, ids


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


def _recoded(codes: Ints, new: Ints) -> Ints:
    """The same array if nothing changes; -1 stays."""
    return codes if np.array_equal(new, np.arange(len(new))) else np.append(new, -1)[codes]


def _sorted_codes(column: pd.Series) -> tuple[Ints, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if column.dtype != np.int64:
        column = as_labels(column)
    if column.dtype == np.int64 and (coded := code_integers(column.to_numpy())):
        return coded[0], pd.Index(coded[1], name=column.name)
    codes, labels = pd.factorize(column)
    try:
        order = labels.argsort()
    except TypeError:  # numbers beside text
        order = np.argsort([str(label) for label in labels])
    labels = labels[order]
    if not (isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) or labels.dtype == np.int64):
        with suppress(UnicodeError):  # Arrow's strings refuse broken text, which stays as it is
            labels = pd.Index(list(labels), tupleize_cols=False)
    return _recoded(codes, np.argsort(order)), labels.rename(column.name)
