"""Many small quantile regressions at once, by sorting and by the simplex method.

Entities of similar length are padded to a rectangle with rows of no weight.
"""

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.segments import Segments

_CELLS = 40_000  # of a rectangle: more would leave the cache
_TIE = 1e-9  # numerical: relative differences below this are ties


def sample_quantiles(values: Floats, weights: Floats, segments: Segments, q: Floats) -> Floats:
    """(N,): each entity's weighted quantile; the middle of the interval if that is not unique."""
    quantiles = np.empty(segments.n_entities)
    equal = weights.min() == weights.max()
    for entities, rows, real in segments.rectangles(np.arange(segments.n_entities), _CELLS):
        table, every = np.where(real, values[rows], np.inf), np.arange(len(entities))
        if equal:
            table.sort(axis=1)
            sizes = segments.sizes[entities]
            ends = [np.ceil(q[entities] * sizes + tie * sizes) - 1 for tie in (-_TIE, _TIE)]
            first, last = (end.clip(0, sizes - 1).astype(np.intp) for end in ends)
        else:
            order = table.argsort(axis=1)
            table = np.take_along_axis(table, order, axis=1)
            mass = np.take_along_axis(weights[rows] * real, order, axis=1).cumsum(axis=1)
            mass /= mass[:, -1:]
            first, last = (
                (mass >= np.minimum(q[entities] + tie, 1)[:, None]).argmax(axis=1)
                for tie in (-_TIE, _TIE)
            )
        quantiles[entities] = (table[every, first] + table[every, last]) / 2
    return quantiles


def vertices(
    basis: EntityBasis, y: Floats, weights: Floats, q: Floats
) -> tuple[Floats, Floats, Bools]:
    """Residuals and scores of each entity's regression, and the entities for which they hold.

    An entity counts as solved only if its primal and dual optimum are both unique, so that the
    order of its rows cannot matter. Ties and collinear columns are left to another method.
    """
    segments, k = basis.segments, len(basis.q)
    resid, scores = basis.residuals(y[None], weights)[0], np.zeros(len(y))
    tie = _TIE * segments.mean(np.abs(resid)) + 1e-13 * segments.max(np.abs(y))
    solved = np.zeros(segments.n_entities, dtype=bool)
    regular = np.flatnonzero(basis.active.all(axis=1) & (segments.sizes > k))
    for entities, rows, real in segments.rectangles(regular, _CELLS):
        # Padding lies above the fit, and no edge moves it.
        start = np.where(real, resid[rows], 2 * tie[entities, None] + 1)
        edges = basis.q[:, rows] * real
        left, dual, solved[entities] = _descend(
            edges, start, weights[rows] * real, q[entities], tie[entities]
        )
        resid[rows[real]], scores[rows[real]] = left[real], dual[real]
    return resid, scores, solved


def _descend(
    edges: Floats, resid: Floats, weights: Floats, q: Floats, tie: Floats
) -> tuple[Floats, Floats, Bools]:
    """From vertex to vertex, each time to the lowest point along the steepest edge.

    ``edges[j]`` is how the fitted values change if the j-th row on the fit is let go.
    """
    k, m, _ = edges.shape
    final, final_scores, solved = resid.copy(), np.zeros_like(resid), np.zeros(m, dtype=bool)
    active, basic = np.arange(m), np.empty((m, k), dtype=np.intp)
    for j in range(k):
        basic[:, j] = _pivot(edges, resid, weights, q, np.full(m, j))
    for _ in range(30 + 10 * k):  # a limit on work: the interior-point method takes the rest
        every = np.arange(len(active))[:, None]
        scores = weights * (q[:, None] - (resid < 0))
        scores[every, basic] = 0
        dual = -np.einsum("kmt,mt->mk", edges, scores)
        # At the optimum the rows on the fit balance the others with scores in (q - 1, q).
        excess = np.abs(dual / weights[every, basic] - q[:, None] + 0.5) - 0.5
        worst = excess.max(axis=1)
        tied = np.count_nonzero(np.abs(resid) <= tie[:, None], axis=1) != k
        stop = tied | ~(worst > _TIE)
        if stop.any():
            scores[every, basic] = dual
            ended = active[stop]
            final[ended], final_scores[ended] = resid[stop], scores[stop]
            solved[ended] = (~tied & (worst < -_TIE))[stop]
            if stop.all():
                break
            go = ~stop
            active, basic, edges, resid = active[go], basic[go], edges[:, go], resid[go]
            weights, q, tie, excess = weights[go], q[go], tie[go], excess[go]
        leaving = (excess / np.sqrt(np.einsum("kmt,kmt->mk", edges, edges))).argmax(axis=1)
        basic[np.arange(len(active)), leaving] = _pivot(edges, resid, weights, q, leaving)
    return final, final_scores, solved


def _pivot(edges: Floats, resid: Floats, weights: Floats, q: Floats, leaving: Ints) -> Ints:
    """Move along one edge to its best point, in place, and return the row that joins the fit."""
    m, width = resid.shape
    every = np.arange(m)
    edge = edges[leaving, every]
    weighted = weights * edge
    size = np.abs(weighted)
    # The loss along a line is least at a weighted quantile of the points where rows cross it.
    order = (resid / np.where(edge == 0, 1, edge)).argsort(axis=1)
    slope = size.ravel()[order + width * every[:, None]].cumsum(axis=1)
    level = slope[:, -1] / 2 + (q - 0.5) * weighted.sum(axis=1)
    entering = order[every, (slope >= level[:, None]).argmax(axis=1)]
    edge /= edge[every, entering, None]
    resid -= resid[every, entering, None] * edge
    edges -= edges[:, every, entering, None] * edge
    edges[leaving, every] = edge
    return entering
