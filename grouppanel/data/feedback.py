"""Finds, however the user made them, regressors that persistent errors can stand in for."""

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Bools, Floats
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments

_SHARE = 0.5  # our choice. A lagged outcome has one, and an exogenous regressor about zero
_FEWEST_ROWS, _MOST_ROWS = 10, 20_000  # our choices: too few to tell, and plenty
_SMOOTH, _STEPS = 0.1, 2  # our choices: relative size of second differences; changes in an entity
_ROUNDING = 1e-9


def follow_the_outcome(columns: Floats, panel: Panel) -> Bools:
    """(m,): whether y_(t-1) explains most of what X_(t-1) leaves of x_t, within entities."""
    segments = panel.segments
    now = np.flatnonzero(segments.gaps(panel.period) == 1)[:_MOST_ROWS]
    pairs = Segments(np.unique(segments.entity[now], return_counts=True)[1])
    if len(now) - pairs.n_entities - len(columns) < _FEWEST_ROWS:
        return np.zeros(len(columns), dtype=bool)
    raw = np.concatenate([columns[:, now - 1], columns[:, now], panel.y[None, now - 1]])
    lengths = np.linalg.norm(raw, axis=1, keepdims=True).clip(1e-150)
    lagged, rest = np.split((raw - pairs.expand(pairs.mean(raw))) / lengths, [len(columns)])
    basis, values, _ = np.linalg.svd(lagged.T, full_matrices=False)
    basis = basis[:, values > _ROUNDING]
    rest -= rest @ basis @ basis.T
    sizes = np.linalg.norm(rest, axis=1)
    varies = (sizes[:-1] > _ROUNDING) & (sizes[-1] > _ROUNDING)
    return varies & ((rest[:-1] @ rest[-1]) ** 2 > _SHARE * (sizes[:-1] * sizes[-1]) ** 2)


def steps_and_trends(columns: Floats, panel: Panel) -> Bools:
    """(m,): constants, and columns whose changes are rare or almost the same in every period."""
    later = panel.segments.gaps(panel.period) > 0
    changes = np.diff(columns, prepend=0) * later
    pairs = later[1:] & later[:-1]
    now, before = changes[:, 1:][:, pairs], changes[:, :-1][:, pairs]
    smooth = ((now - before) ** 2).sum(axis=1) < _SMOOTH * (now**2).sum(axis=1)
    moves = panel.segments.sum(1.0 * (changes != 0))
    rare = moves.sum(axis=1) <= _STEPS * np.count_nonzero(moves, axis=1)
    return np.asarray(smooth | rare)


def functions_of_time(columns: Floats, panel: Panel) -> Bools:
    """(m,): the columns that are a_i + c_i f(t) with one f for all, as a level or a trend is.

    That is so if the other entities' changes explain nearly all of each entity's own.
    """
    segments, gaps = panel.segments, panel.segments.gaps(panel.period)
    steps = np.unique(gaps, return_inverse=True)[1] if gaps.max() > 1 else gaps
    cell = panel.ranks() * (steps.max() + 1) + steps
    if cell.max() > panel.n_rows:
        cell = np.unique(cell, return_inverse=True)[1]
    found = np.ones(len(columns), dtype=bool)
    for j, column in enumerate(columns):
        changes = np.diff(column, prepend=0) * (gaps > 0)
        changes *= np.abs(changes) > _ROUNDING * np.abs(column)
        if not changes.any():
            continue
        sizes = np.sqrt(segments.mean(changes**2))
        moves = segments.expand(sizes > 0)
        changes /= segments.expand(np.where(sizes > 0, sizes, 1))
        company = np.bincount(cell, moves)[cell] - moves
        changes *= company > 0
        others = (np.bincount(cell, changes)[cell] - changes) / company.clip(1)
        explained = segments.sum(changes * others) ** 2 / segments.sum(others**2).clip(1e-300)
        found[j] = explained.sum() > tuning.IN_STEP * (changes @ changes)
    return found
