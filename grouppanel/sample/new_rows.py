"""Evaluates a fitted model's formula on rows that it has not seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Ints
from grouppanel.data.calendar.times import shown
from grouppanel.data.columns import column_names, get_column
from grouppanel.data.index import PanelIndex, code_entities, key_columns, match_labels
from grouppanel.data.outcome import outcome_values
from grouppanel.data.panel import Panel
from grouppanel.exceptions import DataError
from grouppanel.formula.expression import Table, missing_rows
from grouppanel.formula.patsy_adapter import Inputs
from grouppanel.formula.terms import UNSEEN
from grouppanel.sample.reader import PanelData
from grouppanel.sample.usable_rows import read_weights


@dataclass(frozen=True)
class NewRows:
    """The usable rows of a new frame.

    Attributes
    ----------
    panel
        Its ``ids`` are positions in ``entities``, and its ``rows`` positions in the new frame.
    entities
        The new frame's entities.
    known
        For each, its position in the model's index, or -1.
    lost
        The number of rows left out for each reason.
    """

    panel: Panel
    entities: pd.Index
    known: Ints
    lost: Mapping[str, int]


def read_new_rows(
    data: PanelData,
    frame: pd.DataFrame,
    *,
    outcome: bool,
    extras: Mapping[str, Any] | None = None,
    complete: Callable[[Inputs, Table], Inputs] | None = None,
) -> NewRows:
    """The regressors of ``frame``, and the outcome and weights if asked for.

    Lags reach back into the model's own data where ``frame`` lacks the earlier rows. ``complete``
    may fill in inputs that are missing.
    """
    index = index_of_new_rows(data, frame)
    known = match_labels(data.index.entities, index.entities)
    table = Table(frame, index, {**data.spec.extras, **(extras or {})})
    needed = data.scope.used[0 if outcome else data.n_outcome_columns :]
    absent = [name for name in dict.fromkeys(needed) if name not in column_names(frame)]
    looks_back = bool(data.scope.called) or data.differenced
    if looks_back:
        index.check()
        table = _with_history(data, table, known)
    new = np.arange(len(table.frame)) < len(frame)

    inputs = data.matrix.gather(table)
    if complete is not None:
        inputs = complete(inputs, table)
    absences = [~table.index.valid, *data.matrix.missing(inputs, len(new)).values()]
    absences += data.lacking(table).values()
    weights = np.ones(len(new))
    if outcome:
        outcome_inputs = data.outcome.factor.gather(table)
        weights[new] = read_weights(frame, data.spec.weights)
        absences += [missing_rows(outcome_inputs, len(new)), ~(weights > 0)]
    missing = np.any(absences, axis=0)
    if missing[new].all() and absent and looks_back:
        raise DataError(f"The new data lack the columns {listing(map(repr, absent))}.")

    # A difference needs the row before, which may be one of the model's own.
    order = table.index.order
    rows = order[(~missing & (new | data.differenced))[order]]
    times = _times_in_model(data, table.index)[table.index.time[rows]]
    data.matrix.require_numbers(inputs, rows)
    undefined = data.matrix.unusable(inputs, rows)
    unseen = np.any(list(undefined.values()), axis=0)
    keys = [factor.keys_of_new_rows(table.frame, rows, times) for factor in data.absorbed]
    untimed = ~np.isin(times, data.effect_times) & bool(data.time_effects)
    if data.period_means is not None:
        untimed |= ~data.period_means.known(times)
    new_level = np.any([np.zeros(len(rows), bool), *(own < 0 for own in keys)], axis=0) & ~untimed
    undefined[UNSEEN] |= new_level & ~unseen
    unseen |= new_level
    lacking = "a time effect" if data.period_means is None else "means for factors='cce'"
    lost = {
        "missing values": int(missing[new].sum()),
        **{reason: int((some & new[rows]).sum()) for reason, some in undefined.items()},
        f"a period without {lacking}": int((untimed & ~unseen & new[rows]).sum()),
    }
    usable = ~unseen & ~untimed
    rows, times, keys = rows[usable], times[usable], [own[usable] for own in keys]
    y, regressors = np.zeros(len(rows)), np.zeros((len(data.matrix.names), len(rows)))
    if len(rows):
        regressors = data.matrix.build(inputs, rows)
        if outcome:
            y = outcome_values(data.outcome.on_rows(outcome_inputs, rows), data.levels)
    panel = data.arrange(y, regressors, weights[rows], table.index, rows, times, keys)
    panel = data.transformed(panel, table, outcome=outcome)
    panel = panel.where(new[panel.rows]) if panel.n_rows else panel
    lost["no previous period or no instruments"] = int(new[rows].sum()) - panel.n_rows
    return NewRows(panel, index.entities, known, {k: v for k, v in lost.items() if v})


def index_of_new_rows(data: PanelData, frame: pd.DataFrame) -> PanelIndex:
    """The entities and times of ``frame``, under the names that the model used."""
    entity, time = data.spec.entity, data.spec.time
    fitted = data.index.entities.name, data.index.times.name
    if entity is None and (frame.index.nlevels != 2 or set(fitted) <= set(column_names(frame))):
        entity, time = fitted
    looks_back = bool(data.scope.called) or data.differenced
    timeless = not (looks_back or data.by_period)
    if timeless and time is not None and time not in column_names(frame):
        frame = frame.assign(**{str(time): 0})
        return PanelIndex.from_columns(*key_columns(frame, entity, str(time)))
    columns = key_columns(frame, entity, time)
    try:
        return _on_calendar(data.index, *columns, strict=looks_back or timeless)
    except DataError:
        if not timeless:
            raise
        return PanelIndex.from_columns(*columns)  # the model needs only their order


def _on_calendar(
    fitted: PanelIndex, entity: list[pd.Series], time: pd.Series, *, strict: bool
) -> PanelIndex:
    """A time that is off the fit's grid is refused if ``strict``, or else is a later period."""
    calendar, entities = fitted.calendar, code_entities(entity)
    codes, labels = code_entities([time], "time")
    ticks, on_grid, moments = calendar.place(calendar.read(labels, time.dtype))
    if not on_grid.all():
        if strict:
            raise DataError(
                f"The new times, such as {shown(labels[~on_grid][0])}, do not lie on the grid of "
                f"the model's ({calendar.description}: {listing(map(shown, fitted.times), 3)}), "
                "so lags are undefined. Fit with a freq= that holds both."
            )
        last = ticks[on_grid].max(initial=fitted.origin + fitted.grid[-1])
        ticks[~on_grid] = last + 1 + np.arange((~on_grid).sum())
    return PanelIndex.on(calendar, *entities, codes, labels, ticks, moments)


def _times_in_model(data: PanelData, index: PanelIndex) -> Ints:
    if not data.by_period:
        return np.zeros(len(index.times), dtype=np.intp)
    old, new = data.index.grid, index.grid + (index.origin - data.index.origin)
    positions = np.searchsorted(old, new).clip(max=len(old) - 1)
    return np.where(old[positions] == new, positions, -1)


def _with_history(data: PanelData, table: Table, known: Ints) -> Table:
    """The new rows, followed by the model's rows for the same entities at other times."""
    old, new = data.index, table.index
    ticks = np.concatenate([old.grid + old.origin, new.grid + new.origin])
    grid, position = np.unique(ticks, return_inverse=True)
    old_time, new_time = position[: len(old.times)], position[len(old.times) :]
    as_new = np.full(len(old.entities) + 1, -1)
    as_new[known] = np.arange(len(known))
    as_new[-1] = -1
    entity, time = as_new[old.entity], old_time[old.time]
    times = np.where(new.valid, new_time[new.time], -1)
    repeated = np.isin(entity * len(grid) + time, (new.entity * len(grid) + times)[new.valid])
    history = np.flatnonzero(old.valid & (entity >= 0) & ~repeated)

    columns = {}
    absorbed = [name for factor in data.absorbed for name in factor.columns]
    for name in dict.fromkeys([*data.scope.used, *absorbed]):
        if name == old.times.name and name not in data.scope.used:
            continue
        past = get_column(data.frame, name, "The formula's")
        if name in column_names(table.frame):
            now = get_column(table.frame, name, "The formula's")
        else:
            now = past.iloc[:0].reindex(range(len(table.frame)))
        if now.dtype != past.dtype and not {now.dtype.kind, past.dtype.kind} <= set("iuf"):
            now, past = now.astype(object), past.astype(object)
        columns[name] = pd.concat([now, past.iloc[history]], ignore_index=True)
    index = PanelIndex.on(
        old.calendar,
        np.concatenate([new.entity, entity[history]]),
        new.entities,
        np.concatenate([np.where(new.valid, new.time + len(old.times), -1), old.time[history]]),
        pd.Index([*old.times, *new.times], name=old.times.name),
        ticks,
        np.concatenate([old.moments, new.moments]),
    )
    return replace(table, frame=pd.DataFrame(columns, index=range(len(index.entity))), index=index)
