"""Finds the ``Clock`` of high-frequency rows, and that of the periods which hold them.

30.44 is the mean days in a month. The other thresholds are our allowances for untidy dates.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Ints
from grouppanel.data.calendar.clock import ROUNDING, Clock
from grouppanel.data.calendar.option import WEEKDAYS
from grouppanel.data.calendar.reading import Calendar
from grouppanel.data.calendar.times import shown
from grouppanel.exceptions import DataError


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


def period_clock(calendar: Calendar, *, dated: bool) -> Clock:
    """A model's periods, in a form that can hold ``dated`` or numbered observations."""
    times, name, first = calendar.times, calendar.labels.name, calendar.labels[0]
    ticks, moments = calendar.grid.ticks(times), calendar.moments(times)
    clock: Clock | None
    if not (times.dated or dated or calendar.ranked):
        step = float(np.ptp(moments) / max(np.ptp(ticks), 1) or 1)
        clock = Clock("number", step, moments[0])
    elif dated and times.whole and times.are_years and calendar.spelling.form != "span":
        clock = Clock("month", 12, 0)
    elif times.dated and dated:
        clock = _clock_of_periods(calendar) or _clock_of_dates(calendar, moments)
    else:
        raise DataError(
            f"The times of high_freq are {'dates' if dated else 'numbers'}, but {name!r} has "
            f"{first!r}, so they cannot be matched. Use years, periods or dates in data and "
            "dates in high_freq; or numbers on one scale, with 5, 5.25, 5.5 and 5.75 in "
            "period 5."
        )
    # Windows follow the clock and lags the calendar, so the two must count alike.
    if clock is not None:
        own, ticks = clock.containing(moments), ticks - ticks.min()
        stride = max(np.ptp(own) // max(ticks.max(), 1), 1)
        if np.array_equal(own - own.min(), stride * ticks):
            return clock
    raise DataError(
        f"The times in {name!r}, such as {listing(map(shown, calendar.labels), 3)}, do not say "
        "when each period begins and ends, for all entities alike. State that with freq= or "
        ".dt.to_period(), as in 'Q', 'Y-JUN' or 'W-SAT'."
    )


def _clock_of_periods(calendar: Calendar) -> Clock | None:
    """That of labels which name periods of a week or longer, or of ``freq=`` if it has an end."""
    times, freq, first = calendar.times, calendar.freq, calendar.labels[0]
    own = first.freqstr if isinstance(first, pd.Period) else None
    if times.ends is None:
        if own is not None:
            name = calendar.labels.name
            raise DataError(f"The periods in {name!r} must be weeks or longer, not {own}.")
        if freq is None or freq.anchor is None:
            return None
        if freq.unit == "month":
            return Clock("month", freq.size, freq.anchor % freq.size)
        return _weekly_clock(freq.anchor - 3)
    start, end = times.values[0].astype("datetime64[D]"), times.ends[0] + 1
    months = np.array([start, end]).astype("datetime64[M]")
    if (months == [start, end]).all():
        step = int(np.diff(months.astype(np.int64))[0])
        if step == 1 and own is None and not re.search(r"m\s*\d|\dm\b", str(first), re.I):
            return None  # 200503 and Jun 2005 may mark quarters, as 2005m3 does not
        return Clock("month", step, int(months[0].astype(np.int64)) % step, freq=own)
    days, phase = int((end - start).astype(np.int64)), int(start.astype(np.int64))
    return Clock("day", days, phase % days, freq=own) if own else _weekly_clock(phase)


def _weekly_clock(first_day: int) -> Clock:
    """Weeks that begin on that day from 1970, which began on a Thursday."""
    return Clock("day", 7, first_day % 7, freq=f"W-{WEEKDAYS[(first_day + 2) % 7].upper()}")


def _clock_of_dates(calendar: Calendar, moments: Any) -> Clock | None:
    """A date stands for its calendar period, unless it is the end of a fiscal one."""
    grid, stated = calendar.grid, calendar.freq is not None
    if grid.scale.unit == "month" and grid.step >= 1:
        step = round(grid.step)
    else:
        step = int(np.gcd.reduce(np.diff(moments.astype("datetime64[M]").astype(np.int64))))
        step, stated = step * (grid.scale.unit == "listed"), False
    step = 12 if step and step % 12 == 0 else step
    if not step or 12 % step:
        return None
    months = moments.astype("datetime64[M]")
    places = np.unique(months.astype(np.int64) % step)
    if len(places) == 1 and (moments - months).min() >= np.timedelta64(24, "D"):
        return Clock("month", step, (int(places[0]) + 1) % step)
    marked = len(places) == 1 and places[0] in (0, step - 1)
    return Clock("month", step, 0) if marked or stated else None


def _commonest(values: Ints) -> int:
    return int(np.bincount(values).argmax())
