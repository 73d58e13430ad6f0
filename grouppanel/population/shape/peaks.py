"""The best-fitting groups on a line: normal peaks, over a thin floor that takes any outliers."""

from dataclasses import dataclass

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.algebra.intervals import best_intervals
from grouppanel.population.shape.cells import Cells

_MOST_PEAKS, _MOST_UNEQUAL, _STEPS, _TOLERANCE = 8, 3, 60, 0.01  # limits on work
_EXACT, _EQUAL, _UNEQUAL = range(3)  # the scatter around the centres


@dataclass(frozen=True)
class Peaks:
    """(K,) each. The ``deviance`` includes the price of all parameters beyond two exact groups'."""

    shares: Floats
    centres: Floats
    scatter: Floats
    deviance: float

    def density(self, values: Floats, variances: Floats) -> Floats:
        total = variances + self.scatter[:, None]
        kernels = np.exp(-((values - self.centres[:, None]) ** 2) / (2 * total))
        return self.shares @ (kernels / np.sqrt(2 * np.pi * total))


def best_peaks(cells: Cells, cut: float) -> Peaks | None:
    """From k-means' intervals, and from the two sides of a ``cut``. All are fitted at once."""
    values, counts, noise = cells.values, cells.counts, cells.variances
    most = int(min(_MOST_PEAKS, len(values), cells.total // tuning.SMALLEST_GROUP))
    if most < 2:
        return None
    bulk = values.clip(cells.low, cells.low + cells.width)
    starts = [1 * (values > cut), *best_intervals(bulk[None], counts, most)[1:, 0]]
    models = [
        (labels, kind)
        for labels in starts
        for kind in (_EXACT, _EQUAL, _UNEQUAL)
        if labels.min() < labels.max() and (kind == _EQUAL or labels.max() < _MOST_UNEQUAL)
    ]
    # One row for each peak of each model.
    sizes, kinds = np.array([(labels.max() + 1, kind) for labels, kind in models]).T
    first, model = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(models)), sizes)
    members = counts * np.vstack([np.eye(own.max() + 1)[:, own] for own, _ in models])
    order = values.argsort(kind="stable")
    below = members[:, order].cumsum(axis=1)
    centres = values[order][(below >= below[:, -1:] / 2).argmax(axis=1)]  # medians
    scatter, stray = np.zeros(len(model)), np.ones(len(models))
    gaps = (values - centres[:, None]).clip(-cells.width / 2, cells.width / 2)
    deviance = np.full(len(models), np.inf)
    for _ in range(_STEPS):
        total = noise + scatter[:, None]
        weights = members / total
        excess, information = (weights * (gaps**2 / total - 1)).sum(1), (weights / total).sum(1)
        pooled = np.bincount(model, excess) / np.bincount(model, information)
        steps = 0 * excess, pooled[model], excess / information.clip(1e-300)
        scatter = (scatter + np.choose(kinds[model], steps)).clip(0)
        centres += (weights * gaps).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
        shares, floor = members.sum(axis=1), stray / (np.ptp(cells.knots) + 2 * noise.min() ** 0.5)
        whole = np.bincount(model, shares) + stray
        shares, floor = shares / whole[model], floor / whole + 1e-300
        gaps, total = values - centres[:, None], noise + scatter[:, None]
        joint = shares[:, None] * np.exp(-(gaps**2) / (2 * total)) / np.sqrt(2 * np.pi * total)
        density = np.add.reduceat(joint, first) + floor[:, None]
        members, stray = joint * (counts / density)[model], floor * (counts / density).sum(axis=1)
        stray = stray.clip(max=tuning.MOST_OUTLIERS * cells.total)
        last, deviance = deviance, -2 * np.log(density) @ counts
        # Only a model near the best needs to settle.
        if (last - deviance < _TOLERANCE + (deviance - deviance.min() - 10).clip(0) / 20).all():
            break
    extra = 2 * (sizes - 2) + np.choose(kinds, (0, 1, sizes))
    # The narrower a peak, the more places there were for chance to make one.
    places = np.sqrt(cells.width**2 / (np.median(noise) + scatter)) / tuning.FREE_PLACES
    extra = extra + np.bincount(model, np.log(places.clip(1)))
    deviance = deviance + tuning.PRICE_OF_A_PARAMETER * extra
    large = np.bincount(model, shares * cells.total >= tuning.SMALLEST_GROUP - 0.5) >= 2
    best = np.where(large, deviance, np.inf).argmin()
    own = model == best
    found = Peaks(shares[own], centres[own], scatter[own], float(deviance[best]))
    return found if large[best] else None
