"""Dates and pandas Periods, as objects or written out."""

import datetime
import re
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.data.calendar.times import (
    STAMP,
    Spelling,
    Times,
    Unreadable,
    first_of_century,
    full_years,
    require,
    shown,
)
from grouppanel.exceptions import DataError

_LONGEST = 64  # characters; no date is longer, and the parser is slow on long text
_YEAR = r"(?P<year>\d{4}|\d{2})(?P<rest>\s.*)?"
_ALL_DIGITS = re.compile(r"(?P<a>\d{1,2})[/.\-](?P<b>\d{1,2})[/.\-]" + _YEAR, re.A)
_NAMED_MONTH = re.compile(
    r"(?P<day>\d{1,2}[ /.\-]?[a-z]{3,9}|[a-z]{3,9}\.? \d{1,2},?)[ /.\-]?" + _YEAR, re.A | re.I
)


def object_spelling(labels: pd.Index) -> Spelling | None:
    """For Periods, and for the dates of pandas, NumPy and Python."""
    if _all_are(labels, pd.PeriodIndex, pd.Period):
        return Spelling("period", _read_periods)
    if _all_are(labels, pd.DatetimeIndex, datetime.date | np.datetime64):
        return Spelling("date", partial(_read_objects, getattr(labels, "tz", None)))
    return None


def text_spellings(labels: pd.Index, name: Any) -> list[Spelling]:
    """Two, if both day-first and month-first give dates, and in the same order."""
    texts = [str(label).strip() for label in labels]
    matches = [m for t in texts if (m := _ALL_DIGITS.fullmatch(t) or _NAMED_MONTH.fullmatch(t))]
    century = first_of_century([int(match["year"]) % 100 for match in matches])
    telling = [m[0] for m in matches if m.re is _ALL_DIGITS and int(m["a"]) != int(m["b"])]
    if not telling:
        return [Spelling("date text", partial(_read_text, None, century))]
    found, orders = [], []
    for day_first in (False, True):
        read = partial(_read_text, day_first, century)
        try:
            orders.append(read(labels).instants.argsort(kind="stable"))
        except Unreadable as error:
            if not _ALL_DIGITS.fullmatch(str(error.args[0]).strip()):
                raise
            continue
        found.append(Spelling("day and month", read, "day first" if day_first else "month first"))
    if not found:
        raise DataError(
            f"The time column {name!r} has dates such as {shown(telling[0])!r} that are neither "
            "all day-first nor all month-first. Convert it with pd.to_datetime(..., format=...)."
        )
    if not np.array_equal(orders[0], orders[-1]):
        raise ambiguous(name, telling[0], "the order depends on which")
    return found


def ambiguous(name: Any, example: Any, why_it_matters: str) -> DataError:
    """The error for dates such as 1/8/2005."""
    return DataError(
        f"The time column {name!r} has dates such as {shown(example)!r} that could be day-first "
        f"or month-first, and {why_it_matters}. Convert it with "
        "pd.to_datetime(..., format='%d/%m/%Y') or format='%m/%d/%Y'."
    )


def _all_are(labels: pd.Index, index: type, kind: Any) -> bool:
    return isinstance(labels, index) or all(isinstance(label, kind) for label in labels)


def _read_periods(labels: pd.Index) -> Times:
    """By their ordinals, since ``start_time`` fails beyond the range of nanoseconds."""
    if isinstance(labels, pd.PeriodIndex):
        first, last = labels.asfreq("us", "start").asi8, labels.asfreq("D", "end").asi8
    else:
        require([isinstance(label, pd.Period) for label in labels], labels)
        first = np.array([period.asfreq("us", "start").ordinal for period in labels])
        last = np.array([period.asfreq("D", "end").ordinal for period in labels])
    values, ends = first.astype(STAMP), last.astype("datetime64[D]")
    return Times(values, ends=ends if (ends > values).any() else None)


def _read_objects(zone: Any, labels: pd.Index) -> Times:
    """In ``zone``, which is that of the first labels that were read."""
    if not isinstance(labels, pd.DatetimeIndex):
        require([isinstance(label, datetime.date | np.datetime64) for label in labels], labels)
        stamps = [pd.Timestamp(label) for label in labels]
        if zone is not None:
            stamps = [stamp.tz_convert(zone) if stamp.tz else stamp for stamp in stamps]
        return _of_stamps(stamps)
    if zone is not None and labels.tz is not None:
        labels = labels.tz_convert(zone)
    elif zone is not None:
        zoned = labels.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        require(zoned.notna(), labels)
        labels = zoned
    local = labels.tz_localize(None).to_numpy().astype(STAMP)
    if labels.tz is None:
        return Times(local)
    return Times(local, local - labels.tz_convert(None).to_numpy().astype(STAMP))


def _of_stamps(stamps: list[pd.Timestamp]) -> Times:
    """Each on its own clock, as a column may mix zones."""
    instants = np.array([stamp.to_datetime64().astype(STAMP) for stamp in stamps])
    if all(stamp.tz is None for stamp in stamps):
        return Times(instants)
    ahead = [stamp.utcoffset() or datetime.timedelta() for stamp in stamps]
    offsets = np.array(ahead, dtype="timedelta64[us]")
    return Times(instants + offsets, offsets)


def _read_text(day_first: bool | None, century: int, labels: pd.Index) -> Times:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' advice on text that is then refused or read
        return _of_stamps([_stamp(label, day_first, century) for label in labels])


def _stamp(label: Any, day_first: bool | None, century: int) -> pd.Timestamp:
    text = str(label).strip()
    if match := _ALL_DIGITS.fullmatch(text) or _NAMED_MONTH.fullmatch(text):
        year, rest = int(full_years(int(match["year"]), century)), match["rest"] or ""
        if match.re is _NAMED_MONTH:
            text = f"{re.sub('[/.-]', ' ', match['day'])} {year:04}{rest}"
        else:
            day, month = map(int, match.group("a", "b") if day_first else match.group("b", "a"))
            if month > 12 or (day_first is None and day != month):
                raise Unreadable(label)
            text = f"{year:04}-{month:02}-{day:02}{rest}"
    elif re.fullmatch(r"[\d.]+|\d{4}-?[qQ]\d|\d{4}-\d\d?", text):  # a period, and no date
        raise Unreadable(label)
    try:
        stamp = pd.Timestamp(text) if len(text) <= _LONGEST else pd.NaT
        # The parser fills in a year that the text lacks, and takes some offsets beyond a day.
        if stamp is not pd.NaT and f"{stamp.year:04}" in text:
            stamp.utcoffset()
            return stamp
    except (ValueError, ArithmeticError, TypeError, NotImplementedError):
        pass
    raise Unreadable(label)
