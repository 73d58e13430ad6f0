"""Calendars as counters: which week is this date, and which weeks does this quarter hold?"""

import calendar
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Floats, Ints
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import DataError

_NOUNS = {
    ("month", 1): "month",
    ("month", 3): "quarter",
    ("month", 6): "half-year",
    ("month", 12): "year",
    ("day", 1): "day",
    ("day", 7): "week",
    ("workday", 1): "working day",
}
_UNIT_IN_LABEL = re.compile(r"\d{4}[\s\-:/]*([hqm])\s*\d{1,2}|([hqm])\d{1,2}[\s\-:/]+\d{4}", re.I)
_ROUNDING = 0.1  # of a step: fractional years are written as 2005.08


@dataclass(frozen=True)
class Clock:
    """Regular ticks: tick k is at ``phase + k * step``, counted in ``unit``.

    Attributes
    ----------
    unit
        "month", "day", "workday" (the days in ``weekmask``) or "number".
    freq
        The frequency of the user's own pandas Periods, if there were any.
    """

    unit: str
    step: float
    phase: float
    weekmask: str = "1111111"
    freq: str | None = None

    @property
    def dated(self) -> bool:
        return self.unit != "number"

    @property
    def noun(self) -> str:
        """'week', 'quarter'."""
        other = f"{self.step:g}-{self.unit} step" if self.dated else "step"
        return _NOUNS.get((self.unit, int(self.step)), other)

    @property
    def per_year(self) -> int | None:
        """The number of ticks in a year, to the nearest."""
        days = {"month": 12, "day": 365.25, "workday": 365.25 * self.weekmask.count("1") / 7}
        return round(days[self.unit] / self.step) if self.dated else None

    def nearest(self, moments: Any) -> Ints:
        """The tick of an observation, whose date a holiday may have moved."""
        return np.floor(self._elapsed(moments) + 0.5).astype(np.int64)

    def containing(self, moments: Any) -> Ints:
        """The last tick at or before each moment: the period that holds it."""
        return np.floor(self._elapsed(moments) + self._slack).astype(np.int64)

    def first_from(self, moments: Any) -> Ints:
        """The first tick at or after the start of a period."""
        return np.ceil(self._elapsed(moments) - self._slack).astype(np.int64)

    def start(self, ticks: Ints) -> Any:
        """When each period begins."""
        counts = self.phase + np.asarray(ticks) * self.step
        if not self.dated:
            return counts
        kind = "datetime64[M]" if self.unit == "month" else "datetime64[D]"
        return counts.astype(np.int64).astype(kind).astype("datetime64[D]")

    def periods(self, ticks: Ints) -> pd.Index:
        """Periods as labels."""
        starts = self.start(ticks)
        if not self.dated:
            starts = starts.round(10)
            return pd.Index(starts.astype(np.int64) if (starts == starts.round()).all() else starts)
        step = int(self.step)
        last_month = calendar.month_abbr[int(self.phase - 1) % 12 + 1].upper()
        ours = {3: f"Q-{last_month}", 12: f"Y-{last_month}"}.get(step, f"{step}M")
        return pd.PeriodIndex(pd.DatetimeIndex(starts), freq=self.freq or ours)

    @property
    def _slack(self) -> float:
        return 0.0 if self.dated else _ROUNDING

    def _elapsed(self, moments: Any) -> Floats:
        moments = np.asarray(moments)
        if not self.dated:
            counts = moments
        elif moments.dtype.kind != "M":  # years, as numbers
            counts = 12 * (moments - 1970)
        elif self.unit == "workday":
            counts = np.busday_count("1970-01-01", moments.astype("datetime64[D]"), self.weekmask)
        else:
            counts = moments.astype(f"datetime64[{self.unit[0].upper()}]").astype(np.int64)
        return (counts - self.phase) / self.step


def observation_clock(moments: Any, series: Ints, name: Any) -> Clock:
    """The frequency of the high-frequency rows, from the gaps within each series."""
    dated = moments.dtype.kind == "M"
    counts = moments.astype("datetime64[D]").astype(np.int64) if dated else moments
    order = np.lexsort((counts, series))
    gaps = np.diff(counts[order])[np.diff(series[order]) == 0]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        raise DataError(
            f"high_freq has one value of {name!r} for each entity. It must be long: one row for "
            "each entity and week, day or month."
        )
    usual = np.quantile(gaps, 0.5, method="lower")
    if not dated:
        steps = np.diff(np.unique(counts))
        step = np.ptp(counts) / max(np.round(steps / gaps[gaps < 1.5 * usual].mean()).sum(), 1)
        clock = Clock("number", float(step), float(counts.min()))
        regular = np.abs(clock._elapsed(counts) - clock.nearest(counts)).max() < 2 * _ROUNDING
    elif usual == 1:
        by_weekday = np.bincount((counts + 3) % 7, minlength=7)
        weekdays = by_weekday > by_weekday.max() / 4  # a stray Saturday makes no six-day week
        mask = "".join(str(int(present)) for present in weekdays)
        return Clock("day", 1, 0) if weekdays.all() else Clock("workday", 1, 0, mask)
    elif usual > 28:
        months = moments.astype("datetime64[M]").astype(np.int64)
        step = round(usual / 30.44)
        clock = Clock("month", step, _commonest(months % step))
        regular = bool((months % step == clock.phase).all())
    else:
        clock = Clock("day", int(usual), _commonest(counts % int(usual)))
        regular = np.mean(gaps % usual == 0) >= 0.7
    if not regular:
        raise DataError(
            f"The times in {name!r} of high_freq, such as {listing(np.unique(moments), 4)}, are "
            "not evenly spaced. Give days, working days, weeks, months or quarters; some may be "
            "missing."
        )
    return clock


def require_on_clock(clock: Clock, moments: Any, series: Ints, name: Any) -> None:
    """Refuse dates that ``Clock.nearest`` would move into another period."""
    if clock.unit == "workday":
        off = ~np.is_busday(moments, clock.weekmask)
        remedy = "fall on weekdays that the series otherwise lacks. Drop those rows"
    elif clock.unit == "month":
        off = moments.astype("datetime64[M]").astype(np.int64) % int(clock.step) != clock.phase
        remedy = f"mark each {clock.noun} by another month than the rest. Date them all alike"
    elif clock.unit == "day":
        # A holiday moves a date now and then; a series that is mostly off has its own weekday.
        off = moments.astype(np.int64) % int(clock.step) != clock.phase
        rows = np.bincount(series)
        off &= ((np.bincount(series, off) > rows / 2) & (rows > 2))[series]
        remedy = f"end each {clock.noun} on another day than the rest. Use one day for all"
    else:
        return
    if off.any():
        dates = listing(np.unique(moments[off]), 3)
        raise DataError(f"The dates {dates} in {name!r} of high_freq {remedy}.")


def period_clock(index: PanelIndex, *, dated: bool) -> Clock:
    """The model's periods, in a form that can hold ``dated`` or numbered observations."""
    moments, name, first = np.asarray(index.moments), index.times.name, index.times[0]
    if moments.dtype.kind != "M":
        whole = not index.ranked and bool((moments == moments.round()).all())
        if dated and whole and moments.min() >= 1000 and moments.max() < 3000:
            return Clock("month", 12, 0)
        if not (dated or index.ranked):
            return Clock("number", float(np.ptp(moments) / max(index.grid[-1], 1) or 1), moments[0])
    if (moments.dtype.kind == "M") != dated or index.ranked:
        raise DataError(
            f"The times of high_freq are {'dates' if dated else 'numbers'}, but {name!r} has "
            f"{first!r}, so they cannot be matched. Use years, periods or dates in data and dates "
            "in high_freq; or numbers on one scale, with 5, 5.25, 5.5 and 5.75 in period 5."
        )
    if isinstance(first, pd.Period):
        return _from_period(first, name)
    spelt = _UNIT_IN_LABEL.fullmatch(str(first).strip())
    if spelt:
        return Clock("month", {"h": 6, "q": 3, "m": 1}[(spelt[1] or spelt[2]).lower()], 0)
    return _from_dates(pd.DatetimeIndex(moments), name)


def _from_period(period: pd.Period, name: Any) -> Clock:
    start, end = period.start_time, (period + 1).start_time
    days = (end - start).days
    if start.day == end.day == 1 and days >= 28:
        step = round(days / 30.44)
        return Clock(
            "month", step, (12 * (start.year - 1970) + start.month - 1) % step, freq=period.freqstr
        )
    if days < 4:
        raise DataError(f"The periods in {name!r} must be weeks or longer, not {period.freqstr}.")
    return Clock("day", days, (start - pd.Timestamp(0)).days % days, freq=period.freqstr)


def _from_dates(dates: pd.DatetimeIndex, name: Any) -> Clock:
    """A date stands for its calendar period, unless it is the end of a fiscal one."""
    months = dates.to_numpy().astype("datetime64[M]").astype(np.int64)
    steps = np.diff(months)
    step = int(np.gcd.reduce(steps)) if len(steps) and steps.min() > 0 else 0
    step = 12 if step and step % 12 == 0 else step
    if step and 12 % step == 0:
        place = int(months[0] % step)
        if dates.day.min() >= 25:
            return Clock("month", step, (place + 1) % step)
        if place in (0, step - 1):
            return Clock("month", step, 0)
    raise DataError(
        f"The dates in {name!r}, such as {listing(dates.date, 3)}, do not say when each period "
        "begins and ends. Convert them with .dt.to_period(), as in 'Q', 'Y-JUN' or 'W-SAT'."
    )


def _commonest(values: Ints) -> int:
    return int(np.bincount(values).argmax())
