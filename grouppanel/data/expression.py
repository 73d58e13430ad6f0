"""One factor of a formula, evaluated so that missing values and lags behave.

patsy sees only complete rows, so a stateful transform such as ``center(x)`` is not spoilt by one
missing value. Calls such as ``lag(x)`` need the other rows too: they are cut out of the code,
evaluated first on the whole table, and handed back as if they were columns.
"""

import ast
import builtins
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, integer, suggestion
from grouppanel._typing import Bools, Floats
from grouppanel.data.columns import (
    as_labels,
    as_numbers,
    column_hint,
    column_names,
    get_column,
    is_missing,
)
from grouppanel.data.index import PanelIndex
from grouppanel.data.patsy_adapter import BUILT_IN_NAMES, PreparedFactor, factor_label
from grouppanel.exceptions import DataError, FormulaError

_NEED_GAPS = {"shift", "diff", "pct_change"}
_CUMULATIVE = {"cumsum", "cumprod", "cummax", "cummin"}
_ALONG_ROWS = _NEED_GAPS | _CUMULATIVE | {"rolling", "expanding", "ewm", "roll"}
_FILLING = {"fillna", "ffill", "bfill", "interpolate", "nan_to_num"}
_ABOUT_MISSING = _FILLING | {"isna", "isnull", "notna", "notnull", "isnan"}
_ORDER_STATISTICS = {"min", "max", "median", "quantile", "percentile"}
_SUMMARIES = _ORDER_STATISTICS | {"mean", "average", "std", "var", "sum"}


@dataclass(frozen=True)
class Table:
    """Data to evaluate on. ``extras`` holds whatever a model's own formula functions need."""

    frame: pd.DataFrame
    index: PanelIndex
    extras: Mapping[str, Any] = field(default_factory=dict)


# Gives a value for every row of a table, NaN where there is none. A DataFrame gives several
# columns, whose names follow the term's in brackets.
Source = Callable[[Table], pd.Series | pd.DataFrame]


@dataclass(frozen=True)
class Scope:
    """What the names in a formula can mean.

    ``functions`` maps a name such as "lag" to what turns a call of it into a ``Source``.
    ``used`` and ``called`` collect the columns and those functions that the formula mentions.
    """

    columns: list[Any]
    n_rows: int
    namespace: Mapping[str, Any]
    functions: Mapping[str, Callable[[ast.Call, "Scope"], Source]]
    used: list[Any] = field(default_factory=list)
    called: list[str] = field(default_factory=list)

    def constant(self, node: ast.expr) -> Any:
        """The value of an argument that does not involve the data."""
        try:
            return eval(ast.unparse(node), {"np": np, **self.namespace})
        except Exception as error:
            raise FormulaError(f"Cannot evaluate {ast.unparse(node)}: {error}.") from error


class Factor(PreparedFactor):
    """A factor whose columns and panel functions are replaced by prepared inputs."""

    __slots__ = ["sources"]

    def __init__(self, code: str, scope: Scope) -> None:
        try:
            tree = ast.parse(code.strip(), mode="eval")
        except SyntaxError as error:
            raise FormulaError(
                f"Cannot read {code!r} in the formula. Write a column name with spaces or "
                f"punctuation as Q({code.strip()!r})."
            ) from error
        rewriter = _Rewriter(scope)
        super().__init__(factor_label(code), rewriter.visit(tree).body, scope.namespace)
        self.sources = rewriter.sources

    def gather(self, table: Table) -> dict[str, pd.Series | pd.DataFrame]:
        """The inputs on every row."""
        return {name: source(table) for name, source in self.sources.items()}


class Expression:
    """A factor outside a design matrix, such as the outcome or the argument of ``lag``.

    It learns the state of its transforms from the first table that it sees.
    """

    def __init__(self, code: str, scope: Scope) -> None:
        self.factor = Factor(code, scope)
        self._state: dict[str, Any] | None = None

    def __call__(self, table: Table) -> pd.Series:
        """The value on every row, missing where an input is."""
        inputs = self.factor.gather(table)
        order = table.index.order
        rows = order[~missing_rows(inputs, len(table.frame))[order]]
        if not len(rows):
            return pd.Series(np.nan, index=range(len(table.frame)), name=self.factor.label)
        return self.on_rows(inputs, rows).reindex(range(len(table.frame)))

    @property
    def learns(self) -> bool:
        """Whether it remembers something of the first table, as ``center(x)`` does."""
        return self._state is not None and self.factor.learns(self._state)

    def on_rows(self, inputs: Mapping[str, Any], rows: Any) -> pd.Series:
        """The value on complete rows, from what ``factor.gather`` returned."""
        factor, prepared = self.factor, prepare(inputs, rows)
        if self._state is None:
            self._state = factor.learn(prepared)
        value = factor.values(self._state, prepared)
        if np.ndim(value) == 2 and np.shape(value)[1] == 1:
            value = np.asarray(value)[:, 0]
        if np.shape(value) != (len(rows),):
            raise FormulaError(f"{factor.label} must give one value for each row.")
        series = pd.Series(getattr(value, "array", value), index=rows, name=factor.label)
        if series.dtype.kind == "f":
            require_finite(series.to_numpy(), factor.label)
        return series


def missing_rows(inputs: Mapping[str, Any], n_rows: int) -> Bools:
    """The rows in which any input is missing."""
    missing = np.zeros(n_rows, dtype=bool)
    for value in inputs.values():
        frame = isinstance(value, pd.DataFrame)
        missing |= value.isna().any(axis=1).to_numpy() if frame else is_missing(value)
    return missing


def prepare(inputs: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    """The inputs on complete rows, as float64 or as labels."""
    prepared = {}
    for name, value in inputs.items():
        value = value.iloc[rows]
        if isinstance(value, pd.Series):
            numbers = None if name.startswith("_label") else as_numbers(value)
            value = as_labels(value) if numbers is None else numbers
            if value.dtype.kind == "f":
                require_finite(value.to_numpy(), value.name)
        prepared[name] = value
    return prepared


def require_finite(values: Floats, name: Any) -> None:
    """Refuse infinities, and the NaN of a log of a negative number."""
    bad = int((~np.isfinite(values)).sum())
    if bad:
        raise DataError(
            f"{name} is infinite or undefined in {count(bad, 'row')}. Look for inf, a division by "
            "zero, or the log of zero or of a negative number; drop those rows or set them to NaN."
        )


def _shift(call: ast.Call, scope: Scope) -> Source:
    name, code = ast.unparse(call.func), ast.unparse(call)
    steps = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    if not call.args or len(steps) > 1 or any(keyword.arg != "k" for keyword in call.keywords):
        raise FormulaError(f"Cannot read {code}: write {name}(x) or {name}(x, k).")
    k = scope.constant(steps[0]) if steps else 1
    k = integer(f"k in {code}", k, 1 if name == "diff" else -(10**6))
    inner = Expression(ast.unparse(call.args[0]), scope)

    def source(table: Table) -> pd.Series:
        now = inner(table)
        before = now.reindex(table.index.earlier(k)).reset_index(drop=True).rename(code)
        if name == "lag":
            return before
        try:
            return (now.astype(float) - before.astype(float)).rename(code)
        except (TypeError, ValueError) as error:
            raise FormulaError(f"{code} needs numbers, and {now.name} holds labels.") from error

    return source


def _trend(call: ast.Call, scope: Scope) -> Source:
    if call.args or call.keywords:
        raise FormulaError("trend() takes no arguments: it counts the periods of the panel.")
    first: list[Any] = []  # of the first table seen, so that new data count from there too

    def source(table: Table) -> pd.Series:
        index = table.index
        if not first:
            first.append(index.moments[0])
        origin = index.grid[np.argmax(index.moments == first[0])]
        return pd.Series(
            np.where(index.valid, index.grid[index.time] - origin, np.nan), name="trend()"
        )

    return source


PANEL_FUNCTIONS = {"lag": _shift, "diff": _shift, "trend": _trend}


class _Rewriter(ast.NodeTransformer):
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.sources: dict[str, Source] = {}

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function is not None and function in self.scope.functions:
            self.scope.called.append(function)
            return self._input(self.scope.functions[function](node, self.scope))
        if function == "Q" and len(node.args) == 1:
            name = self.scope.constant(node.args[0])
            return self._column(name) if name in self.scope.columns else self._outside(name)
        if function is None:
            node.func = self.visit(node.func)
        elif function in ("C", "I"):  # a variable of that name must not hide patsy's function
            node.func = ast.Name(f"_patsy_{function}")
        elif not self._defined(function):
            known = [*self.scope.functions, *BUILT_IN_NAMES]
            hint = (
                f" Write np.{function}." if hasattr(np, function) else suggestion(function, known)
            )
            raise FormulaError(f"The formula calls {function}(), which is not defined.{hint}")
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        first = node.args[0] if node.args else None
        if function == "C" and isinstance(first, ast.Name) and first.id in self.sources:
            node.args[0] = self._input(self.sources.pop(first.id), "_label")
        name = node.func.attr if isinstance(node.func, ast.Attribute) else function or ""
        if name.removeprefix("nan") in _SUMMARIES and self.sources:
            return ast.Call(ast.Name("_remembered"), [node], [])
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
        if isinstance(node.value, ast.Name) and node.value.id == "np":
            return node
        node.value = self.visit(node.value)
        return self._data_outside(node) or node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        return self._data_outside(node) or node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._column(node.id) if node.id in self.scope.columns else self._outside(node.id)

    def _defined(self, name: str) -> bool:
        built_in = name in BUILT_IN_NAMES or hasattr(builtins, name)
        return built_in or name == "np" or name in self.scope.namespace

    def _column(self, name: Any) -> ast.expr:
        self.scope.used.append(name)
        return self._input(lambda table: get_column(table.frame, name, "The formula's"))

    def _outside(self, name: Any) -> ast.expr:
        if not self._defined(str(name)):
            raise FormulaError(
                f"The formula uses {name!r}, which is not a column of the data."
                f"{column_hint(name, self.scope.columns)}"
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
        if not isinstance(value, pd.Series | np.ndarray) or np.shape(value) != (self.scope.n_rows,):
            return None
        return self._input(lambda table: _aligned(value, code, table.frame))

    def _input(self, source: Source, kind: str = "_value") -> ast.expr:
        name = f"{kind}{len(self.sources)}"
        self.sources[name] = source
        return ast.Name(name)


def _aligned(value: Any, name: str, frame: pd.DataFrame) -> pd.Series:
    if name in column_names(frame):
        return get_column(frame, name, "The formula's")
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        if not (value.index.is_unique and frame.index.isin(value.index).all()):
            raise DataError(f"{name} has another index than the data. Make it a column.")
        value = value.reindex(frame.index)
    if len(value) != len(frame):
        raise DataError(f"{name} is not a column, and has another length than the data.")
    return pd.Series(value, name=name).reset_index(drop=True)
