"""Some of a fit's rows, as a panel that can be searched again."""

from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit


def subsample(fit: Fit, rows: Bools) -> Panel:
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


def positions(fit: Fit, panel: Panel) -> Ints:
    """Where the entities of a subsample are in the fit."""
    return np.searchsorted(fit.panel.ids, panel.ids)


def span(fit: Fit, rows: Bools) -> tuple[Any, Any]:
    """The first and the last time of some rows."""
    times = fit.data.index.time[fit.panel.rows[rows]]
    return fit.data.index.times[times.min()], fit.data.index.times[times.max()]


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
