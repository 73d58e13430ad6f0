"""The fit's search for groups, repeated on other rows or with other settings."""

from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.structures.base import Structure
from grouppanel.grouping.structures.blocks import Blocks
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.grouping.structures.time_effects import GroupedTimeEffects
from grouppanel.inference.estimation import Estimation


def subsample(fit: Estimation, rows: Bools) -> Panel:
    """Those rows, less the entities that they leave useless."""
    panel = fit.panel.where(rows)
    if panel.n_rows:
        own = EntityBasis.of(panel.individual, panel.segments, panel.weights).active.sum(axis=1)
        panel = panel.take(np.flatnonzero(panel.segments.sizes > own))
    if panel.n_rows:
        panel = fit.loss.usable(panel)
    if panel.n_entities < 2:
        raise IdentificationError("Fewer than two entities have enough rows there.")
    if panel.grouped_dummies:  # the search for grouped time effects counts on every period
        panel = _without_idle_dummies(panel)
    return replace(panel, weights=panel.weights / panel.weights.mean())


def positions(fit: Estimation, panel: Panel) -> Ints:
    """Where the entities of a subsample are in the fit."""
    return np.searchsorted(fit.panel.ids, panel.ids)


def search_again(fit: Estimation, panel: Panel, **settings: Any) -> Structure:
    """The fit's kind of structure or, if it searched nothing, the default one."""
    own = fit.structure
    kind = type(own)
    if not own.estimated:
        kind = Blocks if len(own.blocks) > 1 else OnePartition
        if panel.grouped_dummies and not fit.loss.ordinary_least_squares:
            raise IdentificationError("Only least squares can find groups with their time effects.")
        kind = GroupedTimeEffects if panel.grouped_dummies else kind
    blocks = own.blocks
    if panel.grouped_dummies:
        blocks = dict.fromkeys(blocks, np.arange(len(panel.grouped)))
    return kind(replace(own.settings, **settings), own.loss, panel, blocks)


def _without_idle_dummies(panel: Panel) -> Panel:
    first = len(panel.grouped) - panel.grouped_dummies
    keep = panel.grouped.any(axis=1) | (np.arange(len(panel.grouped)) < first)
    had_base = len(panel.individual) and np.allclose(panel.individual[0], 1)
    if had_base and panel.grouped[first:].any(axis=0).all():  # the base period is gone
        keep[first + keep[first:].argmax()] = False
    return replace(panel, grouped=panel.grouped[keep], grouped_dummies=int(keep[first:].sum()))
