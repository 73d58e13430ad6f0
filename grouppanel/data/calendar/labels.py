"""Finds how the labels of a time column are spelt, and reads those that name periods."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Floats, Ints
from grouppanel.data.calendar.codes import (
    Parts,
    months_of_year,
    number_spelling,
    read_parts,
    week_numbering,
    year_spelling,
)
from grouppanel.data.calendar.dates import object_spelling, text_spellings
from grouppanel.data.calendar.option import MONTHS, Frequency
from grouppanel.data.calendar.times import (
    LARGEST,
    Spelling,
    Times,
    Unreadable,
    first_of_century,
    full_years,
    require,
    shown,
)
from grouppanel.data.columns import parse_number
from grouppanel.exceptions import DataError

_LENGTHS = {"h": 6, "s": 6, "q": 3, "m": 1}  # in months
_OF_A_YEAR = r"(?:(?:fy|ay|cy|sy|yr)[ _\-]?'?|['’])"
_YEAR, _GAP = _OF_A_YEAR + r"?(?P<year>\d{4}|\d{2})", r"[ _\-:/.,]"
_UNIT, _PART = r"(?P<unit>[hsqmw]|wk|week)", r"(?P<part>\d{1,2})"
_MONTH = (
    r"(?P<month>jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_PERIODS = [
    re.compile(pattern, re.I | re.A)
    for pattern in (
        f"{_YEAR}{_GAP}*{_UNIT} *{_PART}",
        f"{_UNIT} ?{_PART}(?:{_GAP}+|(?=['f])){_YEAR}",
        f"{_PART}{_UNIT}{_GAP}*{_YEAR}",
        f"{_MONTH}{_GAP}*{_YEAR}",
        f"{_YEAR}{_GAP}*{_MONTH}",
    )
]
_SPAN = re.compile(_OF_A_YEAR + r"?(\d{4}|\d{2}) ?(?:[-–—/_]|to) ?(\d{4}|\d{1,2})", re.I | re.A)
_YEAR_AND_PART = re.compile(r"(\d{4})[ _\-:/](\d{1,2})|(\d{1,2})[ _\-:/](\d{4})", re.A)
_MARKED_YEAR = re.compile(_OF_A_YEAR + r"(\d{4}|\d{2})", re.I | re.A)
_NUMBERED = re.compile(r"([^\W\d]{1,40}[\s_\-]{0,9})([0-9]{1,15})")
_ITEM = r"(?i)(?!fy)[^\W\d]+[\s_]*\d{1,3}"  # 'item 7' may stand beside 'bonus'


def spellings_of(labels: pd.Index, freq: Frequency | None = None) -> list[Spelling]:
    """The ways in which distinct labels can be read. They agree on the order."""
    if found := object_spelling(labels):
        return [found]
    for guess in (_numbers, _periods, _spans, _years_and_parts, _marked_years, _numbered):
        try:
            return [guess(labels, freq)]
        except Unreadable:
            continue
    try:
        spellings = text_spellings(labels, labels.name)
        spellings[0].read(labels)
    except Unreadable as error:
        raise _no_order(labels, error.args[0]) from None
    return spellings


def _no_order(labels: pd.Index, suspect: Any) -> DataError:
    example = f"the value {shown(suspect)!r}"
    if len(labels) > 1:
        odd = [label for label in labels[:1000] if not _readable_alone(label)]
        kinds = f"values of different kinds, such as {shown(labels[0])!r} and {shown(labels[-1])!r}"
        example = f"the value {shown(odd[0])!r}" if odd else kinds
    return DataError(
        f"The time column {labels.name!r} has {example}, which cannot be put in calendar order. "
        "Use numbers, dates, periods such as '2005Q1' or '2005m3', or an ordered Categorical."
    )


def _readable_alone(label: Any) -> bool:
    try:
        return bool(spellings_of(pd.Index([label], dtype=object, tupleize_cols=False)))
    except DataError:
        return False


def are_only_names(labels: pd.Index) -> bool:
    """Whether they are text such as 'pre' and 'post', and not times of which some are mistyped."""
    if not all(isinstance(label, str) for label in labels):
        return False
    some = labels[:: len(labels) // 100 + 1]
    times = sum(_readable_alone(label) and not re.fullmatch(_ITEM, label) for label in some)
    return 2 * times < len(some)


def _text(label: Any) -> str:
    """Without the code that the World Bank appends, as in '2005 [YR2005]'."""
    return re.sub(r" ?\[YR\w{1,9}\]$", "", str(label).strip())


def _matches(patterns: list[re.Pattern[str]], labels: pd.Index) -> list[re.Match[str]]:
    found = []
    for label in labels:
        text = _text(label)
        match = next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)
        if match is None:
            raise Unreadable(label)
        found.append(match)
    return found


def _numbers(labels: pd.Index, freq: Frequency | None) -> Spelling:
    try:
        return number_spelling(_as_numbers, labels, freq)
    except Unreadable as error:
        if parse_number(str(error.args[0])):
            raise DataError(
                f"The time column {labels.name!r} has infinite or huge values, such as "
                f"{shown(error.args[0])}."
            ) from None
        raise


def _as_numbers(labels: pd.Index) -> Floats:
    if labels.dtype.kind in "biuf":
        values = labels.to_numpy(dtype=float)
    else:
        values = np.array([parse_number(_text(label)) for label in labels], dtype=float)
    require(np.abs(values) < LARGEST, labels)
    return values


def _periods(labels: pd.Index, freq: Frequency | None) -> Spelling:
    """2005Q1, 1Q05, Jan-05 and 2018-W01."""
    units, year, part = _period_fields(labels)
    century, weeks = first_of_century(year % 100), None
    if (units == "w").any():
        iso = all(re.search(r"W\d\d", str(label)) for label in labels)
        weeks = week_numbering(full_years(year, century), part, iso=iso)
    elif re.search("[a-z]{3}", str(labels[0]), re.I) and year.min() >= 1 and year.max() <= 31:
        as_days, as_years = np.ptp(31 * part + year), np.ptp(12 * year + part)
        if np.ptp(part) and as_days <= as_years:
            raise DataError(
                f"The time column {labels.name!r} has values such as {shown(labels[0])!r} that "
                "look like days without a year. Write the year in full."
            )
    read = partial(_read_periods, century, weeks)
    try:
        read(labels)
    except Unreadable as error:
        raise DataError(
            f"The time column {labels.name!r} has {shown(error.args[0])!r}, which is not a period"
            + " of the same kind as the others." * (len(set(units)) > 1)
            + "." * (len(set(units)) == 1)
        ) from None
    return Spelling("period text", read)


def _period_fields(labels: pd.Index) -> tuple[Any, Ints, Ints]:
    fields = [match.groupdict() for match in _matches(_PERIODS, labels)]
    parts = [
        MONTHS.index(f["month"][:3].lower()) + 1 if "month" in f else f["part"] for f in fields
    ]
    return (
        np.array([f.get("unit", "m")[0].lower() for f in fields]),
        np.array([int(f["year"]) for f in fields]),
        np.array([int(part) for part in parts]),
    )


def _read_periods(century: int, weeks: Parts | None, labels: pd.Index) -> Times:
    units, year, part = _period_fields(labels)
    year = full_years(year, century)
    require((units == "w") == (weeks is not None), labels)
    if weeks is not None:
        return read_parts(weeks, year, part, labels)
    length = np.array([_LENGTHS[unit] for unit in units])
    require((part >= 1) & (part * length <= 12), labels)
    return Times.of_months(12 * year + (part - 1) * length, length)


def _spans(labels: pd.Index, freq: Frequency | None) -> Spelling:
    """1995-96 and 1960-1964, each by its first year."""
    first, length = _span_fields(labels)
    endings = [match[2] for match in _matches([_SPAN], labels)]
    # 2005-06 is a month and 2018-19 a week, unless the second number moves with the first.
    alike = not np.ptp(length) and (len(set(first)) > 1 or int(endings[0]) > 12)
    in_full = all(len(ending) == 4 for ending in endings) and first.min() >= 1000
    century = first_of_century(first % 100)
    first = full_years(first, century)
    order = first.argsort()
    adjoining = set(np.diff(first[order]) - length[order][:-1]) in ({0}, {1})
    uneven = len(first) > 2 and adjoining and length.min() >= 1 and max(map(int, endings)) > 12
    require((alike or in_full or uneven) and length.min() >= 1 and length.max() <= 50, labels)
    uneven = bool(adjoining and len(set(np.diff(first[order]))) > 1)
    return Spelling("span", partial(_read_spans, century), consecutive=uneven)


def _span_fields(labels: pd.Index) -> tuple[Ints, Ints]:
    matches = _matches([_SPAN], labels)
    lengths = [(int(match[2]) - int(match[1])) % 10 ** len(match[2]) for match in matches]
    return np.array([int(match[1]) for match in matches]), np.array(lengths)


def _read_spans(century: int, labels: pd.Index) -> Times:
    return Times(full_years(_span_fields(labels)[0], century).astype(float))


def _years_and_parts(labels: pd.Index, freq: Frequency | None) -> Spelling:
    """2005-03, 3/2005 and 2018-52, which are months unless they show themselves to be weeks."""
    year, part = _year_and_part(labels)
    stated = (freq.unit, freq.size) if freq else None
    weekly = stated == ("day", 7) or (part.max() > 12 and len(set(part[part > 12])) > 1)
    # Econometric packages write quarters as 2005:1.
    colons = all(re.search(r":\d$", str(label).strip()) for label in labels)
    quarterly = part.max() <= 4 and (colons or (stated == ("month", 3) and {2, 3} & set(part)))
    parts = week_numbering(year, part) if weekly else partial(months_of_year, 3 if quarterly else 1)
    read = partial(_read_years_and_parts, parts)
    read(labels)
    return Spelling("year and part", read)


def _year_and_part(labels: pd.Index) -> tuple[Ints, Ints]:
    matches = _matches([_YEAR_AND_PART], labels)
    year, part = np.array([(int(m[1] or m[4]), int(m[2] or m[3])) for m in matches]).T
    return year, part


def _read_years_and_parts(parts: Parts, labels: pd.Index) -> Times:
    return read_parts(parts, *_year_and_part(labels), labels)


def _marked_years(labels: pd.Index, freq: Frequency | None) -> Spelling:
    """FY99 and '05."""
    return year_spelling(_years, _years(labels))


def _years(labels: pd.Index) -> Floats:
    return np.array([float(match[1]) for match in _matches([_MARKED_YEAR], labels)])


def _numbered(labels: pd.Index, freq: Frequency | None) -> Spelling:
    """'wave 2' and 't200503'."""
    prefix = _matches([_NUMBERED], labels[:1])[0][1].lower()
    return number_spelling(partial(_after, prefix), labels, freq)


def _after(prefix: str, labels: pd.Index) -> Floats:
    matches = _matches([_NUMBERED], labels)
    require([match[1].lower() == prefix for match in matches], labels)
    return np.array([float(match[2]) for match in matches])
