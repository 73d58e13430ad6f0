"""Which rows a model can use, and why it cannot use the others."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.absorbed import compact, without_singletons
from grouppanel.data.columns import as_numbers, get_column, is_missing
from grouppanel.data.gaps import why_no_lags
from grouppanel.data.index import PanelIndex
from grouppanel.data.outcome import in_varying_levels
from grouppanel.exceptions import DataError, DataWarning
from grouppanel.formula.expression import require_finite

if TYPE_CHECKING:
    from grouppanel.sample.reader import PanelData


def read_weights(frame: pd.DataFrame, name: Any) -> Floats:
    """The weight of every row of ``frame``, NaN where it is missing."""
    if name is None:
        return np.ones(len(frame))
    column = get_column(frame, name, "weights")
    present = ~is_missing(column)
    numbers = as_numbers(column[present])
    if numbers is None:
        raise DataError(
            f"weights {column.name!r} must be numbers, not {column[present].iloc[0]!r}."
        )
    weights = np.full(len(column), np.nan)
    weights[present] = numbers.to_numpy(dtype=float)
    require_finite(weights[present], column.name)
    if (weights < 0).any():
        raise DataError(
            f"weights {column.name!r} must not be negative, as {np.nanmin(weights):g} is."
        )
    return weights


def complete_rows(
    data: "PanelData", absent: Mapping[str, Bools], weights: Floats
) -> tuple[Ints, dict[str, int]]:
    """In order; and the number lost for each reason. ``absent`` has the rows that terms lack."""
    index, name = data.index, str(data.spec.weights)
    absent = {term: rows & index.valid for term, rows in absent.items() if rows.any()}
    keep = weights > 0
    if not absent and len(index.order) == len(keep) and keep.all():
        return index.order, {}
    absent[f"{listing(index.entities.names)} or {index.times.name}"] = ~index.valid
    absent[name] = absent.get(name, False) | np.isnan(weights)
    counts = {term: np.count_nonzero(rows) for term, rows in absent.items() if rows.any()}
    where = listing(f"{term}: {number:,}" for term, number in counts.items())
    missing = np.any(list(absent.values()), axis=0)
    keep &= ~missing
    if not keep.any():
        raise DataError(_why_no_rows(data, absent, missing, where))
    n_missing = np.count_nonzero(missing)
    weightless = len(keep) - n_missing - np.count_nonzero(keep)
    lost = {f"missing values ({where})": n_missing, "zero weight": weightless}
    return index.order[keep[index.order]], {k: int(v) for k, v in lost.items() if v}


def _why_no_rows(data: "PanelData", absent: Mapping[str, Bools], missing: Bools, where: str) -> str:
    index = data.index
    if not missing.all():
        return f"Every complete row has a weight of zero in {data.spec.weights!r}."
    if not index.valid.any():
        return "No row has both an entity and a time."
    for name in data.scope.used:
        if is_missing(get_column(data.frame, name, "The formula's"))[index.valid].all():
            return f"No row is complete, because column {name!r} is missing in every row."
    empty = listing(term for term, rows in absent.items() if rows[index.valid].all())
    opening = f"{empty} has no value in any row" if empty else "Every row lacks some term"
    cause = why_no_lags(index) or f"Missing values by term: {where}."
    return f"{opening}. {cause}" + " Leave out the terms that are missing most." * (not empty)


def refuse_missing_cells(frame: pd.DataFrame, index: PanelIndex, columns: Iterable[Any]) -> None:
    """The rows that a lag costs are no fault of the data, so only columns are checked."""
    if not index.valid.all():
        rows = count(int((~index.valid).sum()), "row")
        raise DataError(f"The entity or time is missing in {rows}, and missing='raise'.")
    for name in columns:
        missing = is_missing(get_column(frame, name, "The formula's"))
        if missing.any():
            raise DataError(
                f"Column {name!r} is missing in {count(int(missing.sum()), 'row')}, first at "
                f"index {frame.index[missing][0]!r}, and missing='raise'."
            )


def informative_rows(data: "PanelData", y: Floats, rows: Ints) -> Bools:
    """Without those that an effect fits exactly, which are reported."""
    time = data.index.time[rows]
    entity = data.index.entity[rows] if data.intercept == "individual" else None
    factors = [compact(factor.keys[rows]) for factor in data.absorbed]
    factors += [time] * bool(data.time_effects)
    names = listing(factor.name for factor in data.absorbed)
    if not data.spec.binary:
        kept = without_singletons(factors, entity)
        reason = f"no other row in their level of {names} (singletons)"
    else:
        kept = in_varying_levels(y, factors, entity)
        periods = listing(data.index.times[np.unique(time[~kept])])
        where = f"level of {names}" if data.absorbed else f"period ({periods})"
        reason = f"an outcome that does not vary in their {where}"
    if not kept.any():
        effects = f"effects of {names}" if data.absorbed else "entity and time effects"
        raise DataError(f"The {effects} explain {data.outcome_name} exactly.")
    if not kept.all():
        data.lost[reason] = int((~kept).sum())
        message = f"Left out: {count(data.lost[reason], 'row')} with {reason}."
        if not data.absorbed:
            message = f"The outcome does not vary in the periods {periods}, so they are left out."
        warn(message, DataWarning)
    return kept
