"""Noisy values on a line, gathered into cells so that the work does not grow with their number."""

from dataclasses import dataclass, replace

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats

_STEPS, _TAIL_KNOTS, _NOISE_CLASSES = 40, 6, 1.5  # limits on work; the last is a ratio of variances


@dataclass(frozen=True)
class Cells:
    """(n,) each: the mean of some like ``values``, their ``noise`` variance, and their ``counts``.

    Attributes
    ----------
    knots
        Even steps through the bulk of the values, and growing ones out to the furthest.
    width
        Of that bulk.
    """

    values: Floats
    noise: Floats
    counts: Floats
    knots: Floats
    width: float

    @classmethod
    def of(cls, values: Floats, noise: Floats) -> "Cells":
        ordered, outer = np.sort(values), max(len(values) // 50, 1)
        low, high = ordered[outer], ordered[-1 - outer]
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
        return cls(next(means), next(means), counts, np.unique(np.concatenate(knots)), width)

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
