"""The outcome as numbers, or as zeros and ones."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import as_numbers
from grouppanel.exceptions import DataError


def binary_levels(y: pd.Series) -> tuple[Any, ...]:
    """The values that are coded 0 and 1."""
    if y.dtype.kind in "biuf":
        levels = sorted(y.astype(float).unique())
        valid = levels == [0, 1]
    else:
        levels = list(pd.Categorical(y).remove_unused_categories().categories)
        valid = len(levels) == 2
        levels.sort(key=lambda level: level not in y.attrs.get("bases", ()))
    if not valid:
        raise DataError(
            f"The outcome {y.name} of a logit or probit must be 0 and 1, True and False, or two "
            f"labels, but its values are {listing(levels)}. {_recoding(y, levels)}"
        )
    return tuple(levels)


def _recoding(y: pd.Series, levels: list[Any]) -> str:
    if len(levels) < 2:
        return "It must vary."
    if "bases" in y.attrs:
        return "Recode it as a column."
    test = f"> {levels[0]:.17g}" if y.dtype.kind in "biuf" else f"== {levels[-1]!r}"
    name = y.name if re.fullmatch(r"[\w.]+(\(.*\))?", y.name) else f"({y.name})"
    return f"Recode it, as in I({name} {test})."


def outcome_values(y: pd.Series, levels: tuple[Any, ...]) -> Floats:
    """Complete values as floats: coded by ``levels`` if there are any."""
    if levels:
        values = y.astype(object)
        unknown = y[~values.isin(levels)]
        if len(unknown):
            raise DataError(f"The outcome {y.name} is {unknown.iloc[0]!r}, not {listing(levels)}.")
        return (values == levels[1]).to_numpy(dtype=float)
    if "bases" in y.attrs and (list(y.cat.categories) != [0, 1] or 1 in y.attrs["bases"]):
        raise DataError(
            f"The outcome {y.name} is a factor, and this model needs numbers. Leave C() off, or "
            "compare the column with one label inside I(), or use GroupedLogit for two labels."
        )
    numbers = as_numbers(y)
    if numbers is None:
        raise DataError(f"The outcome {y.name} must be numbers, but has {y.iloc[0]!r}.")
    return numbers.to_numpy(dtype=float)


def in_varying_levels(y: Floats, factors: Sequence[Ints], entity: Ints | None) -> Bools:
    """The rows whose levels have both zeros and ones; another level's effect would be infinite.

    If ``entity`` is given, entities that never vary do not count, since they will be dropped too.
    """

    def varies(codes: Ints, among: Bools) -> Bools:
        ones = np.bincount(codes, y * among)
        return ((ones > 0) & (ones < np.bincount(codes, among)))[codes]

    kept = np.ones(len(y), dtype=bool)
    while True:
        among = kept if entity is None else kept & varies(entity, kept)
        still = kept & np.all([varies(codes, among) for codes in factors], axis=0)
        if np.array_equal(still, kept):
            return kept
        kept = still
