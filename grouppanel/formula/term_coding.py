"""Turns the values of factors into the columns of terms, in patsy's order and under its names."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.exceptions import DataError, DataWarning, FormulaError, SizeLimitError
from grouppanel.formula.limits import (
    FOR_DUMMIES,
    MAX_CROSSED,
    require_few_columns,
    require_few_levels,
)
from grouppanel.formula.patsy_adapter import Coding, code_terms
from grouppanel.formula.values import Value


class TermCoding:
    """How some terms become columns, as learnt from the first rows.

    Attributes
    ----------
    columns
        For each term, the names of its columns.
    categorical
        The contrast and levels of each factor that has labels.
    """

    def __init__(
        self,
        terms: Sequence[Sequence[str]],
        values: Mapping[str, Value],
        n_rows: int,
        *,
        intercept: bool,
    ) -> None:
        self.categorical = {k: _coding(k, v, n_rows) for k, v in values.items() if v.labelled}
        self._widths = {k: v.width for k, v in values.items() if not v.labelled}
        self._require_room(terms, n_rows)
        coded = code_terms(terms, {**self._widths, **self.categorical}, intercept=intercept)
        self.columns = [names for names, _ in coded]
        self._products = [one for _, products in coded for one in products]
        self._size = sum(map(len, self.columns))
        require_few_columns("The formula", self._size, n_rows, FOR_DUMMIES)
        for label, contrast in (pair for one in self._products for pair in one):
            if contrast is not None and len(contrast) != len(self.categorical[label].levels or ()):
                raise FormulaError(f"The contrast of {label} needs one row for each level.")

    def matrix(self, values: Mapping[str, Value], n_rows: int) -> Floats:
        """(columns, rows), without the intercept."""
        data = {}
        for label, value in values.items():
            if label in self.categorical:
                data[label] = value.required_codes(self.categorical[label].levels or (), label)
            elif value.labelled or value.width != self._widths[label]:
                raise DataError(f"{label} does not give the numbers here that it gave in the fit.")
            else:
                data[label] = value.data.reshape(n_rows, -1)
        matrix = np.empty((self._size, n_rows))
        columns = iter(matrix)
        for factors in self._products:
            widths = [self._widths[k] if c is None else c.shape[1] for k, c in factors]
            for choice in product(*map(range, widths[::-1])):  # the first factor varies fastest
                parts = (
                    data[label][:, j] if contrast is None else contrast[:, j][data[label]]
                    for (label, contrast), j in zip(factors, choice[::-1], strict=True)
                )
                column = next(columns)
                column[:] = next(parts, 1)
                with np.errstate(all="ignore"):  # reported by name afterwards
                    for part in parts:
                        column *= part
        return matrix

    def references(self) -> list[str]:
        """How the name of a column would show the base level of each categorical factor."""
        return [name for k, coding in self.categorical.items() for name in coding.bases(k).values()]

    def _require_room(self, terms: Sequence[Sequence[str]], n_rows: int) -> None:
        """Before patsy, which names every column."""
        sizes = {k: len(coding.levels or ()) for k, coding in self.categorical.items()}
        fewest = 0
        for labels in terms:
            levels = [sizes[label] for label in labels if label in sizes]
            numbers = prod(self._widths.get(label, 1) for label in labels)
            require_few_columns(":".join(labels), numbers * prod(levels), n_rows, FOR_DUMMIES)
            if len(levels) > MAX_CROSSED:
                raise SizeLimitError(f"A term may cross {MAX_CROSSED} factors. {FOR_DUMMIES}")
            fewest += numbers * prod(size - 1 for size in levels)
        require_few_columns("The formula", fewest, n_rows, FOR_DUMMIES)


def _coding(label: str, value: Value, n_rows: int) -> Coding:
    given: Any = value.coding or Coding()
    require_few_levels(label, len(given.levels or ()) or value.data.nunique(), n_rows)
    levels = value.levels(label)
    value.required_codes(levels, label)
    if given.levels is None and isinstance(value.data.dtype, pd.CategoricalDtype):
        unused = value.data.cat.categories.difference(levels, sort=False)
        if len(unused):  # they would be columns of zeros
            warn(
                f"{value.data.name or label} has levels that no row uses, and they get no "
                f"coefficient: {listing(unused)}.",
                DataWarning,
            )
    return Coding(given.contrast, levels)
