"""Finds where along a line a selection stays the same, by running it again at chosen points."""

from collections.abc import Callable

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.inference.selective.truncated import chi_log_masses, intersect

# These and the grids below are our choices, which trade accuracy against reruns.
_EDGE_SHARE = 0.005  # of the probability on its side, that an undecided interval may hold
_INSIDE_SHARE = 0.25  # an interval with both ends inside is probed for holes while it holds more
_MAX_ROUNDS = 40
_EDGE_WIDTH = 0.01  # in standard errors, for the ends that only a confidence interval needs


def search(selected: Callable[[Floats], Bools], observed: float, df: int) -> Floats:
    """The z >= 0 at which ``selected`` holds, accurate where a chi variable has its mass.

    Under the null the set often ends just below the observation, so the grid is dense there.
    """
    scale = 1 / max(observed, 1)  # over which the density changes by a factor e
    near = scale * np.array([0.03, 0.1, 0.25, 0.5, 1, 1.75, 3, 5, 8])
    below = np.concatenate([observed - near, np.linspace(0, observed, 21)[:-1]])
    beyond = observed + near[-1] + max(0, np.sqrt(df) - observed) + np.array([1, 3])
    grid = np.concatenate([below[below >= 0], observed + near, beyond])
    points, inside = _evaluated(selected, np.array([observed]), np.array([True]), grid)
    for _ in range(_MAX_ROUNDS):
        cells = np.column_stack([points[:-1], points[1:]])
        masses = chi_log_masses(cells, df)
        edge, whole = inside[:-1] != inside[1:], inside[:-1] & inside[1:]
        upper = cells[:, 0] >= observed
        # The p-value is the upper mass over the total, so each is needed to relative accuracy.
        upper_mass = np.logaddexp.reduce(masses[whole & upper], initial=-np.inf)
        total_mass = np.logaddexp.reduce(masses[whole], initial=-np.inf)
        reference = np.where(upper, upper_mass, total_mass)
        split = (edge & (masses > reference + np.log(_EDGE_SHARE))) | (
            whole & (masses > reference + np.log(_INSIDE_SHARE))
        )
        split &= np.diff(points) > 1e-9 * scale
        if not split.any():
            break
        points, inside = _evaluated(selected, points, inside, cells[split].mean(axis=1))
    return intersect(_intervals(points, inside), (0, np.inf))


def search_outside(
    selected: Callable[[Floats], Bools], observed: float, positive: Floats
) -> Floats:
    """The set on the whole real line, which a confidence interval needs.

    ``positive`` is the result of ``search``; its ends are kept, and the rest is filled in.
    """
    ends = positive[np.isfinite(positive) & (positive > 0)]
    margin = 1e-9 * max(observed, 1)
    known = np.unique(np.concatenate([[observed], ends - margin, ends + margin]))
    known_inside: Bools = np.asarray(
        ((known[:, None] >= positive[:, 0]) & (known[:, None] <= positive[:, 1])).any(axis=1)
    )
    offsets = np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 10, 20, 40])
    grid = np.concatenate(
        [np.linspace(-observed, 0, 9), observed + offsets, observed - offsets, -observed - offsets]
    )
    points, inside = _evaluated(selected, known, known_inside, grid)
    while True:
        split = (inside[:-1] != inside[1:]) & (np.diff(points) > _EDGE_WIDTH)
        if not split.any():
            break
        points, inside = _evaluated(selected, points, inside, (points[:-1] + points[1:])[split] / 2)
    whole = _intervals(points, inside)
    # Between zero and the observation the first search decides, so the p-value and interval agree.
    tested_up_to = observed + 8 / max(observed, 1)
    parts = [
        intersect(whole, (-np.inf, 0)),
        intersect(positive, (0, tested_up_to)),
        intersect(whole, (tested_up_to, np.inf)),
    ]
    return np.concatenate(parts)


def _evaluated(
    selected: Callable[[Floats], Bools], points: Floats, inside: Bools, new: Floats
) -> tuple[Floats, Bools]:
    new = np.setdiff1d(new, points)
    points = np.concatenate([points, new])
    order = points.argsort()
    return points[order], np.concatenate([inside, selected(new)])[order]


def _intervals(points: Floats, inside: Bools) -> Floats:
    """Ends fall midway between points that differ; the outermost points speak for the rest."""
    edges = np.concatenate([[-np.inf], (points[:-1] + points[1:]) / 2, [np.inf]])
    return edges[np.diff(inside, prepend=False, append=False)].reshape(-1, 2)
