"""What the members of each group are like, in variables that need not be in the model."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing
from grouppanel._typing import Floats, Ints
from grouppanel.data.columns import as_labels, get_column, is_missing, numbers_unless_categories
from grouppanel.data.index import match_labels
from grouppanel.exceptions import DataError, DataWarning, OptionError
from grouppanel.fit import Fit


def group_means(fit: Fit, columns: Any) -> pd.DataFrame:
    """See ``GroupedResults.describe_groups``."""
    series, entity = _read(fit, columns)
    n_entities, means, lacking = len(fit.sample.all_entities), {}, []
    for column in series:
        rows = ~is_missing(column) & (entity >= 0)
        seen = np.bincount(entity[rows], minlength=n_entities)[fit.panel.ids]
        if missing := int((fit.has_group & (seen == 0)).sum()):
            lacking.append(f"{column.name} for {count(missing, 'entity')}")
        for name, sums in _entity_sums(column[rows], entity[rows], n_entities).items():
            means[name] = np.where(seen > 0, sums[fit.panel.ids] / seen.clip(1), np.nan)
    if lacking:
        warn(f"Missing, and left out of the means: {listing(lacking)}.", DataWarning)
    table = pd.DataFrame(means)
    blocks = zip(fit.layout.labels, fit.assigned, fit.layout.counts, strict=True)
    parts = [
        table[known].groupby(labels[known]).mean().reindex(range(k)) for labels, known, k in blocks
    ]
    return pd.concat(parts).set_axis(fit.numbers)


def _read(fit: Fit, columns: Any) -> tuple[list[pd.Series], Ints]:
    """The columns, and for each of their rows its place among the user's entities, or -1."""
    if isinstance(columns, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(columns)
        entity = match_labels(fit.sample.all_entities, frame.index)
        if not frame.index.is_unique or not (entity >= 0).any():
            raise DataError(
                "A table of characteristics must have one row for each entity, indexed like "
                f"results.groups ({listing(fit.sample.entities, 3)}); its index has "
                f"{listing(frame.index, 3)}."
            )
        if fit.sample.data is not None and frame.index.equals(fit.data.frame.index):
            raise DataError("These are the data's rows, not its entities. Pass their names.")
        names = list(frame.columns)
    elif fit.sample.data is None:
        raise OptionError("Published estimates have no columns. Pass a table indexed by entity.")
    else:
        frame, entity = fit.data.frame, fit.data.index.entity
        names = list(columns) if np.ndim(columns) else [columns]
    if not names:
        raise OptionError("columns is empty. Name at least one column of the data.")
    return [get_column(frame, name, "The characteristic") for name in names], entity


def _entity_sums(column: pd.Series, entity: Ints, n_entities: int) -> dict[Any, Floats]:
    """Of a column of numbers, or of the indicator of each level of a column of labels."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise DataError(f"{column.name} holds dates. Convert it to numbers, such as the year.")
    numbers = numbers_unless_categories(column) if len(column) else pd.Series([], dtype=float)
    if numbers is not None:
        return {column.name: np.bincount(entity, numbers.to_numpy(dtype=float), n_entities)}
    codes, levels = pd.factorize(as_labels(column), sort=True)
    return {
        f"{column.name}[{level}]": np.bincount(entity, codes == code, n_entities)
        for code, level in enumerate(levels)
    }
