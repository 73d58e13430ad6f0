"""The fusion path: solutions along a grid of lambda, each started from the one before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.methods.fusion.admm import FusionSolution, Penalty, Solver
from grouppanel.grouping.metric import Metric, one_hot

# Our grid: the ratio of successive lambdas, where it starts (see ``_first_radius``), and how
# often a step is halved in search of a number of clusters.
RATIO, _NEIGHBOURS, _BISECTIONS = 1.15, 0.05, 8


def unpenalised(estimates: Estimates, draws: Floats) -> FusionSolution:
    """The solution at lambda = 0.

    What an entity does not determine is copied from the whole estimate that suits it best. Left
    at the pooled value, such entities would form a cluster between the true groups.
    """
    params, whole = draws.copy(), estimates.complete
    if whole.any() and not whole.all():
        metric, partial = Metric(estimates.weight[~whole]), draws[:, ~whole]
        nearest = metric.distances(metric.points(partial), draws[:, whole]).argmin(axis=1)
        neighbours = np.take_along_axis(draws[:, whole], nearest[:, :, None], axis=1)
        seen = estimates.cov[~whole] @ estimates.precision[~whole]
        params[:, ~whole] = neighbours + np.einsum("nij,bnj->bni", seen, partial - neighbours)
    return FusionSolution.unfused(params)


def automatic(
    solver: Solver, draws: Floats, start: FusionSolution, last: float = np.inf
) -> list[FusionSolution]:
    """A geometric grid from where fusing begins, until ``last`` or until all have fused."""
    lam = np.array([_first_radius(params) for params in start.params])
    lam /= solver.penalty.radius(draws.shape[1])
    path = [start]
    while ((path[-1].counts > 1) & (path[-1].lam < last)).any():
        # A draw that is at ``last`` waits for the others, as it would have stopped by itself.
        going = np.flatnonzero(path[-1].lam < last)
        solution = path[-1].take(np.arange(len(draws)))
        step = solver.solve(draws[going], solution.take(going), np.minimum(lam[going], last))
        solution.put(going, step)
        path.append(solution)
        lam = lam * RATIO
    return path


def along(
    solver: Solver, draws: Floats, start: FusionSolution, grid: Sequence[float]
) -> list[FusionSolution]:
    """The solutions at the user's values, without ``start``."""
    path = [start]
    for lam in sorted(set(grid)):
        path.append(solver.solve(draws, path[-1], np.full(len(draws), float(lam))))
    return path[1:]


def fill(
    solver: Solver, draws: Floats, path: Sequence[FusionSolution], n_groups: int
) -> FusionSolution | None:
    """Bisect for ``n_groups`` clusters where a draw's path steps over that number.

    Returns the last solution with at least that many, or None if no draw needs the search.
    """
    counts = np.array([solution.counts for solution in path])
    before = np.count_nonzero(counts >= n_groups, axis=0) - 1
    every = np.arange(len(draws))
    going = np.flatnonzero((counts[before, every] > n_groups) & (before < len(path) - 1))
    if not len(going):
        return None
    low, high = path[0].take(every), np.zeros(len(draws))
    for draw, step in enumerate(before):
        low.put(every[[draw]], path[step].take(every[[draw]]))
        high[draw] = path[min(step + 1, len(path) - 1)].lam[draw]
    for _ in range(_BISECTIONS):
        middle = solver.solve(draws[going], low.take(going), (low.lam + high)[going] / 2)
        enough = middle.counts >= n_groups
        middle = replace(middle, converged=middle.converged & low.converged[going])
        low.put(going[enough], middle.take(np.flatnonzero(enough)))
        high[going[~enough]] = middle.lam[~enough]
        going = going[middle.counts != n_groups]
        if not len(going):
            break
    return low


def least_curvature(weight: Floats, labels: Ints) -> Floats:
    """(B,): c* of the paper's (13), the least eigenvalue of any cluster, over N."""
    n_entities, p = weight.shape[:2]
    members = one_hot(labels, int(labels.max()) + 1)
    totals = (members @ weight.reshape(n_entities, -1)).reshape(len(labels), -1, p, p)
    values = np.linalg.eigvalsh(totals)
    least = np.where(values[..., 0] > 1e-12 * values[..., -1], values[..., 0], 0)
    return np.where(members.any(axis=2), least, np.inf).min(axis=1) / n_entities


def theta_needed(penalty: Penalty, curvature: Floats) -> Floats:
    """The bound of (13): 1 / c* for MCP, and 1 + 1 / c* for SCAD."""
    needed = np.divide(1, curvature, out=np.full(curvature.shape, np.inf), where=curvature > 0)
    return needed + (penalty.name == "scad")


def _first_radius(params: Floats) -> float:
    """3/4 (our choice) of the median distance to an entity's nearest twentieth of the others."""
    gaps = np.sqrt(sum(np.subtract.outer(column, column) ** 2 for column in params.T))
    gaps[gaps <= 1e-6] = np.inf  # copies of an entity, as in a bootstrap, fuse at any lambda
    rank = int(_NEIGHBOURS * (len(params) - 1))
    nearby = np.partition(gaps, rank, axis=1)[:, rank]
    nearby = nearby[np.isfinite(nearby)]
    return 0.75 * float(np.median(nearby)) if len(nearby) else 1.0
