"""What a factor takes and gives on complete rows: numbers, or labels with their coding."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import as_labels, as_numbers, is_missing, numbers_unless_categories
from grouppanel.exceptions import DataError, FormulaError
from grouppanel.formula.patsy_adapter import Coding, sorted_levels

Prepared = dict[str, Any]  # a factor's inputs on complete rows
_ROUNDING = 1e-9  # relative; sums taken in another order differ by far less


@dataclass(frozen=True)
class Value:
    """A factor on some rows.

    Attributes
    ----------
    data
        Numbers as an (n,) or (n, k) array, or labels as a Series.
    coding
        What C() was told, if it was called.
    columns
        The names of several columns, if they have any.
    """

    data: Any
    coding: Coding | None = None
    columns: tuple[Any, ...] = ()

    @classmethod
    def of(cls, raw: Any, coding: Coding | None, n_rows: int, label: str) -> "Value":
        """From whatever the factor's code returned."""
        columns = tuple(raw.columns) if isinstance(raw, pd.DataFrame) else ()
        if not isinstance(raw, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
            try:
                raw = np.asarray(None if isinstance(raw, range) and raw[n_rows:] else raw)
            except ValueError:  # ragged
                raw = np.zeros(0)
            raw = raw[:, 0] if raw.shape[1:] == (1,) else raw
        if raw.shape[:1] != (n_rows,) or raw.ndim > 2 or not raw.size:
            raise FormulaError(f"{label} must give one value for each row.")
        kind = "O" if isinstance(raw.dtype, pd.CategoricalDtype) else raw.dtype.kind
        if raw.ndim == 2 and (coding or kind not in "biuf"):
            raise FormulaError(f"{label} gives several columns of labels. Make each its own term.")
        if kind in "cV" or (kind == "m" and not coding):
            raise FormulaError(f"{label} gives values of type {raw.dtype}, not real numbers.")
        if raw.ndim == 2:
            return cls(raw.astype(float, copy=False), None, columns)
        series = pd.Series(getattr(raw, "array", raw), name=getattr(raw, "name", None), copy=False)
        if kind in "iuf" and not coding:
            return cls(series.to_numpy(dtype=float, na_value=np.nan))
        try:
            present = series.notna() & (np.isfinite(series) if kind == "f" else True)
            labels = as_labels(series[present])
            pd.unique(labels)
        except TypeError:
            raise FormulaError(f"{label} gives values that are no numbers or labels.") from None
        return cls(labels.reindex(series.index), coding)

    @property
    def labelled(self) -> bool:
        return isinstance(self.data, pd.Series)

    @property
    def width(self) -> int:
        return 1 if self.data.ndim == 1 else int(self.data.shape[1])

    def take(self, rows: Any) -> "Value":
        data = self.data.iloc[rows].reset_index(drop=True) if self.labelled else self.data[rows]
        return replace(self, data=data)

    def undefined(self) -> Bools:
        """The rows without a label, or with a number that is not finite."""
        if self.labelled:
            return np.asarray(self.data.isna())
        return ~np.isfinite(self.data.reshape(len(self.data), -1)).all(axis=1)

    def agrees_with(self, other: "Value") -> bool:
        """But for rounding."""
        if self.labelled != other.labelled or self.data.shape != other.data.shape:
            return False
        if self.labelled:
            ours, theirs = (
                v.data.astype(object).where(v.data.notna(), None) for v in (self, other)
            )
            return bool(ours.tolist() == theirs.tolist())
        size = np.abs(self.data[np.isfinite(self.data)])
        margin = _ROUNDING * np.median(size) if size.size else 0
        return np.allclose(self.data, other.data, _ROUNDING, margin, equal_nan=True)

    def levels(self, label: str) -> tuple[Any, ...]:
        """Those given to C(), or else those that occur, in a Categorical's order or sorted."""
        if self.coding and self.coding.levels is not None:
            given = self.coding.levels
            scalars = all(isinstance(level, Hashable) and pd.notna(level) for level in given)
            if not (scalars and 0 < len(given) == len(set(given))):
                raise FormulaError(f"The levels of {label} must be distinct labels.")
            return given
        if isinstance(self.data.dtype, pd.CategoricalDtype):
            found = tuple(self.data.cat.remove_unused_categories().cat.categories)
        else:
            seen = list(self.data.dropna().drop_duplicates())
            booleans = all(isinstance(level, bool | np.bool_) for level in seen)
            found = (False, True) if booleans else sorted_levels(seen)
        texts = {level for level in found if isinstance(level, str)}
        for level in found:
            if not isinstance(level, str) and str(level) in texts:
                raise DataError(
                    f"{label} has the levels {level} and {str(level)!r}, which look alike but "
                    "differ in type. Convert the column to numbers or to text."
                )
        return found

    def codes(self, levels: tuple[Any, ...]) -> Ints:
        """The position of each label in ``levels``, or -1."""
        codes, found = pd.factorize(self.data)
        place = {level: j for j, level in enumerate(levels)}
        return np.array([*(place.get(level, -1) for level in found), -1])[codes]

    def required_codes(self, levels: tuple[Any, ...], label: str) -> Ints:
        """Refusing a label that is not among them."""
        codes, undefined = self.codes(levels), self.undefined()
        if undefined.any():
            raise DataError(
                f"{label} gives no label in {count(int(undefined.sum()), 'row')}. Look for values "
                "outside its bins or its mapping; drop those rows or set them to NaN."
            )
        if (codes < 0).any():
            raise DataError(
                f"{label} is {self.data[codes < 0].tolist()[0]!r} in some rows, which is not one "
                f"of its levels: {listing(map(repr, levels))}."
            )
        return codes


def missing_rows(inputs: Mapping[str, Any], n_rows: int) -> Bools:
    """The rows in which any input is missing."""
    missing = np.zeros(n_rows, dtype=bool)
    for value in inputs.values():
        frame = isinstance(value, pd.DataFrame)
        missing |= value.isna().any(axis=1).to_numpy() if frame else is_missing(value)
    return missing


def prepare(
    inputs: Mapping[str, Any],
    rows: Any,
    dtypes: Mapping[str, Any] | None = None,
    textual: Collection[str] = (),
) -> Prepared:
    """The inputs on complete rows, as float64 or as labels.

    New rows are given the ``dtypes`` of the first, since a few of them may look like another type.
    The ``textual`` inputs stay labels even if they are mostly numbers.
    """
    prepared = {}
    for name, value in inputs.items():
        if isinstance(value, pd.DataFrame):
            prepared[name] = value.iloc[rows].reset_index(drop=True)
            continue
        value = pd.Series(value.array.take(rows), name=value.name, copy=False)
        labels = name.startswith("_label")
        if dtypes is None:
            value = as_labels(value) if labels else _read_first(value, name in textual)
        else:
            value = _read_again(value, labels, dtypes[name])
        if value.dtype.kind == "f":
            require_finite(value.to_numpy(), value.name)
        prepared[name] = value
    return prepared


def _read_first(column: pd.Series, textual: bool) -> pd.Series:
    if textual and isinstance(column.dtype, pd.CategoricalDtype):
        return column
    try:
        numbers = numbers_unless_categories(column)
    except DataError:
        if not textual:
            raise
        numbers = None
    return as_labels(column) if numbers is None else numbers


def _read_again(column: pd.Series, labels: bool, fitted: Any) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(fitted, pd.CategoricalDtype):
        column = as_labels(column)
        others = [label for label in column.drop_duplicates() if label not in fitted.categories]
        levels = pd.Index([*fitted.categories, *others]) if others else fitted.categories
        return column.astype(pd.CategoricalDtype(levels, fitted.ordered))
    if labels or fitted.kind not in "bf":
        return as_labels(column)
    numbers = as_numbers(column)
    if numbers is None:
        raise DataError(f"{column.name} held numbers in the fit, but has {column.iloc[0]!r} here.")
    if fitted.kind == "b" and not numbers.isin([0, 1]).all():
        return numbers  # a share, say, in place of a dummy
    return numbers.astype(fitted)


def require_finite(values: Floats, name: Any) -> None:
    """Refuse infinities, and the NaN of a log of a negative number."""
    bad = values.size - int(np.count_nonzero(np.isfinite(values)))
    if bad:
        raise DataError(
            f"{name} is infinite or undefined in {count(bad, 'row')}. Look for inf, a division by "
            "zero, or the log of zero or of a negative number; drop those rows or set them to NaN."
        )
