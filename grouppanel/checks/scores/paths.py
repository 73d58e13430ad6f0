"""Whether given groups have different time effects.

A shock that a group shares is just such an effect, so this test must assume independent entities.
It allows for any serial correlation within the periods that it compares.
"""

from dataclasses import replace

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.checks.scores.signs import against_signs
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.losses.base import Loss

# Our choices: the t statistic that asks for a control, and the late periods needed to judge that.
_CLEAR, _FEWEST_PERIODS = 2.0, 4
_SIGNS = 200  # a limit on work: beyond so many, entities share a sign


def same_paths(loss: Loss, panel: Panel, labels: Ints, late: Bools) -> tuple[float, float]:
    """The statistic and its p-value, from sum_(i != j) v_i'v_j with v_igt = d_igt e_it.

    e are the ``late`` residuals under common time effects, and d the groups' dummies. In each
    period both are net of as many of the entity's last earlier residuals as persistence calls for.
    """
    common = np.concatenate([panel.grouped, panel.common])
    pooled = replace(panel.numbered().with_common_effects().without("grouped"), common=common)
    (before, past), (after, resid) = (
        _residuals(loss, pooled.where(rows)) for rows in (~late, late)
    )
    n_controls = _order(after, resid, labels[after.ids])
    controls = np.zeros((1 + n_controls, panel.n_entities))
    controls[0], ends = 1, before.segments.starts + before.segments.sizes
    for lag in range(1, n_controls + 1):
        controls[lag, before.ids] = past[ends - lag] * (before.segments.sizes >= lag)

    entity, ranks = after.segments.expand(after.ids), after.ranks()
    rows, ones = np.argsort(ranks, kind="stable"), np.ones(after.n_rows)
    entity, ranks, resid = entity[rows], ranks[rows], resid[rows]
    periods = Segments(np.bincount(ranks))
    basis = EntityBasis.of(controls[:, entity], periods, ones)
    members = labels[entity] == np.arange(labels.max() + 1)[:, None]
    left = basis.residuals(np.concatenate([resid[None], members]), ones)
    v = left[1:] * left[0]
    norms = np.sqrt(periods.sum(v**2))
    v *= periods.expand((norms > 1e-9 * np.abs(resid).max()) / norms.clip(1e-300))

    # This order of the entities does not depend on their names.
    order = np.bincount(entity, resid**2, panel.n_entities).argsort(kind="stable").argsort()
    sums = np.zeros((min(_SIGNS, panel.n_entities), periods.n_entities, len(members)))
    np.add.at(sums, (order[entity] % _SIGNS, ranks), v.T)
    products = np.tensordot(sums, sums, ([1, 2], [1, 2]))
    np.fill_diagonal(products, 0)
    # Fitted controls leave the residuals too small, and correlated by as much.
    fitted = basis.active.sum(axis=1)
    bias = periods.sum(v**2).sum(axis=0) @ (fitted / (periods.sizes - fitted).clip(1))
    return against_signs(float(products.sum() - bias), products)


def _order(panel: Panel, resid: Floats, labels: Ints) -> int:
    """Of an autoregression around the groups' own paths: 0, 1, or 2 where there is any doubt."""
    segments, cells = panel.segments, panel.ranks() * (labels.max() + 1)
    cells += segments.expand(labels)
    resid = resid - (np.bincount(cells, resid) / np.bincount(cells).clip(1))[cells]
    periods = float(np.median(segments.sizes))
    if periods < _FEWEST_PERIODS + len(panel.individual) or not resid.any():
        return 2
    position = np.arange(panel.n_rows) - segments.expand(segments.starts)
    first, second = (
        np.mean((resid * np.roll(resid, lag))[position >= lag]) / np.mean(resid**2)
        + len(panel.individual) / (periods - len(panel.individual))  # what fitted effects take off
        for lag in (1, 2)
    )
    partial = (second - first**2) / max(1 - first**2, 1e-9)
    clear = np.abs([first, partial]) * np.sqrt(np.count_nonzero(position >= 2)) > _CLEAR
    return 2 if clear[1] else int(clear[0])


def _residuals(loss: Loss, panel: Panel) -> tuple[Panel, Floats]:
    panel = loss.usable(panel)
    return panel, loss.standardised(panel, loss.refit(panel, Layout.pooled(panel)))[0]
