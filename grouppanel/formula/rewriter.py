"""Cuts the columns and panel functions out of a factor's code, and looks up its other names."""

import ast
import builtins
import difflib
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, suggestion
from grouppanel.data.columns import column_hint, column_names, get_column, in_formula
from grouppanel.data.index import match_labels
from grouppanel.exceptions import DataError, FormulaError
from grouppanel.formula.patsy_adapter import BUILT_INS
from grouppanel.formula.scope import Scope, Source, Table
from grouppanel.formula.transforms import FUNCTIONS, REMEMBERED, ROW_WISE, remembering

N_ROWS = "_n_rows"  # an input of every factor
OFFSET = "offset"  # TermMatrix reads a term that is one call of it

_NEED_GAPS = {"shift", "diff", "pct_change"}
_CUMULATIVE = {"cumsum", "cumprod", "cummax", "cummin"}
_ALONG_ROWS = _NEED_GAPS | _CUMULATIVE | {"rolling", "expanding", "ewm", "roll"}
_FILLING = {"fillna", "ffill", "bfill", "interpolate", "nan_to_num"}
_ABOUT_MISSING = _FILLING | {"isna", "isnull", "notna", "notnull", "isnan"}
_ORDER_STATISTICS = {"min", "max", "median", "quantile", "percentile"}
_SUMMARIES = _ORDER_STATISTICS | {"mean", "average", "std", "sd", "var", "sum"}
_TAKE_LABELS = [FUNCTIONS[name] for name in ("C", "factor", "relevel")]
_ROW_WISE = [*BUILT_INS.values(), *ROW_WISE.values(), abs]
_ELSEWHERE = {"ln": "log", "L": "lag", "l": "lag", "F": "lead", "f": "lead", "D": "diff"}
_ELSEWHERE |= {"d": "diff", "i": "C", "ns": "cr"}  # Stata's, fixest's and R's names for ours


class Rewriter(ast.NodeTransformer):
    """Visit a factor's tree to get code in terms of ``sources`` and ``functions``.

    Attributes
    ----------
    row_wise
        Whether the code is plainly computed row by row. If not, only its behaviour can tell.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.sources: dict[str, Source] = {}
        self.functions: dict[str, Any] = {}
        self.row_wise = True

    def visit_Call(self, node: ast.Call) -> ast.expr:
        scope, n_sources = self.scope, len(self.sources)
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name is not None and scope.is_panel_function(name):
            scope.called.append(name)
            return self._input(scope.functions[name](node, scope))
        if name == "Q" and len(node.args) == 1:
            column = scope.constant(node.args[0])
            if not isinstance(column, str | int | float | tuple):
                raise FormulaError(f"Q() takes the name of a column, not {column!r}.")
            return self._column(column) if column in scope.columns else self._outside(column)
        if name is None:
            row_wise, node.func = self.row_wise, self.visit(node.func)
            name = getattr(node.func, "attr", "")
            function = self._from_a_module(node.func) if len(self.sources) == n_sources else None
            self.row_wise = row_wise if function else self.row_wise
        elif (function := scope.function(name)) is None:
            if name == OFFSET:
                raise FormulaError(
                    f"{ast.unparse(node)} must be a term by itself, as in 'y ~ x + offset(z)': not "
                    "in an interaction, another function, the outcome or the instruments. Put any "
                    "arithmetic or lag inside it."
                )
            raise FormulaError(
                f"The formula calls {name}(), which is not defined.{self._for(name)}"
            )
        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            # NumPy would write the result into the next one.
            raise FormulaError(f"{name}() takes {count(function.nin, 'argument')} in a formula.")
        if function is not None:
            function = remembering(function)
            node.func = self._bound(function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        first = getattr(node.args[0], "id", None) if node.args else None
        if _among(function, _TAKE_LABELS) and first in self.sources:
            label = first.replace("_value", "_label")
            self.sources[label], node.args[0] = self.sources.pop(first), ast.Name(label)
        if len(self.sources) == n_sources:
            return node
        elementwise = isinstance(function, np.ufunc) and function.signature is None
        self.row_wise &= elementwise or _among(function, _ROW_WISE)
        if str(name).removeprefix("nan") in _SUMMARIES:
            return ast.Call(self._bound(REMEMBERED), [node, ast.Name(N_ROWS)], [])
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        dotted = ast.unparse(node)
        if dotted in self.scope.columns:
            return self._column(dotted)
        by_entity = "groupby(" in dotted and node.attr not in _NEED_GAPS
        if node.attr in _ALONG_ROWS and not by_entity:
            raise FormulaError(
                f"{dotted}() would run across entities and gaps in time. Use lag(x) and diff(x), "
                "or compute it beforehand as a column."
            )
        if node.attr in _ABOUT_MISSING:
            raise FormulaError(
                f"{dotted}() cannot work in a formula, which sees only complete rows. Compute it "
                "beforehand as a column."
            )
        owner = getattr(node.value, "id", "")
        if owner == "np":
            return node
        if node.attr in self.scope.columns and owner not in (
            *self.scope.columns,
            *self.scope.namespace,
        ):
            self._refuse_stata_operator(owner, node.attr)
        node.value = self.visit(node.value)
        return self._part(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        return self._part(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._column(node.id) if node.id in self.scope.columns else self._outside(node.id)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if isinstance(
            node, ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
        ):
            raise FormulaError(
                f"A formula cannot hold {ast.unparse(node)}. Define it beforehand as a function, "
                "and call that by its name."
            )
        arithmetic = ast.BinOp | ast.UnaryOp | ast.Compare | ast.Constant | ast.keyword
        if isinstance(node, ast.MatMult) or (
            isinstance(node, ast.expr) and not isinstance(node, arithmetic)
        ):
            self.row_wise = False
        return super().generic_visit(node)

    def _part(self, node: ast.expr) -> ast.expr:
        outside = self._data_outside(node)
        self.row_wise &= outside is not None
        return outside or node

    def _from_a_module(self, node: ast.expr) -> Any:
        """The function that a name such as ``pd.qcut`` stands for, or None."""
        if not re.fullmatch(r"[\w.]+", ast.unparse(node)):
            return None
        function = self.scope.constant(node)
        return function if callable(function) else None

    def _for(self, name: str) -> str:
        """A hint for an unknown function."""
        if name in _ELSEWHERE:
            return f" Write {_ELSEWHERE[name]}()."
        if name == "exposure":
            return " In a Poisson regression write offset(log(x)), or give exposure='x'."
        if name in _CUMULATIVE:
            return f" Write x.groupby(entity).{name}(), with your own columns."
        works = isinstance(getattr(np, name, None), np.ufunc) and name not in _ABOUT_MISSING
        if works or name in ("where", "clip", "std", "var", "quantile", "percentile"):
            return f" Write np.{name}."
        if name in ("cut", "qcut"):
            return f" Import pandas as pd, and write pd.{name}."
        known = [*self.scope.functions, OFFSET, *(known for known in FUNCTIONS if known[0] != "_")]
        return suggestion(name, known) or " Define or import it where the model is created."

    def _refuse_stata_operator(self, operator: str, column: str) -> None:
        found = re.fullmatch(r"([LlFf])(\d*)|([Ddi])", operator)
        if found:
            steps = f", {int(found[2])}" if found[2] else ""
            meant = f"{_ELSEWHERE[found[1] or found[3]]}({column}{steps})"
            raise FormulaError(f"{operator}.{column} is Stata's spelling. Write {meant}.")

    def _bound(self, function: Any) -> ast.Name:
        name = f"_function{len(self.functions)}"
        self.functions[name] = function
        return ast.Name(name)

    def _column(self, name: Any) -> ast.expr:
        self.scope.used.append(name)
        return self._input(lambda table: get_column(table.frame, name, "The formula's"))

    def _outside(self, name: Any) -> ast.expr:
        scope = self.scope
        # exp and log are likelier to be absent columns than functions passed as arguments.
        r_function = name in FUNCTIONS and name not in BUILT_INS and name not in scope.namespace
        if r_function or not (name in scope.names or hasattr(builtins, str(name))):
            raise FormulaError(
                f"The formula uses {name!r}, which is not a column of the data."
                f"{_column_hint(name, scope.columns)}"
            )
        node = ast.Name(name)
        return self._data_outside(node) or node

    def _data_outside(self, node: ast.expr) -> ast.expr | None:
        """An array or Series of the caller's that has one value for each row acts as a column."""
        code = ast.unparse(node)
        try:
            value = eval(code, dict(self.scope.namespace))
        except Exception:  # it involves columns, so it is evaluated later
            return None
        if not isinstance(value, pd.Series | np.ndarray | list):
            return None
        if len(value if np.ndim(value) == 1 else ()) != self.scope.n_rows:
            return None
        return self._input(partial(_aligned, value, code, []))

    def _input(self, source: Source) -> ast.expr:
        name = f"_value{len(self.sources)}"
        self.sources[name] = source
        return ast.Name(name)


def _among(function: Any, functions: list[Any]) -> bool:
    return any(function is other for other in functions)


def _column_hint(name: Any, columns: list[Any]) -> str:
    """The nearest column, in a spelling that a formula can use."""
    if name in ("T", "F"):
        return f" Write {name == 'T'} for R's {name}."
    awkward = {str(column): column for column in columns if in_formula(column) != column}
    # A formula reads gdp-pc as two terms, so only a part of that name is missed.
    near = [text for text in awkward if str(name) in re.split(r"\W+", text)]
    near = near or difflib.get_close_matches(str(name), map(str, columns), n=1)
    if near and near[0] in awkward:
        return f" Did you mean {in_formula(awkward[near[0]])}?"
    return column_hint(name, columns)


def _aligned(value: Any, name: str, fitted: list[Table], table: Table) -> pd.Series:
    """The caller's values for the rows of ``table``; the first table is kept in ``fitted``."""
    frame = table.frame
    if name in column_names(frame):
        return get_column(frame, name, "The formula's")
    if not fitted:
        fitted.append(table)
    first = fitted[0].frame.index
    if isinstance(value, pd.Series) and not value.index.equals(first):
        if not (value.index.is_unique and first.isin(value.index).all()):
            raise DataError(f"{name} has another index than the data. Make it a column.")
        value = value.reindex(first)
    column = pd.Series(value, name=name)
    if table is not fitted[0]:
        rows = _same_rows(fitted[0], table)
        if rows is None:
            raise DataError(
                f"{name} is not a column, and has values only for the model's own rows under "
                "their own index. Make it a column of the data, and fit again."
            )
        column = column.iloc[rows]
    return column.reset_index(drop=True)


def _same_rows(fitted: Table, table: Table) -> Any:
    """Where each row of ``table`` was in ``fitted``, by its label, entity and time; or None."""
    old, new, labels = fitted.index, table.index, fitted.frame.index
    if labels.equals(table.frame.index):
        rows = np.arange(len(labels))
    elif labels.is_unique:
        rows = labels.get_indexer(table.frame.index)
    else:
        return None
    same = match_labels(old.entities, new.entities)[new.entity] == old.entity[rows]
    same &= match_labels(old.times, new.times)[new.time] == old.time[rows]
    return rows if (rows >= 0).all() and same[new.valid].all() else None
