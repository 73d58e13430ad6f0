"""The calendar of a panel: how its times are spelt, and the periods that they fall into."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Bools, Ints
from grouppanel.data.calendar.dates import ambiguous
from grouppanel.data.calendar.grid import Grid, Neighbours
from grouppanel.data.calendar.labels import are_only_names, spellings_of
from grouppanel.data.calendar.option import Frequency
from grouppanel.data.calendar.scale import Scale
from grouppanel.data.calendar.search import consecutive_grid, faults, find_grid, stated_grid
from grouppanel.data.calendar.times import STAMP, Spelling, Times, Unreadable, require, shown
from grouppanel.exceptions import DataError


@dataclass(frozen=True, eq=False)
class Calendar:
    """It is learnt once, from the rows of the fit, and then reads new rows too.

    Attributes
    ----------
    labels, times
        Every distinct label, in order, and what it was read as.
    pairs
        The positions of those that follow each other in an entity.
    freq
        What the user stated, if anything.
    """

    spelling: Spelling
    grid: Grid
    labels: pd.Index
    times: Times
    pairs: Neighbours
    freq: Frequency | None

    @classmethod
    def learn(
        cls,
        labels: pd.Index,
        dtype: Any,
        neighbours: Callable[[Ints], Neighbours],
        freq: Frequency | None,
    ) -> "Calendar":
        """``neighbours`` is given the order of ``labels``, and finds the pairs in that order."""
        try:
            spellings = spellings_of(labels, freq)
        except DataError:
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                spellings = [Spelling("rank", partial(_read_ranks, dtype.categories))]
            elif freq is None and are_only_names(labels):
                spellings = [Spelling("name", partial(_read_names, labels), consecutive=True)]
            else:
                raise
        readings = [spelling.read(labels) for spelling in spellings]
        order = readings[0].instants.argsort(kind="stable")
        labels, pairs, found = labels[order], neighbours(order), []
        if not len(pairs.counts):  # no entity has two rows
            each = np.arange(len(labels))
            pairs = Neighbours(each[:-1], each[1:], np.ones(len(labels) - 1, dtype=np.intp))
        # Two spellings of one time, such as 2005Q1 and 2005q1, are no step.
        instants = readings[0].instants[order]
        pairs = pairs.where(instants[pairs.later] > instants[pairs.earlier])
        for spelling, reading in zip(spellings, readings, strict=True):
            times = reading[order]
            if freq is not None:
                grid = stated_grid(freq, times, pairs, labels)
            else:
                grid = consecutive_grid(times) if spelling.consecutive else find_grid(times, pairs)
            found.append(cls(spelling, grid, labels, times, pairs, freq))
        # In the same order, 1/1, 4/1, 7/1, 10/1 are quarters and not four days of January.
        return min(found, key=lambda one: faults(one.grid, one.times, pairs))

    @property
    def ranked(self) -> bool:
        """Whether the times are only ranks: of an ordered Categorical, or of names."""
        return self.spelling.form in ("rank", "name")

    @property
    def why_no_order(self) -> str:
        """For names such as 'pre' and 'post', the cause and its remedy; otherwise empty."""
        return (
            f"The time column {self.labels.name!r} has labels such as {shown(self.labels[0])!r}, "
            "which cannot be put in calendar order. Use numbers, dates, periods such as '2005Q1' "
            "or '2005m3', or an ordered Categorical."
        ) * (self.spelling.form == "name")

    @property
    def is_time(self) -> bool:
        """Whether the times are dates, periods or years, and not just labels in an order."""
        return not self.description.startswith(("ordered", "unordered", "consecutive", "steps"))

    @property
    def description(self) -> str:
        """'quarters', 'days, Mon-Fri'."""
        scale, step, times, freq = self.grid.scale, self.grid.step, self.times, self.freq
        if self.ranked:
            return "unordered labels" if self.why_no_order else "ordered categories"
        plain = freq is not None and freq.unit == "number"
        in_years = times.are_years and times.values.min() >= 1500 and times.values.max() <= 2200
        if scale.unit in ("number", "listed") and in_years and not plain:
            months = 12 * step * (1 if scale.unit == "number" else scale.beyond or 0)
            if round(months) and abs(months - round(months)) < 0.02:
                return Scale("month").describe(round(months), dated=False)
        return scale.describe(step, dated=times.dated)

    def shared_period(self) -> tuple[Any, Any] | None:
        """The labels of the two most distant times that count as one period, if any do."""
        ticks, instants = self.grid.ticks(self.times), self.times.instants
        by_tick = np.lexsort((instants, ticks))
        _, first, sizes = np.unique(ticks[by_tick], return_index=True, return_counts=True)
        first, last = by_tick[first], by_tick[first + sizes - 1]
        widest = (instants[last] - instants[first]).argmax()
        if instants[first[widest]] == instants[last[widest]]:
            return None
        return self.labels[first[widest]], self.labels[last[widest]]

    def moments(self, times: Times) -> Any:
        """One number or stamp for each time, which no time of another period has."""
        scale = self.grid.scale
        if times.dated and scale.shift:
            return scale.days(times).astype(STAMP)
        return times.instants if scale.unit in ("clock", "listed") else times.values

    def read(self, labels: pd.Index, dtype: Any = None, *, years: bool = True) -> Times:
        """New labels as the fit's were read. Those of another form must be plain by themselves.

        ``years`` lets a year's number and a date in that year stand for each other.
        """
        if (
            self.spelling.form == "rank"
            and isinstance(dtype, pd.CategoricalDtype)
            and dtype.ordered
        ):
            places = dtype.categories.get_indexer(self.labels)
            if np.array_equal(places, self.times.values):  # the same categories, and later ones
                return _read_ranks(dtype.categories, labels)
        try:
            return self.spelling.read(labels)
        except Unreadable as error:
            odd = error.args[0]
        times = None if self.ranked else self._in_another_form(labels, years)
        if times is None:
            how = f", {self.spelling.remark}" * bool(self.spelling.remark)
            raise DataError(
                f"The new time {shown(odd)!r} cannot be read as the model's times in "
                f"{self.labels.name!r} were ({shown(self.labels[-1])!r}{how}: {self.description})."
                " Write it in the same way."
            )
        return times

    def place(self, times: Times) -> tuple[Ints, Bools, Any]:
        """The periods of new times, which of them are on the grid, and their ``moments``."""
        (ticks, on_grid), moments = self.grid.place(times), self.moments(times)
        if times.ends is None or self.grid.scale.unit == "listed":
            return ticks, on_grid, moments
        # The fit may have dated 2005Q1 by its first day or by its last.
        last = Times(times.ends.astype(STAMP))
        by_end, ends_on_grid = self.grid.place(last)
        several = on_grid & ends_on_grid & (ticks != by_end) & ~self._as_long(times)
        return (
            np.where(on_grid, ticks, by_end),
            (on_grid | ends_on_grid) & ~several,
            np.where(on_grid, moments, last.values),
        )

    def _as_long(self, times: Times) -> Bools:
        """Which periods are no longer than the fit's, if those were named as periods too."""
        if self.times.ends is None:
            return np.zeros(len(times.values), dtype=bool)
        longest = (self.times.ends - self.times.values).max()
        return (times.ends - times.values) / longest < 1.5

    def _in_another_form(self, labels: pd.Index, years: bool) -> Times | None:
        spellings = spellings_of(labels, self.freq)
        if spellings[0].form == self.spelling.form:
            return None
        if len(spellings) > 1:
            raise ambiguous(labels.name, labels[0], "the model's times do not say which")
        times = spellings[0].read(labels)
        if times.dated == self.times.dated:
            return times
        if years and times.whole and times.are_years:
            return Times.of_months(12 * times.values.astype(np.int64), 12)
        if years and times.dated and self.times.whole and self.times.are_years:
            return Times(times.values.astype("datetime64[Y]").astype(np.int64) + 1970.0)
        return None


def _read_names(known: pd.Index, labels: pd.Index) -> Times:
    return _read_ranks(known.append(labels).unique(), labels)


def _read_ranks(categories: pd.Index, labels: pd.Index) -> Times:
    ranks = categories.get_indexer(labels)
    require(ranks >= 0, labels)
    return Times(ranks.astype(float))
