"""Finds the grid of a panel from the steps within its entities, or from ``freq=``.

Every calendar that the times could be on is tried, and the one with the fewest gaps is taken. The
thresholds are our allowances for untidy dates.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.data.calendar.grid import Grid, Neighbours
from grouppanel.data.calendar.option import MONDAY_TO_FRIDAY, SECOND, Frequency
from grouppanel.data.calendar.scale import DAY, EXCEL, HOUR, STATA, UNIX, Scale
from grouppanel.data.calendar.times import Times, shown
from grouppanel.exceptions import DataError, OptionError

Candidates = Iterator[tuple[Scale, float]]

_NEAR, _MOSTLY = 0.25, 0.7  # most steps must be that near to a whole number of periods
_EXACT = 0.02  # of a step, on average: what the unequal lengths of months come to
_DAYS_IN_MONTH = 30.44
_LOCAL_MIDNIGHT = 13  # hours; it takes every zone from Hawaii to New Zealand to its own date
_SUNDAY_TO_THURSDAY, _MONDAY_TO_SATURDAY = "1111001", "1111110"
_SMALLEST_DAY_COUNT = 5000  # above any year, and any count of weeks or months from 1960


def find_grid(times: Times, pairs: Neighbours) -> Grid:
    """``times`` are in order, and no pair is one time twice."""
    if not len(pairs.counts):
        if not times.dated and abs(times.values[0]) >= 2.0**53:
            return consecutive_grid(times)
        return Grid.through(Scale("day" if times.dated else "number"), 1, times, pairs)
    families = [_days(times, pairs), _clocks(times, pairs)] if times.dated else []
    for candidates in families or [_numbers(times, pairs)]:
        grids = [grid for found in candidates if (grid := _coarsest(*found, times, pairs))]
        if grids:
            return min(grids, key=lambda grid: faults(grid, times, pairs))
    return consecutive_grid(times)  # numbers so close or so far apart that no step counts them


def faults(grid: Grid, times: Times, pairs: Neighbours) -> tuple[Any, ...]:
    """For comparing grids: one that fits exactly comes first, and then the one with fewest gaps."""
    ticks = grid.ticks(times)
    steps = pairs.gaps(ticks)
    misfit = pairs.mean(np.abs(pairs.gaps(grid.scale.positions(times)) / grid.step - steps))
    exact = misfit < _EXACT and pairs.mean(steps == 1) >= 0.25
    return pairs.mean(steps < 1), not exact, pairs.mean(steps), np.ptp(ticks), misfit // _EXACT


def consecutive_grid(times: Times) -> Grid:
    """Each distinct time is the period after the one before."""
    known = np.unique(times.instants)
    return Grid(Scale("listed", knots=(known, np.arange(len(known)))), 1, -0.5, np.full(1, 0.5))


def stated_grid(freq: Frequency, times: Times, pairs: Neighbours, labels: Any) -> Grid:
    """The step is given. Where periods begin is still found, unless that is given too."""
    if freq.unit == "consecutive":
        return consecutive_grid(times)
    if freq.unit == "number" and times.dated:
        raise OptionError(
            f"freq={freq.size:g} is a step for numbered times, but {labels.name!r} has dates or "
            f"periods such as {labels[0]}. Name the unit, as in freq='M' or freq='5Y'."
        )
    if not times.dated and (step := _step_in_numbers(freq, times, pairs)):
        if np.abs(times.values).max() / 2.0**53 >= step:
            raise OptionError(f"The step of freq= is too small for the times in {labels.name!r}.")
        return Grid.through(Scale("number"), step, times, pairs)
    if freq.unit == "clock":
        scales = [Scale("clock"), Scale("local clock")][: 1 + (freq.step > HOUR)]
    else:
        scales = [replace(base, unit=freq.unit) for base in _dates(times, every_epoch=True)]
    if freq.unit == "workday":
        scales = [replace(s, weekmask=freq.weekmask, holidays=freq.holidays) for s in scales]
        off = [np.isnan(scale.positions(times)) for scale in scales]
        scales = [scale for scale, skipped in zip(scales, off, strict=True) if not skipped.any()]
        if not scales:
            raise DataError(
                f"The times {listing(map(shown, labels[min(off, key=np.sum)]), 3)} in "
                f"{labels.name!r} are not working days under freq=. Drop those rows, or name the "
                "working week, as in freq='Mon-Sat'."
            )
    elif freq.unit == "day" and freq.size == 7 and _are_stata_weeks(scales[0], times):
        scales.append(replace(scales[0], unit="stata week"))
    grids = []
    for scale in scales:
        step = freq.multiple if scale.unit == "stata week" else freq.step
        if freq.anchor is not None and freq.multiple == 1:
            grids.append(Grid.from_start(scale, step, freq.anchor))
        else:
            usual = freq.multiple == 1 and times.dated
            grids.append(Grid.through(scale, step, times, pairs, usual_first=usual))
    return min(grids, key=lambda grid: faults(grid, times, pairs))


def _step_in_numbers(freq: Frequency, times: Times, pairs: Neighbours) -> float | None:
    """For years, and for numbers that count the unit itself. None for counts of days."""
    if freq.unit == "number":
        return freq.step
    if freq.unit == "month" and times.are_years:
        return freq.step / 12
    if freq.unit == "workday":
        return None
    days = {"month": _DAYS_IN_MONTH, "day": 1, "clock": 1 / DAY}[freq.unit] * freq.size
    size = days * _dates(times)[0].per_day  # of the unit, if the numbers count days or seconds
    gaps = pairs.gaps(times.values)
    if not (len(gaps) and (size > 1 or not times.whole) and pairs.median(gaps) >= 0.8 * size):
        return freq.multiple
    return size * freq.multiple if freq.unit == "clock" else None


def _coarsest(scale: Scale, step: float, times: Times, pairs: Neighbours) -> Grid | None:
    """The grid with that step, or with the multiple of it that all entities keep."""
    positions = scale.positions(times)
    if not np.abs(positions).max() / 2.0**53 < step:
        return None
    gaps = pairs.gaps(positions) / step
    # Interviews and reports come once in a year, a quarter or a month, but on any day of it.
    loose = scale.unit == "month" and step in (1, 3, 12) and abs(pairs.median(gaps) - 1) < _NEAR
    if not loose and pairs.mean(np.abs(gaps - gaps.round().clip(1)) <= _NEAR) < _MOSTLY:
        return None
    grid = Grid.through(scale, step, times, pairs)
    steps = pairs.gaps(grid.ticks(times)).astype(np.int64)
    regular = pairs.mean(np.abs(gaps - steps) <= _NEAR) >= _MOSTLY
    if steps.min() < 1 or not (regular or (loose and pairs.mean(steps == 1) >= 0.8)):
        return None
    multiple = int(np.gcd.reduce(steps))
    return (multiple > 1 and _coarsest(scale, step * multiple, times, pairs)) or grid


def _dates(times: Times, *, every_epoch: bool = False) -> list[Scale]:
    """The ways to give each time its date, the likeliest first."""
    if times.dated:
        plain, hours = Scale("day"), np.unique(times.values.astype(np.int64) % DAY) / HOUR
    else:
        largest = np.abs(times.values).max()
        # Seconds since 1970 pass 1e8 in 1973, and each finer unit has three more digits.
        finer = int(np.log10(largest) - 8) // 3 if largest >= 1e8 else None
        per_day = 1 if finer is None else 86_400 * 1000.0**finer
        excel = times.values.min() >= -EXCEL  # 1970 for Excel, and 2030 for Stata
        epoch = UNIX if finer is not None else EXCEL if excel else STATA
        plain = Scale("day", epoch=epoch, per_day=per_day)
        hours = np.unique(times.values % per_day) * 24 / per_day
    scales = [plain]
    if hours[-1] >= 24 - _LOCAL_MIDNIGHT:
        in_utc = times.offsets is not None and not times.offsets.astype(np.int64).any()
        midnights = set(hours) <= {22, 23, 0} and (in_utc or hours[0] == 0)
        scales.insert(0 if midnights else 1, replace(plain, shift=_LOCAL_MIDNIGHT))
    if every_epoch and not times.dated:
        scales += [replace(plain, epoch=epoch) for epoch in (STATA, EXCEL, UNIX)]
    return scales


def _days(times: Times, pairs: Neighbours) -> Candidates:
    """Calendars of a day or longer."""
    for days in _dates(times):
        apart = pairs.gaps(times.values.astype(np.int64) if times.dated else times.values)
        if pairs.median(apart) < 20 / 24 * (DAY if times.dated else days.per_day):
            return
        for months in (12, 6, 3, 1, 1 / 2, 1 / 3):
            yield replace(days, unit="month"), months
        yield days, 7
        gaps = pairs.gaps(days.positions(times))
        usual = pairs.median(gaps)
        if usual % 7 == 0 and 7 < usual < 360 and pairs.mean((gaps + 3) % usual <= 6) >= 0.85:
            yield days, usual
        if _are_stata_weeks(days, times):
            yield replace(days, unit="stata week"), 1
        if week := _working_week(days, times):
            yield replace(days, unit="workday", weekmask=week), 1
        yield days, 1


def _are_stata_weeks(scale: Scale, times: Times) -> bool:
    return bool((replace(scale, unit="stata week").positions(times) % 1 == 0).all())


def _working_week(scale: Scale, times: Times) -> str | None:
    """The weekdays that occur, if the others are absent too regularly for chance."""
    days = np.unique(scale.days(times))
    seen = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
    if seen.all():
        return None
    week, span = "".join(map(str, seen.astype(int))), int(np.ptp(days).astype(np.int64)) + 1
    working = int(np.busday_count(days[0], days[-1] + 1, week))
    skipped, full = span - working, len(days) >= _MOSTLY * working
    if times.dated:
        usual = skipped >= 2 and week in (_SUNDAY_TO_THURSDAY, _MONDAY_TO_SATURDAY)
        convincing = usual or skipped >= max(4, 2 * (~seen).sum())
    else:  # they may be no dates at all
        least = 4 if times.values.min() > _SMALLEST_DAY_COUNT else 6
        convincing = seen.sum() >= 4 and skipped >= max(least, 2 * (~seen).sum())
    if full and convincing and seen.sum() > 1:
        return week
    adjacent = (np.diff(days).astype(np.int64) == 1).any()
    if not (adjacent and (times.dated or _SMALLEST_DAY_COUNT < times.values.min() < 100_000)):
        return None
    if not seen[5:].any():
        return MONDAY_TO_FRIDAY
    return _SUNDAY_TO_THURSDAY if span > 21 and not seen[4:6].any() else None


def _clocks(times: Times, pairs: Neighbours) -> Candidates:
    """Steps within a day: exact ones, and round ones that the stamps miss by a little."""
    utc, local = Scale("clock"), Scale("local clock")
    gaps = pairs.gaps(utc.positions(times))
    exact = max(int(np.gcd.reduce(gaps.astype(np.int64))), 1)
    yield utc, exact
    # Readings at 0, 6, 12 and 18 o'clock keep to the local clock when it changes.
    by_the_clock = int(np.gcd.reduce(pairs.gaps(local.positions(times)).astype(np.int64)))
    if by_the_clock > exact:
        yield local, by_the_clock
    for usual in (pairs.median(gaps), gaps.min()):
        for unit in (HOUR, 60 * SECOND, SECOND):
            multiple = round(usual / unit)
            if exact < unit and multiple and abs(usual / unit - multiple) < 0.1 and usual < DAY:
                yield utc, multiple * unit
                break


def _numbers(times: Times, pairs: Neighbours) -> Candidates:
    gaps = pairs.gaps(times.values)
    if not times.whole:
        yield Scale("number"), _small_step(gaps)
        # Fractional years are rounded (2005.083), so count the steps between neighbours.
        known = np.unique(times.values)
        step = _small_step(np.diff(known))
        if np.ptp(known) / 2.0**53 < step:
            places = np.append(0, np.cumsum(np.round(np.diff(known) / step)))
            yield Scale("listed", knots=(known, places), beyond=np.ptp(known) / places[-1]), 1
        return
    step = int(np.gcd.reduce(gaps.astype(np.int64)))
    yield Scale("number"), step
    if (gaps == step).all():
        return
    # Stata and spreadsheets store dates as counts, in which months and weeks are uneven.
    if times.values.min() > _SMALLEST_DAY_COUNT or gaps.min() >= 28:
        yield from _days(times, pairs)


def _small_step(gaps: Floats) -> float:
    return float(gaps[gaps <= 1.5 * gaps.min()].mean())
