"""Calendars as counters: which week is this date, and which weeks does this quarter hold?"""

import calendar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Floats, Ints

_NOUNS = {
    ("month", 1): "month",
    ("month", 3): "quarter",
    ("month", 6): "half-year",
    ("month", 12): "year",
    ("day", 1): "day",
    ("day", 7): "week",
    ("workday", 1): "working day",
}
_NUMPY_UNITS = {"month": "M", "day": "D", "millisecond": "ms"}
ROUNDING = 0.1  # of a step; our allowance for fractional years written as 2005.08


@dataclass(frozen=True)
class Clock:
    """Regular ticks: tick k is at ``phase + k * step``, counted in ``unit``.

    Attributes
    ----------
    unit
        "month", "day", "workday" (the days in ``weekmask``), "millisecond" or "number".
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
        return np.floor(self.elapsed(moments) + 0.5).astype(np.int64)

    def containing(self, moments: Any) -> Ints:
        """The last tick at or before each moment: the period that holds it."""
        return np.floor(self.elapsed(moments) + self._slack).astype(np.int64)

    def first_from(self, moments: Any) -> Ints:
        """The first tick at or after the start of a period."""
        return np.ceil(self.elapsed(moments) - self._slack).astype(np.int64)

    def start(self, ticks: Ints) -> Any:
        """When each period begins."""
        counts = self.phase + np.asarray(ticks) * self.step
        if not self.dated:
            return counts
        kind = f"datetime64[{_NUMPY_UNITS.get(self.unit, 'D')}]"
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
        return 0.0 if self.dated else ROUNDING

    def elapsed(self, moments: Any) -> Floats:
        """The steps from tick zero to each moment, with their fractions."""
        moments = np.asarray(moments)
        if not self.dated:
            counts = moments
        elif moments.dtype.kind != "M":  # years, as numbers
            counts = 12 * (moments - 1970)
        elif self.unit == "workday":
            counts = np.busday_count("1970-01-01", moments.astype("datetime64[D]"), self.weekmask)
        else:
            counts = moments.astype(f"datetime64[{_NUMPY_UNITS[self.unit]}]").astype(np.int64)
        return (counts - self.phase) / self.step
