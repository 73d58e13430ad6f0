"""The user's table, and its columns as plain NumPy-backed values."""

import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing, suggestion
from grouppanel._typing import Bools
from grouppanel.exceptions import DataError, DataWarning

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_DECORATED_NUMBER = re.compile(r"[-+−(]?[$€£]?\s*\d[\d.,'\s]*\s*[%$€£]?\)?")


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """``data`` as a pandas frame that later changes to ``data`` do not reach."""
    if not isinstance(data, pd.DataFrame):
        if hasattr(data, "get_columns"):  # polars, without needing pyarrow
            data = pd.DataFrame(
                {column.name: _from_polars(column) for column in data.get_columns()}
            )
        elif isinstance(data, dict):
            data = pd.DataFrame(data if any(map(np.ndim, data.values())) else [data])
        else:
            raise TypeError(
                f"{argument} must be a pandas or polars DataFrame, not {type(data).__name__}."
            )
    if not len(data):
        raise DataError(f"{argument} has no rows.")
    return data.copy(deep=not _COPY_ON_WRITE)


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ != "Enum":
        return column.to_numpy()
    codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, list(column.dtype.categories), ordered=True)


def _with_its_order(column: pd.Series) -> pd.Series:
    """Arrow's ordered dictionary, which is what an Enum may become, as a Categorical."""
    if not getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        return column
    return column.array.__arrow_array__().to_pandas().rename(column.name)


def column_names(frame: pd.DataFrame) -> list[Hashable]:
    """The columns and the named index levels."""
    return [*frame.columns, *(name for name in frame.index.names if name is not None)]


def get_column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column or index level, on a positional index."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{role} must be a column name, not {type(name).__name__}.")
    if name in frame.columns:
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have several columns called {name!r}. Rename all but one.")
        return _with_its_order(column.reset_index(drop=True))
    if name in column_names(frame):
        return pd.Series(frame.index.get_level_values(name), name=name)
    raise DataError(
        f"{role} {name!r} is not a column of the data.{column_hint(name, column_names(frame))}"
    )


def column_hint(name: Any, columns: list[Any]) -> str:
    """The nearest column, or else what there is, which shows a file that was read wrongly."""
    hint = suggestion(name, columns) or f" The columns are {listing(map(repr, columns), 8)}."
    return hint + " Check sep= and header= where the file is read." * (len(columns) == 1)


def is_text(column: pd.Series) -> bool:
    """Whether the column holds strings or other Python objects."""
    special = pd.CategoricalDtype | pd.PeriodDtype
    return not isinstance(column.dtype, special) and column.dtype.kind in "OUS"


def is_missing(column: pd.Series) -> Bools:
    """Missing values, counting blank text, which is how Stata and spreadsheets write them."""
    if column.dtype == np.dtype(float):
        return np.isnan(column.to_numpy())
    missing = column.isna().to_numpy(dtype=bool, copy=True)
    if column.dtype.kind == "f":  # Arrow and masked floats tell NaN from NA
        missing |= np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    elif column.dtype.kind in "OUS":
        blank = [value for value in column.unique() if isinstance(value, str) and not value.strip()]
        if blank:
            missing |= column.isin(blank).to_numpy(dtype=bool)
    return missing


def as_numbers(column: pd.Series) -> pd.Series | None:
    """A column without missing values as float64 or bool, or None if it holds labels.

    Text that is partly numbers is an error: as labels it would become hundreds of dummies.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if column.dtype.kind in "biuf":
        dtype = bool if column.dtype.kind == "b" else float
        return pd.Series(column.to_numpy(dtype=dtype), column.index, name=column.name, copy=False)
    if not is_text(column):
        return None
    codes, values = pd.factorize(column.to_numpy(dtype=object))
    if all(isinstance(value, bool | np.bool_) for value in values):
        return column.astype(bool)
    numbers = [parse_number(value) for value in values]
    others = [value for value, number in zip(values, numbers, strict=True) if number is None]
    if not others:
        return pd.Series(np.array(numbers, dtype=float)[codes], column.index, name=column.name)
    decorated = sum(bool(_DECORATED_NUMBER.fullmatch(str(value).strip())) for value in others)
    if 2 * (len(others) - decorated) > len(values):
        return None
    affected = int(np.array([number is None for number in numbers])[codes].sum())
    raise DataError(
        f"Column {column.name!r} looks numeric, but has text such as {others[0]!r} in "
        f"{count(affected, 'row')}. Read the file with na_values=, decimal= or thousands=, or "
        f"convert the column; if the values are labels, write C({_as_written(column.name)})."
    )


def _as_written(name: Any) -> str:
    return name if re.fullmatch(r"\w+\(.*\)", str(name)) else in_formula(name)


def as_labels(column: pd.Series) -> pd.Series:
    """A column without missing values as labels that patsy can code."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(dtype={"b": bool, "f": float}.get(column.dtype.kind, np.int64))
        # One missing value turns integer codes into floats, which must not rename the levels.
        if (
            numbers.dtype == float
            and (numbers == numbers.round()).all()
            and (abs(numbers) < 2**53).all()
        ):
            numbers = numbers.astype(np.int64)
        return pd.Series(numbers, index=column.index, name=column.name)
    return column.astype(object) if is_text(column) else column


def parse_number(value: Any) -> float | None:
    """``value`` as a float if it is a number or plainly spells one."""
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, str) and "_" not in value:
        try:
            number = float(value)
        except ValueError:
            return None
        return None if np.isnan(number) else number
    return None


def near_duplicates(labels: Iterable[Any]) -> list[list[Any]]:
    """Sets of labels that differ only in case, spacing, a final stop or Unicode form."""
    spellings: dict[Any, list[Any]] = {}
    for label in labels:
        parts = label if isinstance(label, tuple) else (label,)
        key = tuple(unicodedata.normalize("NFKC", str(part)).casefold() for part in parts)
        key = tuple(" ".join(part.replace("\0", "").split()).rstrip(".") for part in key)
        spellings.setdefault(key, []).append(label)
    return [same for same in spellings.values() if len(same) > 1]


def warn_of_near_duplicates(subject: str, labels: Iterable[Any]) -> None:
    """One mistyped label would silently become a level of its own."""
    alike = near_duplicates(label for label in labels if isinstance(label, str))
    if alike:
        names = listing(" / ".join(map(repr, same)) for same in alike)
        warn(
            f"These {subject} look alike (but for case or spaces, say), yet count as different: "
            f"{names}. If they are the same, clean the column first.",
            DataWarning,
        )


def in_formula(column: Any) -> str:
    """A column's name as a formula must spell it."""
    plain = isinstance(column, str) and column.isidentifier() and not keyword.iskeyword(column)
    return column if plain else f"Q({column!r})"
