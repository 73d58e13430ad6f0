"""Where k-means takes the same steps: Theorem 3.2 of Wan, Sun and Xu, in closed form.

Each decision of the algorithm picks the lowest of some costs, and each cost is quadratic along
the line. Running the algorithm at three points, with the observed decisions imposed on all of
them, therefore gives every inequality exactly.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.grouping import lloyd
from grouppanel.inference.selective.line import Line


def where(run: Callable[[Floats, lloyd.Chooser], Any], line: Line) -> Floats:
    """The z on the whole real line at which every start takes the observed steps."""
    step = max(line.length, 1.0)
    recorder = _Recorder()
    draws = line.at(line.length + step * np.array([0.0, -1.0, 1.0]))
    run(draws, recorder)
    return line.length + step * _complement(np.concatenate(recorder.excluded))


class _Recorder:
    """A chooser that follows the first of three draws, and notes where it would not."""

    def __init__(self) -> None:
        self.excluded: list[Floats] = []

    def __call__(self, costs: Floats) -> Ints:
        here, before, after = thirds = costs.reshape(3, -1, *costs.shape[1:])
        choice = lloyd.cheapest(here)
        chosen = np.take_along_axis(thirds, choice[None, :, None], axis=2)
        allowed = np.isfinite(here)
        c, left, right = ((chosen - thirds)[third][allowed] for third in range(3))
        noise = 1e-12 * (np.abs(before) + np.abs(after) + np.abs(chosen).sum(axis=0))[allowed]
        a, b = (left + right) / 2 - c, (right - left) / 2
        self.excluded.append(_positive(a * (np.abs(a) > noise), b * (np.abs(b) > noise), c))
        return np.concatenate([choice] * 3)


def _positive(a: Floats, b: Floats, c: Floats) -> Floats:
    """Intervals on which a s^2 + b s + c > 0, given that c <= 0."""
    discriminant = b * b - 4 * a * c
    crosses = discriminant > 0
    a, b, c = a[crosses], b[crosses], c[crosses]
    half = -(b + np.copysign(np.sqrt(discriminant[crosses]), b)) / 2
    # A straight line is a parabola that opens upwards, with one root at infinity.
    far = np.divide(half, a, out=np.copysign(np.inf, half), where=a != 0)
    low, high = np.minimum(far, c / half), np.maximum(far, c / half)
    up = a >= 0
    outer = [[-np.inf, low[up].max(initial=-np.inf)], [high[up].min(initial=np.inf), np.inf]]
    return np.concatenate([outer, np.column_stack([low[~up], high[~up]])])


def _complement(intervals: Floats) -> Floats:
    intervals = intervals[intervals[:, 0].argsort()]
    starts = np.concatenate([[-np.inf], np.maximum.accumulate(intervals[:, 1])])
    stops = np.concatenate([intervals[:, 0], [np.inf]])
    return np.column_stack([starts, stops])[starts < stops]
