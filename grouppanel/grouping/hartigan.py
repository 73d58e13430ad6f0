"""Hartigan's single moves for k-means in each entity's own metric.

Lloyd's step holds the centres fixed. But an entity draws its own centre towards itself, the more
the more its A_i differs from the others', so a move often pays only once both centres are refitted.
"""

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.small_matrices import inverse_quadratic_form
from grouppanel.grouping import lloyd
from grouppanel.grouping.metric import Metric, Points, one_hot

_ROUNDING = 1e-10  # of the total of squares: a smaller gain is no gain


def move_costs(metric: Metric, points: Points, centres: Floats, labels: Ints) -> Floats:
    """(R, G, N): what moving each entity to each group adds to the loss, given the best centres.

    With u = A_i (b_i - m_g) and S_g the group's sum of A, joining costs d_ig - u'(S_g + A_i)^-1 u
    and leaving saves d_ig + u'(S_g - A_i)^-1 u. An entity also draws the effects of a small
    region towards itself, so the cost is that of refitting those if it is lower.
    """
    members = one_hot(labels, centres.shape[1])
    sign, weight = 1 - 2 * members, metric.weight.transpose(1, 2, 0)
    totals = metric.totals(members).transpose(2, 3, 0, 1)[..., None]
    gradient = points.weighted.transpose(2, 0, 1)[:, :, None] - centres @ weight[:, None]
    after, floor = totals + sign * weight[:, :, None, None], 1e-10 * np.trace(totals)
    distances = metric.distances(points, centres)
    costs = distances - sign * inverse_quadratic_form(after, gradient, floor)
    costs -= np.take_along_axis(costs, labels[:, None], axis=1)
    if metric.pull is not None:
        distances -= np.take_along_axis(distances, labels[:, None], axis=1)
        costs = np.minimum(costs, distances - metric.gain_from_common(centres, labels))
    alone = np.take_along_axis(members.sum(axis=2), labels, axis=1) == 1
    return np.where(alone[:, None], np.abs(costs), costs)  # no group may empty


def best_move(costs: Floats, labels: Ints, tolerance: Floats | float) -> Ints:
    """The (R, N) labels after the move that gains most, where any gains more than ``tolerance``."""
    flat, moved = costs.reshape(len(costs), -1), labels.copy()
    runs = np.flatnonzero(flat.min(axis=1) < -tolerance)
    group, entity = np.divmod(flat[runs].argmin(axis=1), labels.shape[1])
    moved[runs, entity] = group
    return moved


def descend(metric: Metric, points: Points, labels: Ints, n_groups: int) -> lloyd.Runs:
    """Lloyd's algorithm and single moves in turn, until neither lowers the loss."""
    final = lloyd.descend(metric, points, labels, n_groups)
    active = np.flatnonzero(final.converged)
    for _ in range(lloyd.MAX_ITERATIONS):
        if not len(active):
            break
        own, labels = points.take(active), final.labels[active]
        centres, moved = metric.fit(own, labels, n_groups)
        tolerance = _ROUNDING * own.squares.sum(axis=1)
        proposal = best_move(move_costs(metric, moved, centres, labels), labels, tolerance)
        going = np.flatnonzero((proposal != labels).any(axis=1))
        if not len(going):
            return final
        runs = lloyd.descend(metric, own.take(going), proposal[going], n_groups)
        fell = runs.loss < final.loss[active[going]] - tolerance[going]
        active = active[going][fell]
        final.labels[active], final.loss[active] = runs.labels[fell], runs.loss[fell]
    final.converged[active] = False
    return final


class KMeansObjective:
    """The objective of ``local_search`` for one partition of (N, p) estimates."""

    single_moves = True

    def __init__(self, metric: Metric, params: Floats, n_groups: int) -> None:
        self.metric, self.points = metric, metric.points(params[None])
        self.counts: tuple[int, ...] = (n_groups,)
        self.informed = np.ones((1, metric.n_entities), dtype=bool)
        self.cells = metric.n_entities * n_groups * metric.n_terms**2
        self.tolerance = _ROUNDING * float(self.points.squares.sum())

    def step(self, labels: Ints) -> tuple[Floats, Ints, Floats]:
        metric, own = self.metric, labels[:, 0]
        points = self.points.take(np.zeros(len(own), dtype=np.intp))
        if own.min() < 0:  # a start, which keeps the pooled common coefficients
            centres = metric.centres(points, one_hot(own, self.counts[0]))
        else:
            centres, points = metric.fit(points, own, self.counts[0])
        distances = metric.distances(points, centres)
        proposal = lloyd.cheapest(distances)
        stuck = np.flatnonzero((proposal == own).all(axis=1))
        if len(stuck):
            costs = move_costs(metric, points.take(stuck), centres[stuck], own[stuck])
            proposal[stuck] = best_move(costs, own[stuck], self.tolerance)
        loss = np.take_along_axis(distances, labels, axis=1).sum(axis=(1, 2)) + points.penalty
        return loss, proposal[:, None], distances.min(axis=1).clip(0)

    def margins(self, labels: Ints) -> list[Floats]:
        centres, moved = self.metric.fit(self.points, labels, self.counts[0])
        return [move_costs(self.metric, moved, centres, labels)[0]]
