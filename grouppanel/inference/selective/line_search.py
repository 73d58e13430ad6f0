"""Finds where along a line a selection stays the same, by running it again at chosen points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.inference.selective.truncated import chi_log_masses, intersect

# These and the grids below are our choices, which trade accuracy against reruns.
_INSIDE_SHARE = 0.25  # an interval with both ends inside is probed for holes while it holds more
_MAX_ROUNDS = 40
_EDGE_WIDTH = 0.01  # in standard errors, for the ends that only a confidence interval needs


Condition = Callable[[Floats], Bools]


class Edges(NamedTuple):
    """Where an undecided interval is cut, and the share of its side's mass that it may keep."""

    cuts: tuple[float, ...]
    share: float


QUARTERS = Edges((0.25, 0.5, 0.75), 0.005)  # where a call costs more than a point
HALVES = Edges((0.5,), 0.02)  # where every point costs a whole search


def search(
    cheap: Condition, costly: Condition | None, observed: float, df: int, edges: Edges = QUARTERS
) -> Floats:
    """The z >= 0 at which both conditions hold, accurate where a chi variable has its mass.

    Under the null the set often ends just below the observation, so the grid is dense there. The
    ``costly`` condition is tried at few points of the set that the ``cheap`` one leaves, and
    ``edges`` says how the ends that it adds are found.
    """
    scale = 1 / max(observed, 1)  # over which the density changes by a factor e
    near = scale * np.array([0.03, 0.1, 0.25, 0.5, 1, 1.75, 3, 5, 8])
    below = np.concatenate([observed - near, np.linspace(0, observed, 21)[:-1]])
    beyond = observed + near[-1] + max(0, np.sqrt(df) - observed) + np.array([1, 3])
    grid = np.concatenate([below[below >= 0], observed + near, beyond])
    points, inside = _evaluated(cheap, np.array([observed]), np.array([True]), grid)
    points, inside = _refined(cheap, points, inside, observed, df, QUARTERS)
    if costly is not None:
        points, inside = _thinned(points, inside, observed, df)
        probed = inside & (points != observed)
        inside[probed] = costly(points[probed])
        points, inside = _refined(both(cheap, costly), points, inside, observed, df, edges)
    return intersect(_intervals(points, inside), (0, np.inf))


def both(cheap: Condition, costly: Condition | None) -> Condition:
    """Where both hold."""

    def selected(z: Floats) -> Bools:
        inside = cheap(z)
        if costly is not None:
            inside[inside] = costly(z[inside])
        return inside

    return selected


def search_outside(selected: Condition, observed: float, positive: Floats) -> Floats:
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


def _log_shares(points: Floats, inside: Bools, observed: float, df: int) -> Floats:
    """Each cell's probability, over that of the set: of its upper part, above the observation.

    The p-value is the upper mass over the total, so each is needed to relative accuracy.
    """
    masses = chi_log_masses(np.column_stack([points[:-1], points[1:]]), df)
    whole, upper = inside[:-1] & inside[1:], points[:-1] >= observed
    upper_mass = np.logaddexp.reduce(masses[whole & upper], initial=-1e300)
    total_mass = np.logaddexp.reduce(masses[whole], initial=-1e300)
    return masses - np.where(upper, upper_mass, total_mass)


def _refined(
    selected: Condition, points: Floats, inside: Bools, observed: float, df: int, edges: Edges
) -> tuple[Floats, Bools]:
    for _ in range(_MAX_ROUNDS):
        shares, widths = _log_shares(points, inside, observed, df), np.diff(points)
        shares[widths <= 1e-9 / max(observed, 1)] = -np.inf
        edge = (inside[:-1] != inside[1:]) & (shares > np.log(edges.share))
        whole = inside[:-1] & inside[1:] & (shares > np.log(_INSIDE_SHARE))
        if not (edge | whole).any():
            break
        new = [
            (points[:-1][cells, None] + widths[cells, None] * steps).ravel()
            for cells, steps in ((edge, np.array(edges.cuts)), (whole, 0.5))
        ]
        points, inside = _evaluated(selected, points, inside, np.concatenate(new))
    return points, inside


def _thinned(points: Floats, inside: Bools, observed: float, df: int) -> tuple[Floats, Bools]:
    """Without the inner points that leave cells no larger than ``_INSIDE_SHARE`` behind."""
    shares = np.exp(_log_shares(points, inside, observed, df).clip(max=0))
    keep, last = np.ones(len(points), dtype=bool), 0
    for k in range(1, len(points) - 1):
        inner = inside[k - 1 : k + 2].all() and points[k] != observed
        narrow = points[k + 1] - points[last] < max(observed, 4) / 2
        if inner and narrow and shares[last : k + 1].sum() < _INSIDE_SHARE:
            keep[k] = False
        else:
            last = k
    return points[keep], inside[keep]


def _evaluated(
    selected: Condition, points: Floats, inside: Bools, new: Floats
) -> tuple[Floats, Bools]:
    new = np.setdiff1d(new, points)
    points = np.concatenate([points, new])
    order = points.argsort()
    return points[order], np.concatenate([inside, selected(new)])[order]


def _intervals(points: Floats, inside: Bools) -> Floats:
    """Ends fall midway between points that differ; the outermost points speak for the rest."""
    edges = np.concatenate([[-np.inf], (points[:-1] + points[1:]) / 2, [np.inf]])
    return edges[np.diff(inside, prepend=False, append=False)].reshape(-1, 2)
