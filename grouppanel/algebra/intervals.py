"""k-means on a line, where groups are intervals and dynamic programming finds the best."""

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.data.segments import Segments


def best_intervals(values: Floats, weights: Floats, most: int) -> Ints:
    """(most, R, N): for 1, ..., ``most`` groups, the labels with the least weighted squares.

    Each row of the (R, N) ``values`` is a problem of its own; all share the (N,) ``weights``.
    """
    runs, n = values.shape
    order = values.argsort(axis=1, kind="stable")
    values, weights = np.take_along_axis(values, order, axis=1), weights[order]
    values = values - values[:, n // 2, None]
    mass, moment = (np.pad(v.cumsum(axis=1), ((0, 0), (1, 0))) for v in (weights, weights * values))
    # The total of squares is fixed, so a group costs minus its mass times its squared mean.
    cost = np.full((runs, n + 1), np.inf)
    cost[:, 1:] = -(moment[:, 1:] ** 2) / mass[:, 1:]
    cuts = []
    for _ in range(most - 1):
        cost, cut = _one_more_group(cost, mass, moment)
        cuts.append(cut)

    labels = np.zeros((most, runs, n), dtype=np.intp)
    rank = order.argsort(axis=1)
    for extra in range(1, most):
        end = np.full((runs, 1), n)
        for cut in reversed(cuts[:extra]):
            end = np.take_along_axis(cut, end, axis=1)
            labels[extra] += rank >= end
    return labels


def _one_more_group(before: Floats, mass: Floats, moment: Floats) -> tuple[Floats, Ints]:
    """For the first j points: the least cost with one more group, and where that group starts.

    The best start never falls as j rises, so the starts already known bracket those between them,
    and halving the stride takes N log N in all.
    """
    runs, width = before.shape
    n, offset = width - 1, width * np.arange(runs)[:, None]
    cost, cut = np.full((runs, width), np.inf), np.zeros((runs, width + 1), dtype=np.intp)
    cut[:, width] = n
    stride = 1 << (n.bit_length() - 1)
    while stride:
        ends = np.arange(stride, width, 2 * stride)
        last = np.minimum(cut[:, np.minimum(ends + stride, width)], ends - 1)
        first = np.minimum(cut[:, ends - stride], last)
        options = Segments((last - first + 1).ravel())
        start = np.arange(options.n_rows) + options.expand(
            (first + offset).ravel() - options.starts
        )
        end = options.expand((ends + offset).ravel())
        size = np.maximum(mass.take(end) - mass.take(start), 1e-15 * mass[0, -1])
        totals = before.take(start) - (moment.take(end) - moment.take(start)) ** 2 / size
        least = options.min(totals)
        best = options.min(np.where(totals == options.expand(least), start, before.size))
        cost[:, ends], cut[:, ends] = least.reshape(runs, -1), best.reshape(runs, -1) - offset
        stride //= 2
    return cost, cut
