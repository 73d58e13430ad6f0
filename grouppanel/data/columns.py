"""The user's table, and its columns as plain NumPy-backed values."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing, suggestion
from grouppanel.data.missing import is_missing as is_missing
from grouppanel.data.missing import warn_of_codes
from grouppanel.exceptions import DataError, DataWarning

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_DECORATED_NUMBER = re.compile(r"[-+−(]?[$€£]?\s*\d[\d.,'\s]*\s*[%$€£]?\)?")
# 7.3 p, 7.3e, 12 bep, 7.3*, 7.3 (p) and 7.3 [1]. Codes such as 10a or 1st have no flag.
_FLAGGED_NUMBER = re.compile(
    r"[-+−]?\d(?:[\d.,' ]{0,30}\d)? ?(?:[*†‡#]+|\(\w{1,3}\)|\[\w{1,3}\]| [bcdefmnprsuz]{1,3})"
    r"|[-+−]?\d*\.\d+ *[a-zA-Z]{1,3}"
)
_AFFIXED_NUMBER = re.compile(r"(\D{0,5}?(?=\d+[.,]\d)|[-+−]?)\d[\d.,]*(\D{0,12})")
_LONGEST_SCALE = 7  # our choice: up to so many numbered levels are the answers to a question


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


def as_numbers(column: pd.Series) -> pd.Series | None:
    """A column without missing values as float64 or bool, or None if it holds labels.

    One that is mostly numbers is an error: as labels it would become hundreds of dummies.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype.kind == "b":
        return pd.Series(column.to_numpy(dtype=bool), column.index, name=column.name, copy=False)
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(dtype=float)
    elif is_text(column):
        codes, values = pd.factorize(column.to_numpy(dtype=object))
        if all(isinstance(value, bool | np.bool_) for value in values):
            return column.astype(bool)
        numbers = np.array([parse_number(value) for value in values], dtype=float)[codes]
        if np.isnan(numbers).any():
            _refuse_mostly_numbers(column.name, values, np.bincount(codes))
            return None
    else:
        return None
    warn_of_codes(numbers, column.name)
    return pd.Series(numbers, column.index, name=column.name, copy=False)


def numbers_unless_categories(column: pd.Series) -> pd.Series | None:
    """``as_numbers`` where labels would do too, so that a Categorical asks for its levels.

    One that mixes numbers with text does not: it is how pandas reads a number with a value label.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        kinds = {isinstance(level, str) for level in levels if isinstance(level, str | Real)}
        if len(kinds) < 2:
            return None
    return as_numbers(column)


def _refuse_mostly_numbers(name: Any, values: Any, rows: Any) -> None:
    """For distinct ``values``, of which some are text, and the ``rows`` that each has."""
    plain = np.array([parse_number(value) is not None for value in values])
    numeric = plain | _spelt_as(_DECORATED_NUMBER, values)
    if numeric.any() or len(values) > _LONGEST_SCALE:  # 3*, 4* and 5* alone are classes
        numeric |= _spelt_as(_FLAGGED_NUMBER, values)
    by_rows = numeric.sum() > 1 and 2 * rows[numeric].sum() > rows.sum()
    if by_rows or 2 * numeric.sum() >= len(values):
        raise DataError(
            f"Column {name!r} looks numeric, but has text such as {values[~plain][0]!r} in "
            f"{count(int(rows[~plain].sum()), 'row')}. Read the file with na_values=, decimal= or "
            "thousands= (Stata's with convert_categoricals=False), or remove the flags and codes; "
            f"if the values are labels, write C({_as_written(name)})."
        )


def _spelt_as(pattern: re.Pattern[str], values: Any) -> list[bool]:
    return [bool(pattern.fullmatch(" ".join(str(value).split()))) for value in values]


def warn_of_numbers_as_dummies(name: Any, labels: pd.Series) -> None:
    """For labels that may be amounts or may be classes, as '12 kg' and '12 years' may."""
    levels = list(labels.dropna().unique())
    if len(levels) <= _LONGEST_SCALE or not all(isinstance(v, str | Real) for v in levels):
        return
    numbers = [parse_number(level) for level in levels]
    if None not in numbers:
        # pandas orders the Categorical of a Stata variable, even if no row has a labelled value.
        ordered = getattr(labels.dtype, "ordered", False)
        doubtful = ordered or any(number % 1 for number in numbers if number)
    else:
        found = (_AFFIXED_NUMBER.fullmatch(str(level).strip()) for level in levels)
        affixes = Counter(match.groups() for match in found if match)
        # A class has a name of its own, where amounts share their units and flags.
        shared = sum(n for affix, n in affixes.items() if n > 1 and affix[1] != "th")
        doubtful = 2 * shared > len(levels)
    if doubtful:
        warn(
            f"{name} looks numeric, but is stored as {len(levels):,} labels such as "
            f"{str(levels[0])!r}, and so becomes dummies. Convert it to numbers, or write "
            f"C({_as_written(name)}) if dummies are meant.",
            DataWarning,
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
    """Sets of labels that differ only in type, case, spacing, a final stop or Unicode form."""
    spellings: dict[Any, list[Any]] = {}
    for label in labels:
        parts = label if isinstance(label, tuple) else (label,)
        spellings.setdefault(tuple(map(_plainly, parts)), []).append(label)
    return [same for same in spellings.values() if len(same) > 1]


def _plainly(label: Any) -> str:
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = unicodedata.normalize("NFKC", text).casefold()
    text = " ".join(text.replace("\0", "").split()).rstrip(".").removesuffix(" 00:00:00")
    whole = re.fullmatch(r"(-?)0*([1-9]\d*|0)(?:\.0+)?", text)  # 7, '07' and '7.0'
    return whole[1] + whole[2] if whole else text


def warn_of_near_duplicates(subject: str, labels: Any) -> None:
    """One mistyped label, or one file that stores numbers as text, would silently split a level."""
    if labels.dtype.kind == "O" and (alike := near_duplicates(labels)):
        names = listing(" / ".join(map(repr, same)) for same in alike)
        warn(
            f"These {subject} look alike (but for case, spaces or type, say), yet count as "
            f"different: {names}. If they are the same, clean the column first.",
            DataWarning,
        )


def in_formula(column: Any) -> str:
    """A column's name as a formula must spell it."""
    plain = isinstance(column, str) and column.isidentifier() and not keyword.iskeyword(column)
    return column if plain else f"Q({column!r})"
