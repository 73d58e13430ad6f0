"""Reads the option ``freq=``."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import number_above, suggestion
from grouppanel.data.calendar.times import LARGEST
from grouppanel.exceptions import OptionError

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONDAY_TO_FRIDAY = "1111100"
SECOND = 10**6

# pandas' aliases, old and new, and plain words. The clock counts microseconds.
_NAMES = {
    ("month", 12): "y a ye ys as by ba bye bys bas year yearly annual annually",
    ("month", 6): "halfyear halfyearly semiannual",
    ("month", 3): "q qe qs bq bqe bqs quarter quarterly",
    ("month", 1): "m me ms bm bme bms month monthly",
    ("month", 0.5): "sm sme sms halfmonth semimonthly",
    ("day", 14): "fortnight fortnightly",
    ("day", 7): "w week weekly",
    ("day", 1): "d day daily",
    ("workday", 1): "b business businessday weekday workingday",
    ("clock", 3600 * SECOND): "h hour hourly",
    ("clock", 60 * SECOND): "t min minute",
    ("clock", SECOND): "s second",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}


@dataclass(frozen=True)
class Frequency:
    """A period is ``multiple`` times ``size`` of ``unit``.

    Attributes
    ----------
    unit
        "month", "day", "workday", "clock", "number" or "consecutive".
    anchor
        The month or weekday, from zero, with which a period begins.
    """

    unit: str
    size: float = 1
    multiple: int = 1
    anchor: int | None = None
    weekmask: str = MONDAY_TO_FRIDAY
    holidays: tuple[Any, ...] = ()

    @property
    def step(self) -> float:
        return self.size * self.multiple


def read_freq(freq: Any) -> Frequency | None:
    """None leaves the calendar to be found."""
    if freq is None:
        return None
    if isinstance(freq, Real):
        if number_above("freq", freq) >= LARGEST:
            raise OptionError(f"freq={freq!r} is larger than any step between times.")
        return Frequency("number", float(freq))
    if isinstance(freq, pd.offsets.CustomBusinessDay) and freq.n > 0:
        mask = "".join(str(int(day)) for day in np.busdaycalendar(freq.weekmask).weekmask)
        return Frequency("workday", 1, freq.n, weekmask=mask, holidays=tuple(freq.holidays))
    text = freq.freqstr if isinstance(freq, pd.offsets.BaseOffset) else freq
    if isinstance(text, str) and (found := _from_text(text.strip())):
        return found
    words = ["consecutive", *(name for name in _UNITS if len(name) > 3)]
    raise OptionError(
        f"freq={freq!r} is not a frequency. Use 'Y', 'Q', 'M', 'SM', 'W', 'D', 'B', 'h', 'min' or "
        "'s', also as in '5Y' or 'Y-JUN'; a working week such as 'Sun-Thu'; the step of numbered "
        f"times, such as 5; or 'consecutive'.{suggestion(freq, words)}"
    )


def _from_text(text: str) -> Frequency | None:
    if text.lower() == "consecutive":
        return Frequency("consecutive")
    if mask := _working_week(text):
        return Frequency("workday", weekmask=mask)
    match = re.fullmatch(r"([1-9]\d{0,5})?[ -]?([A-Za-z][A-Za-z -]*?)(?:-(\w{3}|15))?", text, re.A)
    if match is None:
        return None
    name = re.sub("[ -]", "", match[2].lower())
    unit = _UNITS.get(name) or (_UNITS.get(name.removesuffix("s")) if len(name) > 3 else None)
    if match[2] == "ms":
        unit = ("clock", SECOND // 1000)
    if unit is None:
        return None
    found, anchor = Frequency(*unit, int(match[1] or 1)), (match[3] or "").lower()
    if not anchor or (anchor == "15" and unit == ("month", 0.5)):
        return found
    if anchor in MONTHS and unit in (("month", 12), ("month", 3)):
        names_the_start = len(name) <= 3 and name.endswith("s")
        return replace(found, anchor=(MONTHS.index(anchor) + (not names_the_start)) % 12)
    if anchor.title() in WEEKDAYS and unit == ("day", 7):
        return replace(found, anchor=(WEEKDAYS.index(anchor.title()) + 1) % 7)
    return None


def _working_week(text: str) -> str | None:
    """'Sun-Thu' or 'Mon Wed Fri' as a mask from Monday on."""
    mask = ["0"] * 7
    for part in re.split(r"[ ,]+", text.title()):
        ends = part.split("-")
        if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
            return None
        first, last = WEEKDAYS.index(ends[0]), WEEKDAYS.index(ends[-1])
        for later in range((last - first) % 7 + 1):
            mask[(first + later) % 7] = "1"
    return "".join(mask)
