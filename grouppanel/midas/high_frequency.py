"""A long frame of high-frequency observations, placed on its clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Ints
from grouppanel.data.calendar.clock import Clock
from grouppanel.data.calendar.frequency import observation_clock, require_on_clock
from grouppanel.data.calendar.reading import Calendar
from grouppanel.data.calendar.times import Times
from grouppanel.data.columns import as_frame, column_names, get_column
from grouppanel.data.index import PanelIndex, code_entities, learn_calendar, match_labels
from grouppanel.exceptions import DataError, OptionError
from grouppanel.formula.expression import Table


@dataclass(frozen=True)
class HighFrequency:
    """The rows that have an entity and a time.

    Attributes
    ----------
    series : (n,)
        Each row's position in ``entities``; zero if ``entities`` is None, for a common series.
    moments, ticks : (n,)
        Its date or number, and its place on ``clock``.
    keys
        The names of the model's entity columns, its time column, and ``high_freq_time``.
    calendar
        How the times were read.
    undated
        How many rows had no entity or time.
    """

    frame: pd.DataFrame
    series: Ints
    entities: pd.Index | None
    moments: Any
    ticks: Ints
    clock: Clock
    keys: tuple[Sequence[Any], Any, Any]
    calendar: Calendar
    undated: int

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        keys: tuple[Sequence[Any], Any, Any],
        like: "HighFrequency | None" = None,
    ) -> "HighFrequency":
        """Read a frame; one that continues another is read on the same clock."""
        entity, time = _key_columns(frame, *keys)
        series, entities = code_entities(entity or [pd.Series(np.zeros(len(frame)))])
        if like is None:
            calendar, ordered = learn_calendar(series, time, None)
            codes, labels, times = ordered.time, calendar.labels, calendar.times
        else:
            calendar, (codes, labels) = like.calendar, code_entities([time], "time")
            times = _read_like(like, labels)
        rows = np.flatnonzero((series >= 0) & (codes >= 0))
        if calendar.ranked or not len(rows):
            raise DataError(f"high_freq needs dates or numbers in {time.name!r}, with an entity.")
        series, moments = series[rows], _moments(calendar, labels, times)[codes[rows]]
        clock = observation_clock(moments, series, time.name) if like is None else like.clock
        require_on_clock(clock, moments, series, time.name)
        source = cls(
            frame.iloc[rows],
            series,
            entities if entity else None,
            moments,
            clock.nearest(moments),
            clock,
            keys,
            calendar,
            len(frame) - len(rows),
        )
        source._refuse_repeats(time.name)
        return source

    @property
    def times(self) -> pd.Index:
        """The user's own spellings of the times."""
        return self.calendar.labels

    @property
    def n_series(self) -> int:
        return 1 if self.entities is None else len(self.entities)

    def series_of(self, entities: pd.Index) -> Ints:
        """The series of each of a model's entities, or -1."""
        if self.entities is None:
            return np.zeros(len(entities), dtype=np.intp)
        return match_labels(self.entities, entities)

    def where(self, keep: Bools) -> "HighFrequency":
        """Some of the rows."""
        return replace(
            self,
            frame=self.frame[keep],
            series=self.series[keep],
            moments=self.moments[keep],
            ticks=self.ticks[keep],
        )

    def extended(self, frame: pd.DataFrame, columns: Sequence[Any]) -> "HighFrequency":
        """These ``columns``, with the rows of ``frame`` added or put in the place of ours."""
        new = HighFrequency.of(frame, self.keys, like=self)
        entities, series = self.entities, new.series
        if (entities is None) != (new.entities is None):
            raise DataError(
                f"The new high_freq must have the column {listing(map(repr, self.keys[0]))} if, "
                "and only if, the model's has it."
            )
        if entities is not None and new.entities is not None:
            known = match_labels(entities, new.entities)
            unknown = known < 0
            known[unknown] = len(entities) + np.arange(unknown.sum())
            entities, series = entities.append(new.entities[unknown]), known[series]
        size = self.n_series + new.n_series
        old = self.where(~np.isin(self.ticks * size + self.series, new.ticks * size + series))
        values = {}
        for name in columns:
            parts = [get_column(source.frame, name, "The formula's") for source in (old, new)]
            if len({part.dtype for part in parts}) > 1 and any(
                part.dtype.kind not in "iuf" for part in parts
            ):
                parts = [part.astype(object) for part in parts]
            values[name] = pd.concat(parts, ignore_index=True)
        return replace(
            self,
            frame=pd.DataFrame(values),
            series=np.concatenate([old.series, series]),
            entities=entities,
            moments=np.concatenate([old.moments, new.moments]),
            ticks=np.concatenate([old.ticks, new.ticks]),
        )

    def table(self) -> Table:
        """The rows as a table, on which ``lag`` and ``diff`` count ticks."""
        grid, time = np.unique(self.ticks, return_inverse=True)
        labels = pd.RangeIndex(self.n_series), pd.Index(grid)
        return Table(self.frame, PanelIndex(self.series, time, *labels, grid, grid))

    def known_from(self) -> Any:
        """``moments``, except that a month or a quarter is known only on its last day."""
        if self.clock.unit != "month":
            return self.moments
        months = self.moments.astype("datetime64[M]")
        at_end = (self.moments - months).astype(
            int
        ) >= 24  # from the 25th on, it is dated by its end
        step = int(self.clock.step)
        following = months + (step - months.astype(np.int64) % step)
        return np.where(at_end, self.moments, following.astype("datetime64[D]") - 1)

    def moment(self, value: Any, option: str) -> Any:
        """A time given as an option, in the form of ``moments``."""
        try:
            if not self.clock.dated:
                return float(value)
            if isinstance(value, str | pd.Period):  # '2019-05' means the end of May
                value = pd.Period(value).end_time
            if not isinstance(value, Real) and not pd.isna(pd.Timestamp(value)):
                return np.datetime64(pd.Timestamp(value).date(), "D")
        except (TypeError, ValueError):
            pass
        kind = "a date such as '2019-05-11'" if self.clock.dated else "a number"
        raise OptionError(f"{option} must be {kind}, not {value!r}.")

    def _refuse_repeats(self, name: Any) -> None:
        repeated = np.flatnonzero(pd.Index(self.ticks * self.n_series + self.series).duplicated())
        if not len(repeated):
            return
        examples = [
            str(self.moments[row])
            if self.entities is None
            else f"({self.entities[self.series[row]]}, {self.moments[row]})"
            for row in repeated[:3]
        ]
        hint = ""
        if self.entities is None and self.keys[0]:
            hint = (
                f" It has no column {listing(map(repr, self.keys[0]))}, so it is read as one "
                "series for all entities; if it has entities, name the column as in data."
            )
        raise DataError(
            f"high_freq has {count(len(repeated), 'row')} for a {self.clock.noun} that another "
            f"row already has, such as {', '.join(examples)}. Drop or aggregate the repeats, or "
            f"check that {name!r} is the column for high_freq_time=.{hint}"
        )


def as_frames(high_freq: Any) -> list[pd.DataFrame]:
    """``high_freq=`` as a list of frames."""
    given = list(high_freq) if isinstance(high_freq, list | tuple) else [high_freq]
    return [as_frame(f.to_frame() if isinstance(f, pd.Series) else f, "high_freq") for f in given]


def read_sources(
    high_freq: Any, high_freq_time: Any, entity: Sequence[Any], time: Any
) -> tuple[HighFrequency, ...]:
    """The user's frames, given the names of the model's entity and time columns."""
    frames = as_frames(high_freq)
    several = isinstance(high_freq_time, list | tuple)
    names = list(high_freq_time) if several else [high_freq_time] * len(frames)
    if not frames or len(names) != len(frames):
        raise OptionError(
            f"high_freq has {count(len(frames), 'frame')}, but high_freq_time has "
            f"{count(len(names), 'name')}. Give one name, or one for each frame."
        )
    return tuple(
        HighFrequency.of(frame, (entity, time, name))
        for frame, name in zip(frames, names, strict=True)
    )


def _key_columns(
    frame: pd.DataFrame, entity: Sequence[Any], time: Any, own_time: Any
) -> tuple[list[pd.Series], pd.Series]:
    names, index = column_names(frame), frame.index
    columns = []
    if any(name in names for name in entity):
        columns = [get_column(frame, name, "In high_freq, the entity") for name in entity]
    elif len(entity) == 1 and index.nlevels == 2:
        columns = [pd.Series(index.get_level_values(0), name=entity[0])]
    if own_time is not None:
        return columns, get_column(frame, own_time, "high_freq_time")
    if index.nlevels == 2 or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return columns, pd.Series(index.get_level_values(-1), name=index.names[-1] or "time")
    if time in names:
        return columns, get_column(frame, time, "high_freq_time")
    raise DataError(
        f"Name the time column of high_freq with high_freq_time=. Its columns are {listing(names)}."
    )


def _moments(calendar: Calendar, labels: pd.Index, times: Times) -> Any:
    """A week or a Period is dated by its last day, so that it never holds later days."""
    if not times.dated:
        return times.values
    if times.ends is not None:
        weeks = (times.ends - times.values).max() < np.timedelta64(7, "D")
        if weeks or isinstance(labels[0], pd.Period):
            return times.ends
    return calendar.grid.scale.days(times)


def _read_like(like: HighFrequency, labels: pd.Index) -> Times:
    """A few new labels, such as 1/8/2019 or 201901, are read as the earlier ones were."""
    try:
        return like.calendar.read(labels, years=False)
    except DataError as error:
        raise DataError(
            f"The new high_freq has times such as {labels[0]!r}, but the model's are like "
            f"{like.times[0]!r}. {error}"
        ) from None
