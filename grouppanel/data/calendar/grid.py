"""Cuts a scale into periods, so that each entity's times fall into different ones."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.calendar.scale import Scale
from grouppanel.data.calendar.times import Times

_MOST_CUTS = 40  # that are tried; a year has 12 month ends, and a month 31 days
_DRIFT = 0.3  # of a step; our allowance for a new date that a holiday or a 53rd week has moved
_TINY = 1e-7


@dataclass(frozen=True)
class Neighbours:
    """The distinct pairs of times that follow each other in some entity, and how often."""

    earlier: Ints
    later: Ints
    counts: Ints

    def where(self, keep: Bools) -> "Neighbours":
        return Neighbours(self.earlier[keep], self.later[keep], self.counts[keep])

    def gaps(self, positions: Floats) -> Floats:
        return positions[self.later] - positions[self.earlier]

    def mean(self, values: Floats | Bools) -> float:
        """Over rows, of a value for each pair."""
        return float(np.dot(values, self.counts.astype(float)) / max(self.counts.sum(), 1))

    def median(self, values: Floats) -> float:
        order = values.argsort()
        running = np.cumsum(self.counts[order])
        return float(values[order[np.searchsorted(running, running[-1] / 2)]])


@dataclass(frozen=True, eq=False)
class Grid:
    """Period k begins at ``cut + k * step`` on ``scale``.

    Attributes
    ----------
    phases
        How far into a period the fitted times lie, in order.
    width, slack
        A new time belongs with one of those if it is at most ``width`` later, or ``slack`` away.
    """

    scale: Scale
    step: float
    cut: float
    phases: Floats
    width: float = 0
    slack: float = 0

    @classmethod
    def from_start(cls, scale: Scale, step: float, start: float) -> "Grid":
        """Periods with a known beginning, which hold any time."""
        return cls(scale, step, start - _TINY, np.zeros(1), width=step)

    @classmethod
    def through(
        cls,
        scale: Scale,
        step: float,
        times: Times,
        pairs: Neighbours,
        *,
        usual_first: bool = False,
    ) -> "Grid":
        """With the cut that best keeps each entity's steps, and then gives the fewest periods.

        ``usual_first`` puts the usual cut, at New Year or on Monday, before the fewest periods.
        """
        positions = scale.positions(times)
        phases = np.unique((positions % step).round(9) % step)
        before = np.append(phases[-1] - step, phases[:-1])  # so the first gap holds the usual cut
        widths, cuts = phases - before, (phases + before) / 2
        tried = np.union1d([0], np.argsort(-widths, kind="stable")[:_MOST_CUTS])
        in_months = scale.unit == "month" and step >= 1
        gaps = pairs.gaps(positions) / step

        def faults(j: int) -> tuple[float, ...]:
            ticks = np.floor((positions - cuts[j]) / step)
            steps = pairs.gaps(ticks)
            kept = pairs.mean(steps < 1), round(pairs.mean(np.abs(gaps - steps)), 9)
            width = step if in_months and step == 1 and j == 0 else widths[j]
            # Months differ in length, so gaps that are nearly equal count as equal.
            return *kept, usual_first and j > 0, np.ptp(ticks), -round(12 * width / step), j

        best = min(tried, key=faults) if len(tried) > 1 else 0
        if usual_first and best == 0:
            return cls.from_start(scale, step, 0)
        cut, width, slack = cuts[best], 0.0, 0.0
        if times.ends is not None:
            width = float(np.max(scale.positions(Times(times.ends)) - positions))
        weekdays = np.unique(scale.days(times).astype(np.int64) % 7) if in_months else ()
        by_weeks = len(weekdays) == 1 and len(positions) > 2 and times.ends is None
        if in_months and times.dated and np.floor(phases[best]) > before[best] and not by_weeks:
            # Dates that keep to their months: 1 February is no late 31 January.
            cut, phases = np.floor(phases[best]) - _TINY, np.unique(np.floor(phases))
            width = max(np.ceil(width), 1) - 1e-3
        elif times.ends is None and _may_drift(scale, step, times, len(phases)):
            slack = _DRIFT * step
        return cls(scale, step, cut, np.sort((phases - cut) % step), width, slack)

    def ticks(self, times: Times) -> Ints:
        """The periods of the times that the grid was made for."""
        return np.floor((self.scale.positions(times) - self.cut) / self.step).astype(np.int64)

    def place(self, times: Times) -> tuple[Ints, Bools]:
        """The periods of new times, and which of those times are on the grid at all."""
        steps = (self.scale.positions(times) - self.cut) / self.step
        known = np.abs(steps) < 2.0**53
        ticks, phase = np.divmod(np.where(known, steps, 0), 1)
        # In steps, with the last phase of the period before and the first of the next.
        around = np.concatenate([[self.phases[-1] - self.step], self.phases, [self.phases[0]]])
        around = around / self.step + (np.arange(len(around)) == len(around) - 1)
        rounding = np.where(known, 1e-9 + 4 * np.spacing(np.abs(steps)), 0)
        after = np.searchsorted(around, phase + rounding, side="right").clip(max=len(around) - 1)
        late, early = phase - around[after - 1], around[after] - phase
        held = late <= self.width / self.step + rounding
        nearest = np.where(held | (late <= early), after - 1, after)
        near = np.minimum(late, early) <= self.slack / self.step + rounding
        return (ticks + np.floor(around[nearest])).astype(np.int64), known & (held | near)


def _may_drift(scale: Scale, step: float, times: Times, n_phases: int) -> bool:
    """Whether times need only be near their places, as against whole numbers or hours."""
    if scale.unit in ("number", "listed"):
        return not times.dated and not times.whole
    if scale.unit.endswith("clock"):
        return n_phases > 1
    return scale.unit in ("month", "stata week") or (scale.unit == "day" and step >= 7)
