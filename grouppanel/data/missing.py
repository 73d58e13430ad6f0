"""Missing values as pandas, Stata and spreadsheets write them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from grouppanel._caller import warn
from grouppanel._checks import count
from grouppanel._typing import Bools, Floats
from grouppanel.exceptions import DataError, DataWarning

_HUGE = 1e30  # our choice: above any measurement, and below every code of a float
# Stata's . to .z as a float, in old files, and as a double; wide enough for a rounded export.
_FLOAT_CODES = [(1.70e38, 1.72e38), (1.74e100, 1.76e100), (8.98e307, np.finfo(float).max)]
_INT_CODES, _LONG_CODES = (32_741, 32_767), (2_147_483_621, 2_147_483_647)
_APART = 10  # times the largest other value; our choice


def is_missing(column: pd.Series) -> Bools:
    """Missing values, counting blank text and Stata's objects and huge codes for . to .z."""
    if column.dtype == np.dtype(float):
        return _missing_floats(column.to_numpy())
    if column.dtype.kind == "f":  # Arrow and masked floats tell NaN from NA
        return _missing_floats(column.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = is_missing(pd.Series(column.cat.categories))
        return np.append(levels, True)[column.cat.codes.to_numpy()]
    missing = column.isna().to_numpy(dtype=bool, copy=True)
    if column.dtype.kind not in "OUS" or isinstance(column.dtype, pd.PeriodDtype):
        return missing
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        missing |= np.array([isinstance(v, StataMissingValue) for v in column.to_numpy()], bool)
    try:
        codes, values = pd.factorize(column[~missing])
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {column.name!r} holds lists or other objects that are no numbers or labels. "
            "Give each row one value."
        ) from None
    blank = np.array([isinstance(value, str) and not value.strip() for value in values], bool)
    missing[~missing] = (blank | _missing_floats(np.array(list(map(_size, values)))))[codes]
    return missing


def warn_of_codes(values: Floats, name: Any) -> None:
    """Numbers that probably stand for missing ones. They could be data, so they are kept."""
    if not len(values):
        return
    for extreme in (np.fmax.reduce(values), np.fmin.reduce(values)):
        if (coded := _like_a_code(values, extreme)) is None or _missing_floats(values)[coded].all():
            continue
        others = np.abs(values[~coded & ~np.isnan(values)])
        if len(others) and np.ptp(others) and others.max() < abs(extreme) / _APART:
            warn(
                f"Column {name!r} is {extreme:.10g} in {count(int(coded.sum()), 'row')}, far from "
                "its other values. If that is a code for missing, set it to NaN.",
                DataWarning,
            )


def _like_a_code(values: Floats, extreme: float) -> Bools | None:
    """The rows of the code that ``extreme`` may be: a giant, Stata's for an integer, or nines."""
    if not np.isfinite(extreme):
        return None
    if abs(extreme) >= _HUGE:
        return np.abs(values) >= _HUGE
    if extreme != round(extreme):
        return None
    for first, last in (_INT_CODES, _LONG_CODES):
        if first <= extreme <= last:
            return values >= first
    return values == extreme if re.fullmatch("9{3,}", f"{abs(extreme):.0f}") else None


def _missing_floats(values: Floats) -> Bools:
    missing = ~(values < _HUGE)
    rare = values[missing]
    coded = np.any([(rare >= low) & (rare <= high) for low, high in _FLOAT_CODES], axis=0)
    if np.isfinite(rare[~coded]).any():  # the column is just in huge units
        coded[:] = False
    missing[missing] = coded | np.isnan(rare)
    return missing


def _size(value: Any) -> float:
    """Of a float, or of text that spells one with an exponent; zero for anything else."""
    if isinstance(value, str):
        return float(value) if re.fullmatch(r" *\d\.\d+[eE]\+?\d+ *", value) else 0.0
    return float(value) if isinstance(value, float | np.floating) else 0.0
