"""The term ``gmm(y, first, last, collapse)``: a variable's earlier levels as instruments."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, integer
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import DataError, FormulaError, SizeLimitError
from grouppanel.formula.expression import Expression, Scope, Table
from grouppanel.formula.terms import spelling

_USAGE = "gmm(y, 2) for all lags from the second, gmm(y, 2, 4), or gmm(y, 2, 4, collapse=True)"
_ARGUMENTS = ("y", "first", "last", "collapse")
_MAX_CELLS = 100_000_000  # a limit on memory: rows times lags


@dataclass(frozen=True)
class InstrumentColumns:
    """What ``Panel.instruments`` holds: ordinary instruments, lags to group with, and lags to fit.

    Attributes
    ----------
    n_ordinary, n_grouping
        The sizes of the first two parts.
    by_period
        For each column of the third, whether it is a separate instrument in every period.
    """

    n_ordinary: int
    n_grouping: int
    by_period: Bools


def is_gmm(code: str) -> bool:
    return re.match(r"\s*gmm\s*\(", code) is not None


def misplaced_gmm(call: ast.Call, scope: Scope) -> NoReturn:
    """Stands for ``gmm`` wherever the formula has it as anything but an instrument of its own."""
    raise FormulaError(
        f"{ast.unparse(call)} must be a term of its own among the instruments, as in "
        "'y ~ x + [lag(y) ~ gmm(y, 2)]'. Transform or interact inside it: gmm(np.log(y), 2)."
    )


class LaggedLevels:
    """One ``gmm()`` term. A lag that a row lacks is zero, so that the row stays.

    Attributes
    ----------
    lags
        Those that some row has, once ``find_lags`` has seen the model's data.
    """

    def __init__(self, code: str, scope: Scope) -> None:
        given = _arguments(code)
        self.name, self.variable = code.strip(), ast.unparse(given.pop("y"))
        values = {name: scope.constant(node) for name, node in given.items()}
        self.first = integer(f"first in {self.name}", values["first"], 0)
        last = values.get("last")
        self.last = None if last is None else integer(f"last in {self.name}", last, self.first)
        self.collapse = flag(f"collapse in {self.name}", values.get("collapse", False))
        self._expression = Expression(self.variable, scope)
        self.lags: list[int] = []

    def refuse_outcome(self, outcome: str) -> None:
        """Its first lag is part of the differenced error."""
        if self.first < 2 and spelling(self.variable) == spelling(outcome):
            raise FormulaError(
                f"{self.name} is not valid: lag {self.first} of the outcome moves with the "
                f"differenced error. Start from the second, with gmm({self.variable}, 2)."
            )

    def find_lags(self, table: Table, rows: Ints) -> None:
        """Those from ``first`` to ``last`` that any of the ``rows`` has."""
        index, known = table.index, ~np.isnan(self.values(table)[:-1])
        period = index.grid[index.time]
        earliest = np.full(len(index.entities), period.max() + 1)
        np.minimum.at(earliest, index.entity[known], period[known])
        longest = int((period[rows] - earliest[index.entity[rows]]).max())
        wanted = range(self.first, min(longest, longest if self.last is None else self.last) + 1)
        if len(wanted) * len(rows) > _MAX_CELLS:
            raise SizeLimitError(
                f"{self.name} asks for {len(wanted):,} lags of {len(rows):,} rows, and at most "
                f"{_MAX_CELLS:,} values are handled. Give a last lag, as in {self.shorter}."
            )
        self.lags = [k for k in wanted if np.append(known, False)[index.earlier(k)[rows]].any()]
        if not self.lags:
            raise DataError(
                f"Too few periods for {self.name}: it needs {count(self.first + 1, 'period')} of "
                f"an entity, and no row used has {self.variable} at such a lag (the longest is "
                f"{max(longest, 0)}). Start from a shorter lag, or use a longer panel."
            )

    @property
    def shorter(self) -> str:
        """The term with few instruments."""
        return f"gmm({self.variable}, {self.first}, {self.first + 2}, collapse=True)"

    def levels(self, table: Table, rows: Ints) -> Floats:
        """(lags, rows)."""
        return _lagged(self.values(table), table, rows, self.lags)

    def grouping_lags(self, number: int) -> range:
        """The first few. One more from lag 0, which says little of the level that was before."""
        return range(self.first, max(self.first, 1) + number)

    def deviations(self, table: Table, rows: Ints, number: int) -> Floats:
        """(lags, rows): the ``grouping_lags``, each less the mean of the entity's earlier values.

        In one entity a level is mostly that entity's constant, which predicts no change.
        """
        values, index = self.values(table), table.index
        known = index.order[~np.isnan(values[index.order])]
        by_entity = pd.Series(values[known]).groupby(index.entity[known])
        own = values[known] - by_entity.transform("first").to_numpy()
        before = pd.Series(own).groupby(index.entity[known]).cumsum().to_numpy() - own
        values[known] = own - before / by_entity.cumcount().to_numpy().clip(1)
        return _lagged(values, table, rows, self.grouping_lags(number))

    def values(self, table: Table) -> Floats:
        """On every row, and a last NaN for the row -1."""
        values = self._expression(table)
        try:
            numbers = values.astype(float).to_numpy()
        except (TypeError, ValueError) as error:
            raise FormulaError(
                f"{self.name} needs numbers, and {self.variable} holds labels."
            ) from error
        return np.append(numbers, np.nan)


def _lagged(values: Floats, table: Table, rows: Ints, lags: Sequence[int]) -> Floats:
    return np.nan_to_num([values[table.index.earlier(k)[rows]] for k in lags])


def _arguments(code: str) -> dict[str, Any]:
    problem = FormulaError(f"Cannot read {code.strip()}: write {_USAGE}.")
    try:
        call = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise problem from None
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise problem
    given = dict(zip(_ARGUMENTS, call.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    complete = {"y", "first"} <= set(given) <= set(_ARGUMENTS)
    if not complete or len(given) < len(call.args) + len(call.keywords):
        raise problem
    return given
