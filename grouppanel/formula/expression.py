"""A factor as one column, and the panel functions built on that: lag, lead, diff and trend."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import integer
from grouppanel._typing import Ints
from grouppanel.exceptions import FormulaError
from grouppanel.formula.factor import Factor, complete_rows
from grouppanel.formula.limits import require_few_columns
from grouppanel.formula.patsy_adapter import Coding
from grouppanel.formula.scope import Scope, Source, Table
from grouppanel.formula.syntax import read
from grouppanel.formula.values import missing_rows, require_finite

__all__ = [
    "PANEL_FUNCTIONS",
    "Expression",
    "Scope",
    "Source",
    "Table",
    "each_lag",
    "missing_rows",
    "require_finite",
]

_SHIFTS = ("lag", "lead", "diff")
_FARTHEST = 10**6  # periods; far beyond any panel, and safe in sums of 64-bit integers


class Expression:
    """A factor outside a design matrix, such as the outcome or the argument of ``lag``.

    It learns the state of its transforms from the first table that it sees.

    Attributes
    ----------
    coding
        Once evaluated: for C(x), its contrast and levels. Its value is then a Categorical.
    """

    def __init__(self, code: str, scope: Scope) -> None:
        self.factor = Factor(code, scope, regressor=False)
        self.coding: Coding | None = None
        self._seen = False

    def __call__(self, table: Table) -> pd.Series:
        """The value on every row, missing where an input is, or where a new row has none."""
        inputs, every = self.factor.gather(table), range(len(table.frame))
        rows = complete_rows(inputs, table)
        if not len(rows):
            return pd.Series(np.nan, index=every, name=self.factor.label)
        return self._series(inputs, rows, strict=not self._seen).reindex(every)

    @property
    def learns(self) -> bool:
        """Whether it remembers something of the first table, as ``center(x)`` does."""
        return self.factor.learns

    def on_rows(self, inputs: Mapping[str, Any], rows: Any) -> pd.Series:
        """The value on complete rows, from what ``factor.gather`` returned.

        For C(x), ``attrs["bases"]`` lists the base level of a factor that has two.
        """
        series = self._series(inputs, rows, strict=True)
        if self.coding is not None:
            two = len(self.coding.levels or ()) == 2
            series.attrs["bases"] = list(self.coding.bases(self.factor.label)) if two else []
        return series

    def _series(self, inputs: Mapping[str, Any], rows: Ints, *, strict: bool) -> pd.Series:
        value, label = self.factor.value(inputs, rows), self.factor.label
        if value.width > 1:
            raise FormulaError(
                f"{label} must give one value for each row, and gives {value.width}. To lag it, "
                "put the lag inside, as in poly(lag(x), 2)."
            )
        data, self._seen = value.data, True
        if not value.labelled and strict:
            require_finite(data, label)
        elif not value.labelled:
            data = np.where(np.isfinite(data), data, np.nan)
        elif value.coding is not None:
            levels = value.levels(label)
            self.coding = self.coding or Coding(value.coding.contrast, levels)
            codes = value.required_codes(levels, label) if strict else value.codes(levels)
            data = pd.Categorical.from_codes(codes, pd.Index(list(levels), tupleize_cols=False))
        return pd.Series(getattr(data, "array", data), index=rows, name=label, copy=False)


class _Shift:
    """lag(x, k), lead(x, k) or diff(x, k)."""

    def __init__(self, call: ast.Call, scope: Scope) -> None:
        self.name, self.code = name, code = ast.unparse(call.func), ast.unparse(call)
        steps = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        if not call.args or len(steps) > 1 or any(keyword.arg != "k" for keyword in call.keywords):
            raise FormulaError(f"Cannot read {code}: write {name}(x) or {name}(x, k).")
        k = scope.constant(steps[0]) if steps else 1
        if isinstance(k, range | list | tuple | np.ndarray):
            raise FormulaError(f"Only a regressor can have several values of k, as {name}() has.")
        k = min(integer(f"k in {code}", k, 1 if name == "diff" else -_FARTHEST), _FARTHEST)
        self.steps = -k if name == "lead" else k
        self.inner = Expression(ast.unparse(call.args[0]), scope)

    @property
    def coding(self) -> Coding | None:
        return self.inner.coding

    def __call__(self, table: Table) -> pd.Series:
        now = self.inner(table)
        before = now.reindex(table.index.earlier(self.steps)).reset_index(drop=True)
        if self.name != "diff":
            return before.rename(self.code)
        try:
            if self.coding is None:
                return (now.astype(float) - before.astype(float)).rename(self.code)
        except (TypeError, ValueError):
            pass
        raise FormulaError(f"{self.code} needs numbers, and {now.name} holds labels.")


class _Lead(_Shift):
    yields_to_caller = True


def _trend(call: ast.Call, scope: Scope) -> Source:
    if call.args or call.keywords:
        raise FormulaError("trend() takes no arguments: it counts the periods of the panel.")
    first: list[Any] = []  # of the first table seen, so that new data count from there too

    def source(table: Table) -> pd.Series:
        index = table.index
        index.require_order("trend()")
        if not first:
            first.append(index.moments[0])
        origin = index.grid[np.argmax(index.moments == first[0])]
        return pd.Series(
            np.where(index.valid, index.grid[index.time] - origin, np.nan), name="trend()"
        )

    return source


PANEL_FUNCTIONS: dict[str, Any] = {"lag": _Shift, "lead": _Lead, "diff": _Shift, "trend": _trend}


def each_lag(code: str, scope: Scope) -> list[str]:
    """The factors that ``code`` stands for: lag(x, 0:2) is three, and most are themselves."""
    if not any(name in code for name in _SHIFTS):
        return [code]
    tree, several = read(code, scope.columns), []
    nodes: list[ast.AST] = [tree]
    while nodes:
        node = nodes.pop()
        name = getattr(getattr(node, "func", None), "id", None)
        if isinstance(node, ast.Call) and scope.is_panel_function(name):
            if name not in _SHIFTS:  # it reads its own arguments
                continue
            steps = [*node.args[1:], *(given.value for given in node.keywords if given.arg == "k")]
            if node.args and len(steps) == len(node.args[1:]) + len(node.keywords) == 1:
                k = scope.constant(steps[0])
                if isinstance(k, range | list | tuple) or getattr(k, "ndim", None):
                    several.append((node, k))
        nodes += ast.iter_child_nodes(node)
    if not several:
        return [code]
    (call, lags), *others = several
    if others or not len(lags[:1]):
        raise FormulaError(f"{code} must have one list of lags, which is not empty.")
    n_lags = (lags[-1] - lags[0]) // lags.step + 1 if isinstance(lags, range) else len(lags)
    require_few_columns(code, n_lags, scope.n_rows, "Use fewer lags.")
    codes = []
    for k in lags:
        call.args[1:], call.keywords = [ast.Constant(integer(f"k in {code}", k, -_FARTHEST))], []
        codes.append(ast.unparse(tree))
    return codes
