"""Gives entities that were not in a fit the groups under which their loss is lowest."""

from dataclasses import replace
from math import prod

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.algebra import nuisance
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Panel
from grouppanel.exceptions import SizeLimitError
from grouppanel.grouping.metric import Metric, Points
from grouppanel.losses.base import Loss, Refit
from grouppanel.population.slots import Slots, combinations

_MAX_EXACT = 2**20  # a limit on work: combinations of types that a new entity is compared with


def nearest_groups(loss: Loss, panel: Panel, refit: Refit, estimable: Bools) -> tuple[Ints, Bools]:
    """(B, N): the best groups, with the individual coefficients refitted; and which are known.

    A coefficient that is not ``estimable`` is fitted too, so that winning on it proves nothing.
    """
    layout = refit.layout
    labels = np.zeros((len(layout.counts), panel.n_entities), dtype=np.intp)
    usable = np.ones(panel.n_entities, dtype=bool)
    for uninformative in loss.uninformative(panel).values():
        usable &= ~uninformative
    if usable.any():
        rest = panel.take(np.flatnonzero(usable))
        if len(layout.counts) == 1:
            labels[0, usable] = _best_group(loss, rest, refit, estimable)
        else:
            labels[:, usable] = _best_types(rest, refit, estimable)
    varying = nuisance.varying(panel)
    guessed = varying & ~estimable[replace(layout, labels=labels).slots()]
    known = [varying[:, c].any(axis=1) & ~guessed[:, c].any(axis=1) for c in layout.blocks]
    return labels, usable & np.array(known)


def _best_group(loss: Loss, panel: Panel, refit: Refit, estimable: Bools) -> Ints:
    common, losses, dummies = refit.common_part(panel), [], panel.grouped_effects
    for positions in refit.layout.positions(0):
        slopes, effects = np.split(positions, [len(panel.grouped)])
        own = [panel.individual, panel.grouped[~estimable[slopes]]]
        offset = common + refit.params[slopes] @ panel.grouped
        if dummies is not None:
            own.append(1.0 * (dummies.codes == np.flatnonzero(~estimable[effects])[:, None]))
            offset += dummies.times(refit.params[effects])
        losses.append(loss.entity_losses(replace(panel, individual=np.concatenate(own)), offset))
    return np.argmin(losses, axis=0)


def _best_types(panel: Panel, refit: Refit, estimable: Bools) -> Ints:
    """By the sum of squares, over all combinations."""
    layout, params = refit.layout, refit.params
    if prod(layout.counts) > _MAX_EXACT:
        raise SizeLimitError(
            f"classify compares every combination of types, at most {_MAX_EXACT:,}, and there are "
            f"{prod(layout.counts):,}. Add the new entities to the data and fit again."
        )
    slots, types = Slots.of(layout.blocks, layout.counts), combinations(layout.counts)
    n, segments, weights = panel.n_entities, panel.segments, panel.weights
    outcome = panel.y - refit.common_part(panel)
    least, best = np.full(n, np.inf), np.zeros(n, dtype=np.intp)
    batch = max(1, 2_000_000 // max(n, len(panel.grouped) ** 2))  # a limit on memory
    for first in range(0, len(types), batch):
        used = slots.used_by(types[first : first + batch])
        lacking = ~estimable[used]
        for free in np.unique(lacking, axis=0):
            alike = np.flatnonzero((lacking == free).all(axis=1))
            basis = EntityBasis.of(
                np.vstack([panel.individual, panel.grouped[free]]), segments, weights
            )
            columns = basis.residuals(np.vstack([panel.grouped, outcome]), weights)
            moments = segments.cross(columns * weights, columns)
            weighted, squares = moments[None, :, :-1, -1], moments[None, :, -1, -1]
            points = Points(weighted, weighted, squares, np.zeros(1))
            costs = Metric(moments[:, :-1, :-1]).distances(points, params[used[alike]][None])[0]
            best = np.where(costs.min(axis=0) < least, first + alike[costs.argmin(axis=0)], best)
            least = np.minimum(least, costs.min(axis=0))
    return types[best].T
