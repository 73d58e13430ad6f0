"""Finds the ``Clock`` on which some times lie.

30.44 is the mean days in a month. The other thresholds are our allowances for untidy dates.
"""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Floats, Ints
from grouppanel.data.calendar.clock import ROUNDING, Clock
from grouppanel.exceptions import DataError


def grid_positions(times: Floats | pd.DatetimeIndex) -> Ints:
    """Positions from zero, in units of the largest step that fits every time."""
    values = np.asarray(times)
    ticks = (
        _clock_of_panel(values).nearest(values)
        if values.dtype.kind == "M"
        else _number_ticks(values)
    )
    ticks = ticks - ticks.min()
    return ticks // max(int(np.gcd.reduce(ticks)), 1)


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
        regular = np.abs(clock.elapsed(counts) - clock.nearest(counts)).max() < 2 * ROUNDING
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


def clock_of_period(period: pd.Period, name: Any) -> Clock:
    """The clock that a pandas Period of a week or longer keeps."""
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


def clock_of_dates(dates: pd.DatetimeIndex, name: Any) -> Clock:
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


def _number_ticks(numbers: Floats) -> Ints:
    distinct, inverse = np.unique(numbers, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(gaps):
        return np.zeros(len(numbers), dtype=np.int64)
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    # Counts of days, as spreadsheets and Stata store dates, give months of uneven length.
    day_counts = gaps.min() >= 28 and (np.abs(gaps / step - np.round(gaps / step)) < 0.15).all()
    if (distinct == distinct.round()).all() and not day_counts:
        return numbers.astype(np.int64)
    # Fractional years are rounded (2005.083), so count the steps between neighbours.
    return np.concatenate([[0], np.cumsum(np.round(gaps / step))]).astype(np.int64)[inverse]


def _clock_of_panel(stamps: Any) -> Clock:
    """The largest unit in which a panel's distinct dates stay distinct."""
    days = np.unique(stamps.astype("datetime64[D]"))
    if len(days) < len(np.unique(stamps)):
        return Clock("millisecond", 1, 0)
    gaps, monthly = np.diff(days).astype(np.int64), Clock("month", 1, 0)
    if not len(gaps) or (gaps.min() >= 25 and np.diff(monthly.nearest(days)).all()):
        return monthly
    if np.is_busday(days).all() and gaps.min() == 1:  # Monday follows Friday
        return Clock("workday", 1, 0, "1111100")
    weekly = Clock("day", 7, _commonest(days.astype(np.int64) % 7))  # holidays move some dates
    if gaps.min() >= 4 and np.median(gaps) == 7 and np.diff(weekly.nearest(days)).all():
        return weekly
    return Clock("day", 1, 0)
