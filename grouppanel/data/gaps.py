"""What gaps in time cost the lags, leads and differences of a formula."""

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Bools
from grouppanel.data.calendar.doubts import REMEDY
from grouppanel.data.calendar.times import shown
from grouppanel.data.index import PanelIndex
from grouppanel.data.segments import Segments

_MANY = 0.1  # of the rows; holidays cost daily data 4%, and a weekend taken for a gap 20%


def cost_of_gaps(index: PanelIndex) -> str | None:
    """A warning, if they cost many of the rows that would otherwise have their lags."""
    if not index.reach or not _has_gaps(index):
        return None
    possible, found = _reached(index)
    lost = int((possible & ~found).sum())
    if lost <= max(_MANY * possible.sum(), 1):
        return None
    return (
        f"Gaps in time leave {lost:,} of {count(int(possible.sum()), 'row')} without a lag or "
        f"difference, so they are left out. {_example(index)} {REMEDY}"
    )


def why_no_lags(index: PanelIndex) -> str | None:
    """The cause, if no row has all the periods that the formula reaches for."""
    if not index.reach:
        return None
    possible, found = _reached(index)
    if found.any():
        return None
    if possible.any():
        return f"The periods that its lags need fall in gaps. {_example(index)} {REMEDY}"
    reach = max(*index.reach, 0) - min(*index.reach, 0)
    return (
        f"The lags need {count(reach + 1, 'period')}, and no entity spans as many; "
        f"{index.times.name!r} was read as {index.calendar.description}. Use shorter lags."
    )


def _has_gaps(index: PanelIndex) -> bool:
    calendar = index.calendar
    return bool((calendar.pairs.gaps(calendar.grid.ticks(calendar.times)) > 1).any())


def _reached(index: PanelIndex) -> tuple[Bools, Bools]:
    """Of the rows in order: whose lags all lie within their entity's span, and whose exist."""
    sizes = np.bincount(index.entity[index.order])
    segments, period = Segments(sizes[sizes > 0]), index.grid[index.time[index.order]]
    first, last = segments.expand(segments.min(period)), segments.expand(segments.max(period))
    possible = (period - max(index.reach) >= first) & (period - min(index.reach) <= last)
    found = np.all([index.earlier(k)[index.order] >= 0 for k in sorted(index.reach)], axis=0)
    return possible, found


def _example(index: PanelIndex) -> str:
    """The commonest gap."""
    calendar = index.calendar
    pairs = calendar.pairs
    steps = pairs.gaps(calendar.grid.ticks(calendar.times))
    j = int(np.argmax(pairs.counts * (steps > 1)))
    return (
        f"{index.times.name!r} was read as {calendar.description}, where "
        f"{shown(calendar.labels[pairs.later[j]])} is {count(int(steps[j]), 'period')} after "
        f"{shown(calendar.labels[pairs.earlier[j]])}."
    )
