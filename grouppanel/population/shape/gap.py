"""The test that the true coefficients form one hump, and the splits that it shows to be solid.

On a line, T is the deviance of the best hump less that of the best groups, which pay for their
extra parameters. Under the flattest humps, which are the hardest, it is about chi-squared with one
degree of freedom. Among several coefficients the choice of the line is paid for too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.population.shape.cells import Cells
from grouppanel.population.shape.hump import Hump, best_hump
from grouppanel.population.shape.lines import Cloud
from grouppanel.population.shape.peaks import Peaks, best_peaks

_TYPICAL = np.linspace(0.05, 0.95, 10)  # the quantiles of the noise that stand for all of it


@dataclass(frozen=True)
class Gap:
    """The test on its clearest ``line``, with the ``informed`` entities' ``values`` and ``noise``.

    Both models are fitted to ``scale`` times that noise.
    """

    pvalue: float
    statistic: float
    line: Floats
    informed: Bools
    values: Floats
    noise: Floats
    scale: float
    hump: Hump
    peaks: Peaks | None

    @property
    def shown(self) -> bool:
        return self.pvalue < tuning.LEVEL

    def densities(self, grid: Floats) -> list[Floats]:
        """Of the estimates, under the hump and under the groups if there are any."""
        noise = Cells.of(self.values, self.noise).scaled(self.scale)
        some = np.quantile(np.repeat(noise.variances, noise.counts.astype(int)), _TYPICAL)
        models = [model for model in (self.hump, self.peaks) if model is not None]
        return [np.mean([m.density(grid, 0 * grid + v) for v in some], axis=0) for m in models]

    @cached_property
    def cut(self) -> float:
        """The bottom of the groups' deepest valley."""
        assert self.peaks is not None
        grid = np.linspace(self.peaks.centres.min(), self.peaks.centres.max(), 400)
        density = self.densities(grid)[1] + 1e-300
        left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        empty = np.sqrt(np.minimum(left, right)) - np.sqrt(density)
        return float(grid[empty.argmax()])

    def sides(self, labels: Ints) -> Bools | None:
        """For each group, whether it lies beyond the gap; None if the groups straddle it."""
        beyond, n_groups, labels = self.values > self.cut, labels.max() + 1, labels[self.informed]
        sides = np.bincount(labels, beyond - 0.5, n_groups) > 0
        agree = [sides[labels][beyond == side] == side for side in (False, True)]
        follow = all(len(own) and own.mean() >= tuning.FOLLOW_THE_GAP for own in agree)
        return sides if follow else None


def gap_test(cloud: Cloud) -> Gap:
    dimensions = len(cloud.components)
    if dimensions <= 1:
        found = _on_a_line(cloud, cloud.only_line())
        return found if dimensions else replace(found, pvalue=1.0)
    plain = _on_a_line(cloud, cloud.plain_line())
    plain = replace(plain, pvalue=min(dimensions * plain.pvalue, 1.0))
    return min(plain, _on_a_found_line(cloud, cloud.searched_line()), key=lambda gap: gap.pvalue)


def sides_of(cloud: Cloud, labels: Ints, gap: Gap) -> Bools | None:
    """For each group, its side of the cloud's clearest ``gap``, or else of one that crosses it."""
    if not gap.shown:
        return None
    if (sides := gap.sides(labels)) is not None or len(cloud.components) < 2:
        return sides
    line = cloud.line_between(labels)
    other = None if line is None else _on_a_found_line(cloud, line)
    return other.sides(labels) if other and other.shown else None


def solid_splits(cloud: Cloud, labels: Ints, gap: Gap) -> list[list[int]]:
    """The groups, gathered into sets with a gap between any two. ``gap`` is the cloud's own."""
    sides = sides_of(cloud, labels, gap)
    groups = np.unique(labels)
    if sides is None:
        return [groups.tolist()]
    sets = []
    for side in (False, True):
        own = sides[labels] == side
        if len(np.unique(labels[own])) > 1 and own.sum() >= 2 * tuning.SMALLEST_GROUP:
            sets += solid_splits(cloud.take(own), labels[own], gap_test(cloud.take(own)))
        else:
            sets.append(np.unique(labels[own]).tolist())
    return sorted(sets)


def kept_shares(sides: Ints, labels: Ints) -> Floats:
    """For each side, the share of its entities whose group is mostly of that side."""
    sides = np.unique(sides, return_inverse=True)[1]
    overlap = np.zeros((sides.max() + 1, labels.max() + 1))
    np.add.at(overlap, (sides, labels), 1)
    kept = np.bincount(overlap.argmax(axis=0), overlap.max(axis=0), len(overlap))
    return np.asarray(kept / overlap.sum(axis=1))


def _on_a_found_line(cloud: Cloud, line: Floats) -> Gap:
    gap, price = _on_a_line(cloud, line), tuning.PRICE_OF_A_DIRECTION * (len(cloud.components) - 1)
    return replace(gap, pvalue=_pvalue(gap.statistic - price))


def _on_a_line(cloud: Cloud, line: Floats) -> Gap:
    """Either model may take the noise to be overstated, at a price."""
    informed = cloud.informed(line)
    values, noise = cloud.take(informed).along(line)
    cells, cut = Cells.of(values, noise), cloud.valley(line)
    scales, prices = (1.0, tuning.OVERSTATED_NOISE), np.array([0, tuning.PRICE_OF_LESS_NOISE])
    humps = [best_hump(cells.scaled(scale)) for scale in scales]
    peaks = [best_peaks(cells.scaled(scale), cut) for scale in scales]
    one, several = (
        prices + [np.inf if fit is None else fit.deviance for fit in fits]
        for fits in (humps, peaks)
    )
    statistic, best = float(one.min() - several.min()), np.minimum(one, several).argmin()
    fits = scales[best], humps[best], peaks[best]
    return Gap(_pvalue(statistic), statistic, line, informed, values, noise, *fits)


def _pvalue(statistic: float) -> float:
    return float(special.chdtrc(1, max(statistic, 0)))
