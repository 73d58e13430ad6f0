"""Numbers that stand for periods or dates: 20054, 2005.12, 201852, 20050108, and 99 before 0."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Floats, Ints
from grouppanel.data.calendar.option import Frequency
from grouppanel.data.calendar.times import (
    STAMP,
    Spelling,
    Times,
    Unreadable,
    first_days,
    first_of_century,
    full_years,
    require,
)

Numbers = Callable[[pd.Index], Floats]
Parts = Callable[[Ints, Ints], Times]  # from years, and the numbers of periods within them

_YEARS = 1800, 2200  # our choice of where a number begins with a year


def number_spelling(numbers: Numbers, labels: pd.Index, freq: Frequency | None) -> Spelling:
    """For labels that ``numbers`` turns into numbers. A step in ``freq`` keeps them plain."""
    values = numbers(labels)
    if freq is None or freq.unit != "number":
        for guess in (_coded_periods, _coded_dates, _short_years):
            if found := guess(numbers, values, freq):
                return found
    return Spelling("number", partial(_read_plain, numbers))


def year_spelling(numbers: Numbers, years: Floats, caution: str = "") -> Spelling:
    """For labels that are known to be years, perhaps of two digits."""
    century = first_of_century(years[years < 100] if years.min() < 100 else years % 100)
    return Spelling("year", partial(_read_years, numbers, century), caution=caution)


def months_of_year(length: int, year: Ints, part: Ints) -> Times:
    """Periods of ``length`` months, numbered from one."""
    require((part >= 1) & (part <= 12 // length), range(len(part)))
    return Times.of_months(12 * year + (part - 1) * length, length)


def week_numbering(year: Ints, week: Ints, *, iso: bool = False) -> Parts:
    """ISO weeks, Stata's 52 a year, or else the weeks 0 and 53 of the years that show them."""
    long, early = np.unique(year[week == 53]), np.unique(year[week == 0])
    if len(early) or (_iso_weeks_in(long) < 53).any():
        return partial(_own_weeks, int(year.min()), long, early)
    return _iso_weeks if iso or len(long) else _stata_weeks


def read_parts(parts: Parts, year: Ints, part: Ints, labels: pd.Index) -> Times:
    """``parts``, which knows a wrong label only by its position."""
    try:
        return parts(year, part)
    except Unreadable as error:
        raise Unreadable(labels[error.args[0]]) from None


def _read_plain(numbers: Numbers, labels: pd.Index) -> Times:
    return Times(numbers(labels))


def _read_years(numbers: Numbers, century: int, labels: pd.Index) -> Times:
    return Times(full_years(numbers(labels), century))


def _short_years(numbers: Numbers, values: Floats, freq: Frequency | None) -> Spelling | None:
    """Two runs, of which one ends near 99 and the other begins near 0."""
    years = np.unique(values)
    if len(years) < 2 or years[0] < 0 or years[-1] > 99 or (years != years.round()).any():
        return None
    gaps, turn = np.diff(years), years[0] + 100 - years[-1]
    hole = int(gaps.argmax())
    usual = np.delete(gaps, hole).max(initial=0)
    # Our limits: they reach no further than 2035, and the hole is far wider than the turn.
    if years[hole] > 35 or turn > max(usual, 4) or gaps[hole] < max(20, 3 * turn):
        return None
    if freq is not None and freq.unit != "consecutive":
        yearly = (freq.unit, freq.size) == ("month", 12)
        return year_spelling(numbers, values) if yearly else None
    caution = (
        f"are read as years of two digits, so that {years[0]:g} comes after {years[-1]:g}. "
        "Confirm that with freq='Y', or give freq=1 if they are plain numbers."
    )
    return year_spelling(numbers, values, caution)


def _coded_periods(numbers: Numbers, values: Floats, freq: Frequency | None) -> Spelling | None:
    """200512 is followed by 200601, 20054 by 20061, and 201852 by 201901."""
    whole = (values == values.round()).all()
    for base in (10, 100, 1000)[: 2 + whole]:
        scale = 1 if whole else base
        if values.min() < _YEARS[0] * base / scale or values.max() >= _YEARS[1] * base / scale:
            continue
        if not _is_whole(values * scale).all():
            continue
        year, part = np.divmod((values * scale).round().astype(np.int64), base)
        # Within one year codes count like plain numbers; and years do not come decades apart.
        apart = np.diff(np.unique(year))
        stated = freq is not None and freq.unit != "consecutive"
        if apart.min(initial=99) > 10 and not (stated and not len(apart)):
            return None
        parts = _numbering(year, part, base, freq, whole=bool(whole))
        if parts is not None:
            return Spelling("code", partial(_read_codes, numbers, scale, base, parts))
        if not whole:
            return None
    return None


def _numbering(
    year: Ints, part: Ints, base: int, freq: Frequency | None, *, whole: bool
) -> Parts | None:
    stated, seen = (freq.unit, freq.size) if freq else None, np.unique(part)
    low, high = seen[0], seen[-1]
    if base == 1000:
        return _days_of_year if low >= 1 and high <= 366 and whole else None
    if base == 10:
        if low < 1 or high > 4 or (stated and stated[0] in ("day", "workday")):
            return None
        return partial(months_of_year, 6 if high == 2 and stated != ("month", 3) else 3)
    weekly = stated == ("day", 7)
    if low >= 1 and high <= 12 and not weekly:
        quarters = stated == ("month", 3) and high <= 4 and bool({2, 3} & set(seen))
        halves = stated == ("month", 6) and high <= 2
        return partial(months_of_year, 3 if quarters else 6 if halves else 1)
    # 2005.25 and 2005.5 are fractions, so weeks must show themselves by being close and many.
    plain = len(seen) > (2 if whole else 12) and np.diff(seen).min() <= (4 if whole else 1)
    return week_numbering(year, part) if high <= 53 and (weekly or plain) else None


def _is_whole(codes: Floats) -> Any:
    return np.abs(codes - codes.round()) <= 0.02  # 2005.12 in float32 is off by 0.006


def _read_codes(numbers: Numbers, scale: int, base: int, parts: Parts, labels: pd.Index) -> Times:
    codes = numbers(labels).clip(0, 1e9) * scale
    require(_is_whole(codes) & (codes >= 1000 * base) & (codes < 10_000 * base), labels)
    year, part = np.divmod(codes.round().astype(np.int64), base)
    return read_parts(parts, year, part, labels)


def _coded_dates(numbers: Numbers, values: Floats, freq: Frequency | None) -> Spelling | None:
    """20050108, perhaps followed by the hour, the minute and the second."""
    for fields in range(4):
        size = 10 ** (4 + 2 * fields)
        if values.min() >= _YEARS[0] * size and values.max() < (_YEARS[1] + 1) * size:
            try:
                _dates_of_codes(values, fields, values)
            except Unreadable:
                return None
            return Spelling("code", partial(_read_coded_dates, numbers, fields))
    return None


def _read_coded_dates(numbers: Numbers, fields: int, labels: pd.Index) -> Times:
    return _dates_of_codes(numbers(labels), fields, labels)


def _dates_of_codes(values: Floats, fields: int, labels: Any) -> Times:
    size = 10 ** (4 + 2 * fields)
    require((values == values.round()) & (values >= 1000 * size) & (values < 10_000 * size), labels)
    codes = values.astype(np.int64) * 100 ** (3 - fields)
    month, day, hour, minute, second = (codes // 100**k % 100 for k in range(4, -1, -1))
    months = (12 * (codes // 10**10 - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    in_range = (month >= 1) & (month <= 12) & (hour <= 24) & (minute < 60) & (second < 60)
    require(in_range & (days.astype("datetime64[M]") == months), labels)
    seconds = (3600 * hour + 60 * minute + second).astype("timedelta64[s]")
    return Times((days + seconds).astype(STAMP))


def _days_of_year(year: Ints, day: Ints) -> Times:
    days = first_days(year) + (day - 1)
    require((day >= 1) & (days < first_days(year + 1)), range(len(day)))
    return Times(days.astype(STAMP))


def _first_mondays(year: Any) -> Any:
    """ISO's first week is the one that holds the fourth of January."""
    return np.busday_offset(first_days(year) + 3, 0, roll="backward", weekmask="Mon")


def _iso_weeks_in(year: Ints) -> Ints:
    return (_first_mondays(year + 1) - _first_mondays(year)).astype(np.int64) // 7


def _iso_weeks(year: Ints, week: Ints) -> Times:
    require((week >= 1) & (week <= _iso_weeks_in(year)), range(len(week)))
    return Times.of_weeks(_first_mondays(year) + 7 * (week - 1))


def _stata_weeks(year: Ints, week: Ints) -> Times:
    require((week >= 1) & (week <= 52), range(len(week)))
    return Times.of_weeks(first_days(year) + 7 * (week - 1))


def _own_weeks(first: int, long: Ints, early: Ints, year: Ints, week: Ints) -> Times:
    known = ((week > 0) | np.isin(year, early)) & (week <= 52 + np.isin(year, long))
    require(known, range(len(week)))
    extra = np.searchsorted(long, year) + np.searchsorted(early, year, side="right")
    return Times.of_weeks(_first_mondays(first) + 7 * (52 * (year - first) + extra + week - 1))
