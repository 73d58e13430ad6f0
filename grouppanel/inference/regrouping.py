"""The fit's search for groups, repeated on other rows or with other settings."""

from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.algebra.nuisance import individual_basis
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
        own = individual_basis(panel).active.sum(axis=1)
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
        blocks = dict.fromkeys(blocks, np.arange(panel.n_grouped))
    return kind(replace(own.settings, **settings), own.loss, panel, blocks)


def _without_idle_dummies(panel: Panel) -> Panel:
    effects = panel.grouped_effects
    assert effects is not None
    used = np.bincount(effects.codes[0], minlength=effects.size + 1) > 0
    had_base, keep = len(panel.individual) and np.allclose(panel.individual[0], 1), used[:-1]
    if had_base and not used[-1]:  # the base period is gone
        keep[keep.argmax()] = False
    size = int(keep.sum())
    codes = np.append(np.where(keep, keep.cumsum() - 1, size), size)[effects.codes]
    return replace(panel, grouped_effects=replace(effects, codes=codes, size=size))
