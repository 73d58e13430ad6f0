"""Distinct times as numbers or dates, and the rule by which their labels were read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Ints

STAMP = "datetime64[us]"  # nanoseconds would reach only from 1677 to 2262
LARGEST = 2.0**62  # of a numbered time, so that differences fit in 64 bits


@dataclass(frozen=True)
class Times:
    """One for each label.

    Attributes
    ----------
    values
        Floats, or stamps on the local clock. A period is its first moment.
    offsets
        How far that clock is ahead of UTC, if the labels have a zone.
    ends
        The last day of each, if the labels name periods.
    """

    values: Any
    offsets: Any = None
    ends: Any = None

    @classmethod
    def of_months(cls, months: Ints, length: Any) -> "Times":
        """Periods of ``length`` months, from months that count from January of the year zero."""
        first = (np.asarray(months) - 12 * 1970).astype("datetime64[M]")
        return cls(first.astype(STAMP), ends=(first + length).astype("datetime64[D]") - 1)

    @classmethod
    def of_weeks(cls, first_days: Any) -> "Times":
        return cls(first_days.astype(STAMP), ends=first_days + 6)

    def __getitem__(self, which: Any) -> "Times":
        parts = (self.values, self.offsets, self.ends)
        return Times(*(None if part is None else part[which] for part in parts))

    @property
    def dated(self) -> bool:
        return bool(self.values.dtype.kind == "M")

    @property
    def instants(self) -> Any:
        """What puts them in order, which the local clock does not when it is set back."""
        return self.values if self.offsets is None else self.values - self.offsets

    @property
    def whole(self) -> bool:
        return not self.dated and bool((self.values == self.values.round()).all())

    @property
    def are_years(self) -> bool:
        """Whether they are numbers that could be years, with or without fractions."""
        return not self.dated and bool(self.values.min() >= 1000 and self.values.max() < 3000)


@dataclass(frozen=True)
class Spelling:
    """A way to read labels, with every guess already made, so that new labels are read alike.

    Attributes
    ----------
    form
        Spellings of one form take the same labels, and differ only in their guesses.
    read
        Raises ``Unreadable`` for a label that does not follow it.
    remark
        The guess, for the summary.
    caution
        A warning, if the guess is a bold one.
    consecutive
        Whether the labels themselves say that each follows the one before.
    """

    form: str
    read: Callable[[pd.Index], Times]
    remark: str = ""
    caution: str = ""
    consecutive: bool = False


class Unreadable(Exception):
    """Its argument is the label."""


def require(readable: Any, labels: Any) -> None:
    """Raise ``Unreadable`` for the first label that is not."""
    if not np.all(readable):
        raise Unreadable(labels[int(np.argmin(readable))])


def shown(label: Any) -> str:
    """A time as messages and summaries print it."""
    if isinstance(label, pd.Timestamp):
        return label.isoformat(" ")[:19].removesuffix(" 00:00:00") + (
            f".{label.microsecond:06}" if label.microsecond else ""
        )
    return str(label)[:80]


def first_days(years: Any) -> Any:
    """The first of January."""
    return (np.asarray(years) - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def first_of_century(short: Any) -> int:
    """The first of the hundred years in which some two-digit years are taken to lie.

    They fall in the shortest span that holds them, ending by 2068 as in POSIX, and the hundred
    years are centred on it, which leaves room for later and earlier rows.
    """
    years = np.unique(short)
    if not len(years):
        return 1969
    holes = np.diff(years, append=years[0] + 100)
    last = int(years[holes.argmax()])
    return last + (2000 if last < 69 else 1900) + int(holes.max()) // 2 - 99


def full_years(years: Any, century: int) -> Any:
    """Years of two digits, put in the hundred from ``century``."""
    years = np.asarray(years)
    return np.where((years >= 0) & (years < 100), century + (years - century) % 100, years)
