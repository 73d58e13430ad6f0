"""Times as positions along one line: in months, days, working days or microseconds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Floats
from grouppanel.data.calendar.option import SECOND, WEEKDAYS
from grouppanel.data.calendar.times import Times

HOUR = 3600 * SECOND
DAY = 24 * HOUR
STATA, EXCEL, UNIX = -3653, -25569, 0  # their day zero, in days from 1970

_NOUNS: dict[str, dict[float, str]] = {
    "month": {12: "year", 1: "month", 0.5: "half-month", 1 / 3: "ten-day period"},
    "day": {7: "week", 1: "day"},
    "stata week": {1: "week"},
    "workday": {1: "day"},
    "clock": {HOUR: "hour", 60 * SECOND: "minute", SECOND: "second", 1: "microsecond"},
}


@dataclass(frozen=True, eq=False)
class Scale:
    """Zero is the start of a year, of a week or of an hour, where the unit has any.

    Attributes
    ----------
    unit
        "month", "day", "stata week", "workday", "clock" (UTC), "local clock", "number", or
        "listed" for positions that ``knots`` gives.
    shift
        Hours to add before taking the date, for local midnights that were stored in UTC.
    epoch, per_day
        For dates that come as counts: their day zero, and the count of one day.
    knots
        Some times, and their positions.
    beyond
        The step outside the knots. None counts each further time as the next.
    """

    unit: str
    shift: int = 0
    epoch: int = 0
    per_day: float = 1
    weekmask: str = "1111111"
    holidays: tuple[Any, ...] = ()
    knots: tuple[Any, Any] = ((), ())
    beyond: float | None = None

    def days(self, times: Times) -> Any:
        """The date of each."""
        if times.dated:
            return (times.values + np.timedelta64(self.shift, "h")).astype("datetime64[D]")
        days = np.floor(times.values / self.per_day + self.shift / 24).clip(-1e8, 1e8)
        return (days.astype(np.int64) + self.epoch).astype("datetime64[D]")

    def positions(self, times: Times) -> Floats:
        """NaN for a time that the scale skips."""
        if self.unit == "number":
            return times.values
        if self.unit == "listed":
            return self._among_knots(times.instants)
        if self.unit.endswith("clock"):
            stamps = times.instants if self.unit == "clock" else times.values
            return stamps.astype(np.int64).astype(float)
        days = self.days(times)
        if self.unit == "day":
            return days.astype(np.int64) + 3.0  # 1970 began on a Thursday
        if self.unit == "workday":
            week = np.busdaycalendar(self.weekmask, list(self.holidays))
            counts = np.busday_count("1970-01-01", days, busdaycal=week)
            return np.where(np.is_busday(days, busdaycal=week), counts, np.nan)
        if self.unit == "stata week":  # the 52nd takes the rest of the year
            years = days.astype("datetime64[Y]")
            return 52 * years.astype(np.int64) + (days - years).astype(np.int64).clip(max=363) / 7
        months = days.astype("datetime64[M]")
        first, following = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
        return 12 * 1970 + months.astype(np.int64) + (days - first) / (following - first)

    def describe(self, step: float, *, dated: bool) -> str:
        """'quarters', '5 years', 'days, Sun-Thu'."""
        if self.unit == "listed" and self.beyond is None:
            return "consecutive times"
        if self.unit in ("number", "listed"):
            return f"steps of {step * (self.beyond or 1):.4g}"
        if self.unit == "month" and step in (3, 6):
            return "quarters" if step == 3 else "half-years"
        nouns = _NOUNS[self.unit.removeprefix("local ")]
        size = next((size for size in nouns if round(step / size, 6) % 1 == 0), min(nouns))
        text = count(round(step / size), nouns[size]) if step > size * 1.01 else f"{nouns[size]}s"
        if self.unit == "workday":  # counts do not say on which weekday they began
            return f"{text}, {self._week() if dated else str(self.weekmask.count('1')) + ' a week'}"
        return text + ", 52 a year" * (self.unit == "stata week")

    def _week(self) -> str:
        working = [day for day in range(7) if self.weekmask[day] == "1"]
        firsts = [day for day in working if self.weekmask[day - 1] == "0"]
        if len(firsts) > 1 or len(working) < 3:
            return " ".join(WEEKDAYS[day] for day in working)
        first = firsts[0] if firsts else 0
        return f"{WEEKDAYS[first]}-{WEEKDAYS[(first + len(working) - 1) % 7]}"

    def _among_knots(self, values: Any) -> Floats:
        known, places = self.knots
        if self.beyond is not None:
            outside = values - values.clip(known[0], known[-1])
            return np.interp(values, known, places) + outside / self.beyond
        every = np.union1d(known, values)
        at = np.searchsorted(known, values).clip(max=len(known) - 1)
        rank, ends = np.searchsorted(every, values), np.searchsorted(every, known[[0, -1]])
        return np.select(
            [known[at] == values, rank < ends[0], rank > ends[1]],
            [places[at], rank - ends[0], places[-1] + rank - ends[1]],
            np.nan,
        )
