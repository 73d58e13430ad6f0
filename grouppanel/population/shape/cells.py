"""Noisy values on a line, gathered into cells so that the work does not grow with their number."""

from dataclasses import dataclass, replace

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats

_STEPS, _TAIL_KNOTS, _NOISE_CLASSES = 40, 8, 1.5  # limits on work; the last is a ratio of variances


@dataclass(frozen=True)
class Cells:
    """(n,) each: the mean of some like ``values``, their ``noise`` variance, and their ``counts``.

    Attributes
    ----------
    knots
        Even steps through the bulk of the values, and growing ones out to the furthest.
    width, low
        Of that bulk.
    """

    values: Floats
    noise: Floats
    counts: Floats
    knots: Floats
    width: float
    low: float

    @classmethod
    def of(cls, values: Floats, noise: Floats) -> "Cells":
        ordered, (low, high) = np.sort(values), _bulk(values, noise)
        width = max(high - low, np.sqrt(np.median(noise)))
        step = width / _STEPS
        knots = [low + step * np.arange(_STEPS + 1)]
        for start, end in ((low, ordered[0]), (low + width, max(ordered[-1], low + width))):
            if abs(end - start) > 0.1 * step:
                reach = np.geomspace(min(step, abs(end - start)), abs(end - start), _TAIL_KNOTS)
                knots.append(start + np.sign(end - start) * reach)
        finest = (tuning.FINEST_DETAIL * width) ** 2
        size = np.round(np.log(noise / finest + 1) / np.log(_NOISE_CLASSES))
        fine = np.sqrt(finest * _NOISE_CLASSES**size) / 5
        cell = np.unique(size + 1j * np.round((values - values.mean()) / fine), return_inverse=True)
        counts = np.bincount(cell[1]).astype(float)
        means = (np.bincount(cell[1], column) / counts for column in (values, noise))
        return cls(next(means), next(means), counts, np.unique(np.concatenate(knots)), width, low)

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    @property
    def variances(self) -> Floats:
        """The noise, but never so little that coincidences would pass for groups."""
        return np.maximum(self.noise, (tuning.FINEST_DETAIL * self.width) ** 2)

    def scaled(self, factor: float) -> "Cells":
        """With so many times the noise."""
        return replace(self, noise=factor * self.noise)


def _bulk(values: Floats, noise: Floats) -> tuple[float, float]:
    """Its ends, which neither outliers nor very noisy values move."""
    quartiles = np.quantile(values, [0.25, 0.75])
    values = np.sort(values[noise <= np.median(noise) * tuning.WILD + np.ptp(quartiles) ** 2])
    low, high = np.quantile(values, [tuning.MOST_OUTLIERS, 1 - tuning.MOST_OUTLIERS])
    inside = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)]
    outer = min(max(len(values) // 50, 1), (len(inside) - 1) // 2)
    return inside[outer], inside[-1 - outer]
