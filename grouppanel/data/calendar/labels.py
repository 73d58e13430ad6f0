"""Reads the labels of a time column as numbers or dates."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Floats, Ints
from grouppanel.data.calendar.frequency import grid_positions
from grouppanel.data.columns import parse_number
from grouppanel.exceptions import DataError

_MONTHS = {"h": 6, "q": 3, "m": 1}
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[\s\-:/]*(?P<unit>[hqm])\s*(?P<part>\d{1,2})", re.I)
_YEAR_LAST = re.compile(r"(?P<unit>[hqm])(?P<part>\d{1,2})[\s\-:/]+(?P<year>\d{4})", re.I)
_DAY_OR_MONTH_FIRST = re.compile(r"(\d{1,2})[/.\-](\d{1,2})[/.\-](\d{4}|\d{2})(\s.*)?")
_NUMBERED = re.compile(r"([^\W\d]+[\s_\-]*)(\d+)")


def read_times(values: Sequence[Any], name: Any) -> Floats | pd.DatetimeIndex:
    """Distinct time values as numbers or as dates. A period becomes its first day."""
    if all(isinstance(value, pd.Period) for value in values):
        return pd.DatetimeIndex([value.start_time for value in values])
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        return pd.DatetimeIndex([pd.Timestamp(value).tz_localize(None) for value in values])
    numbers = [parse_number(value) for value in values]
    if None not in numbers:
        return _from_numbers(np.array(numbers), name)
    texts = [str(value).strip() for value in values]
    for reader in (_read_periods, _read_slashed_dates, _read_dates, _read_numbered):
        times = reader(texts, name)
        if times is not None:
            return times
    odd = next((t for t in texts if parse_number(t) is None and not _readable(t)), None)
    example = f"the value {odd!r}" if odd else f"values of different kinds, such as {texts[0]!r}"
    raise DataError(
        f"The time column {name!r} has {example}, which cannot be put in calendar order. Use "
        "numbers, dates, periods such as '2005Q1' or '2005m3', or an ordered Categorical."
    )


def months_in_label(label: Any) -> int | None:
    """The length of a period that spells its unit, as 2005Q1 and m3-2005 do; otherwise None."""
    match = _spelt_period(str(label).strip())
    return None if match is None else _MONTHS[match["unit"].lower()]


def _spelt_period(text: str) -> re.Match[str] | None:
    return _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)


def _from_numbers(numbers: Floats, name: Any) -> Floats | pd.DatetimeIndex:
    if not np.isfinite(numbers).all():
        raise DataError(f"The time column {name!r} has infinite values.")
    if (numbers != numbers.round()).any():
        # 2005.4 followed by 2006.1 is a quarter's code, not a fraction of a year.
        for digits in (10, 100):
            if np.allclose(numbers * digits, (numbers * digits).round(), rtol=0, atol=0.02):
                dates = _coded_periods((numbers * digits).round(), digits)
                return numbers if dates is None else dates
        return numbers
    for digits in (10, 100):
        if (dates := _coded_periods(numbers, digits)) is not None:
            return dates
    if numbers.min() >= 18000101 and numbers.max() <= 22001231:
        dates = pd.to_datetime(
            numbers.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce"
        )
        if not dates.hasnans:
            return dates
    return numbers


def _coded_periods(codes: Floats, base: int) -> pd.DatetimeIndex | None:
    """200512 is followed by 200601, 20054 by 20061, and among half-years 20052 by 20061."""
    year, part = np.divmod(codes.astype(np.int64), base)
    parts = 12 if base == 100 else 2 if part.max() == 2 else 4
    calendar = (year >= 1800) & (year <= 2200) & (part >= 1) & (part <= parts)
    if not calendar.all() or not np.ptp(year):
        return None
    return _month_starts(12 * year + (part - 1) * (12 // parts))


def _month_starts(months: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((months - 12 * 1970).astype("datetime64[M]").astype("datetime64[s]"))


def _read_periods(texts: list[str], name: Any) -> pd.DatetimeIndex | None:
    months = []
    for text in texts:
        match = _spelt_period(text)
        if match is None:
            return None
        month = (int(match["part"]) - 1) * _MONTHS[match["unit"].lower()]
        if not 0 <= month < 12:
            raise DataError(f"The time column {name!r} has {text!r}, which is not a period.")
        months.append(12 * int(match["year"]) + month)
    return _month_starts(np.array(months))


def _read_slashed_dates(texts: list[str], name: Any) -> pd.DatetimeIndex | None:
    matches = [match for text in texts if (match := _DAY_OR_MONTH_FIRST.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    readings, years = [], _full_years([match[3] for match in matches])
    for month, day in ((1, 2), (2, 1)):
        spelled = [f"{years[m[3]]}-{m[month]:0>2}-{m[day]:0>2}{m[4] or ''}" for m in matches]
        dates = pd.to_datetime(spelled, format="mixed", errors="coerce")
        if not dates.hasnans and all(int(m[month]) <= 12 for m in matches):
            readings.append(dates)
    if len(readings) == 2 and (readings[0].argsort() != readings[1].argsort()).any():
        example = next(m[0] for m in matches if int(m[1]) != int(m[2]))
        raise DataError(
            f"The time column {name!r} has dates such as {example!r} that could be day-first or "
            "month-first, and the order depends on which. Convert it with "
            "pd.to_datetime(..., format='%d/%m/%Y') or format='%m/%d/%Y'."
        )
    if not readings:
        raise DataError(
            f"The time column {name!r} has dates such as {texts[0]!r} that are neither all "
            "day-first nor all month-first. Convert it with pd.to_datetime(..., format=...)."
        )
    # In the same order, 1/1, 4/1, 7/1, 10/1 are quarters and not four days of January.
    return min(readings, key=lambda dates: grid_positions(dates).max())


def _full_years(years: list[str]) -> dict[str, int]:
    """Two-digit years fall in the shortest span that holds them, ending by 2068."""
    full = {year: int(year) for year in years}
    short = np.unique([value for year, value in full.items() if len(year) == 2])
    if len(short):
        last = short[np.diff(short, append=short[0] + 100).argmax()]
        end = last + (2000 if last < 69 else 1900)
        full |= {year: int(end - (last - int(year)) % 100) for year in years if len(year) == 2}
    return full


def _read_dates(texts: list[str], name: Any) -> pd.DatetimeIndex | None:
    if not all(re.search(r"\d{4}", text) for text in texts):
        return None
    try:
        return pd.DatetimeIndex([pd.Timestamp(text).tz_localize(None) for text in texts])
    except ValueError:
        return None


def _read_numbered(texts: list[str], name: Any) -> Floats | None:
    """'wave 2' and 'YR1995'."""
    matches = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
    if len(matches) < len(texts) or len({match[1].lower() for match in matches}) > 1:
        return None
    return np.array([float(match[2]) for match in matches])


def _readable(text: str) -> bool:
    patterns = (_YEAR_FIRST, _YEAR_LAST, _DAY_OR_MONTH_FIRST)
    return any(p.fullmatch(text) for p in patterns) or _read_dates([text], None) is not None
