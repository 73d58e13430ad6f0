"""The rows that a forecast or a nowcast is made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Bools, Ints
from grouppanel.data.calendar.clock import Clock
from grouppanel.data.columns import column_names, is_missing, numbers_unless_categories
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import DataError
from grouppanel.formula.expression import Table
from grouppanel.formula.patsy_adapter import Inputs
from grouppanel.midas.high_frequency import as_frames
from grouppanel.midas.term import Update, midas_terms
from grouppanel.sample.reader import PanelData


def read_update(
    data: PanelData, high_freq: Any, as_of: Any = None, unseen: str | None = None
) -> Update:
    """The user's new high-frequency frames, each of which must serve some term."""
    frames = [] if high_freq is None else as_frames(high_freq)
    terms = midas_terms(data).values()
    for frame in frames:
        if not any(term.reads(frame) for term in terms):
            needed = dict.fromkeys(name for term in terms for name in term.used)
            raise DataError(
                f"The new high_freq has the columns {listing(column_names(frame))}, but the midas "
                f"terms use {listing(needed)}."
            )
    return Update(frames, as_of, unseen)


def rows_of_latest_period(data: PanelData, entities: Ints, update: Update) -> pd.DataFrame:
    """A row for each of ``entities`` in the period of ``as_of``, or of the last observation."""
    terms = list(midas_terms(data).values())
    clock, index = terms[0].periods, data.index
    if update.as_of is None:
        sources = [term.current(update) for term in terms]
        latest = max(s.moments[t.observed(s)].max() for t, s in zip(terms, sources, strict=True))
    else:
        latest = terms[0].source.moment(update.as_of, "as_of")
    tick, fine = int(clock.containing(latest)), terms[0].source.clock
    if not clock.dated and fine.first_from(clock.start(np.array(tick))) > fine.nearest(latest):
        tick -= 1  # 5.95 is late in period 5, and not a rounded 6
    ticks = clock.containing(index.moments)
    rows = index.valid & (ticks[index.time] == tick) & np.isin(index.entity, entities)
    absent = np.setdiff1d(entities, index.entity[rows])
    if not len(absent):
        return data.frame[rows]

    blank = index.entities[absent].to_frame(index=False)
    if not rows.any():
        blank[index.times.name] = _label(index, clock, int(ticks[-1]), tick)
        return blank
    blank[index.times.name] = index.times[index.time[rows][0]]
    present = data.frame[rows]
    if not set(blank.columns) <= set(present.columns):
        present = present.rename_axis(list(blank.columns)).reset_index()
    return pd.concat([present, blank], ignore_index=True)


def _label(index: PanelIndex, clock: Clock, last_tick: int, tick: int) -> Any:
    """A period spelt like the user's where that is plain, since a formula may read the time."""
    last, (ours, new) = index.times[-1], clock.periods(np.array([last_tick, tick]))
    if isinstance(last, pd.Period):
        return new
    if isinstance(last, str) and last == str(ours):
        return str(new)
    moment, steps = index.moments[-1], tick - last_tick
    if isinstance(moment, pd.Timestamp):
        return moment + pd.DateOffset(**{f"{clock.unit}s": int(steps * clock.step)})
    return moment + steps * (1 if clock.dated else clock.step)  # years, if dated


class MeanInputs:
    """Puts an entity's mean where a low-frequency input of a new row is missing.

    That only makes the row computable; the regressors built from it are then set to their own mean.

    Attributes
    ----------
    assumed
        For each factor, the rows of the table that got a mean.
    """

    def __init__(self, skip: Sequence[str]) -> None:
        self.skip = skip
        self.assumed: dict[str, Bools] = {}

    def __call__(self, inputs: Inputs, table: Table) -> Inputs:
        completed = {label: dict(values) for label, values in inputs.items()}
        for label, values in completed.items():
            for key, value in {} if label in self.skip else values.items():
                if key.startswith("_label") or not isinstance(value, pd.Series):
                    continue
                missing = is_missing(value)
                partly = 0 < missing.sum() < len(value)
                numbers = numbers_unless_categories(value[~missing]) if partly else None
                if numbers is None or numbers.dtype == bool:
                    continue
                numbers = numbers.reindex(value.index)
                values[key] = numbers.fillna(numbers.groupby(table.index.entity).transform("mean"))
                self.assumed[label] = self.assumed.get(label, False) | missing
        return completed
