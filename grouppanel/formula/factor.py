"""One factor of a formula, evaluated so that missing values, lags and new rows behave.

Its code sees only complete rows, so a stateful transform such as ``center(x)`` is not spoilt by one
missing value. Calls such as ``lag(x)`` need the other rows too: they are cut out of the code,
evaluated first on the whole table, and handed back as if they were columns.
"""

import ast
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._typing import Ints
from grouppanel.data.columns import warn_of_near_duplicates, warn_of_numbers_as_dummies
from grouppanel.data.missing import warn_of_codes
from grouppanel.exceptions import DataWarning, FormulaError, GroupPanelError
from grouppanel.formula.patsy_adapter import SPLINES, Coding, LearntCode, factor_label
from grouppanel.formula.rewriter import N_ROWS, Rewriter
from grouppanel.formula.row_dependence import Memory, Reach
from grouppanel.formula.scope import Scope, Table
from grouppanel.formula.syntax import read, with_dotted_names
from grouppanel.formula.values import Prepared, Value, missing_rows, prepare

_ROWS_EXAMINED = 100_000  # our choice: enough whole entities to show rare events
_FOR_LABELS = {"str", "cat", "isin", "map", "replace"}
GIVEN = "_given"  # the name of an input that is taken for the factor's value


class Factor:
    """A factor whose columns and panel functions are replaced by inputs.

    The first rows that it is evaluated on fix the state of its transforms and its inputs' types.
    Only a ``regressor`` turns labels into dummies; any other hands them on.

    Attributes
    ----------
    sources
        What gives each input.
    bare
        Whether it is one input and nothing more.
    is_polynomial, has_knots
        Whether it is a call of poly(), and whether it has a call of bs().
    """

    def __init__(self, code: str, scope: Scope, *, regressor: bool = True) -> None:
        self.label = with_dotted_names(factor_label(code), scope.columns, str)
        tree, rewriter = read(code, scope.columns), Rewriter(scope)
        self._effects_after_bar = isinstance(getattr(tree, "op", None), ast.BitOr)
        self.is_polynomial = getattr(getattr(tree, "func", None), "id", None) == "poly"
        try:
            scope.note_variables(tree)
            tree = rewriter.visit(tree)
            self._code = ast.unparse(tree)
        except RecursionError:
            raise FormulaError(f"{self.label[:40]}... is nested too deeply.") from None
        self.sources, self._row_wise = rewriter.sources, rewriter.row_wise
        self.has_knots = SPLINES["bs"] in rewriter.functions.values()
        self.bare = self._code in self.sources
        self._regressor, self._as_text = regressor, _used_as_text(tree)
        self._names, self._called = {**scope.names, **rewriter.functions}, scope.called
        self._learnt: LearntCode | None = None
        self._dtypes: dict[str, Any] | None = None
        self._reach: Reach | None = Reach() if self._row_wise else None
        self._memory: Memory | None = None
        self._template = Value(None)

    @property
    def depends_on_other_rows(self) -> bool:
        """Beyond what its transforms have learnt, as a rank or a running sum does."""
        running = self._reach is not None and self._reach.running
        return running or (self._memory is not None and self._memory.depends_on_other_rows)

    @property
    def learns(self) -> bool:
        """Whether it holds something of the first rows, as ``center(x)`` does."""
        remembers = self._memory is not None and self._memory.depends_on_other_rows
        return remembers or (self._learnt is not None and self._learnt.learns)

    def gather(self, table: Table) -> dict[str, pd.Series | pd.DataFrame]:
        """The inputs on every row."""
        inputs = {name: source(table) for name, source in self.sources.items()}
        if self._reach is None:
            self._reach = self._examine(inputs, table)
        return {**inputs, GIVEN: self._run(inputs, table)} if self._reach.running else inputs

    def value(self, inputs: Mapping[str, Any], rows: Ints) -> Value:
        """The value on some complete rows, from what ``gather`` returned."""
        if GIVEN in inputs:
            given = inputs[GIVEN].iloc[rows]
            found = Value.of(given, self._template.coding, len(rows), self.label)
            return replace(found, columns=self._template.columns)
        if self.bare and (column := self.plain_numbers(inputs)) is not None:
            return Value(column.take(rows))
        return self._evaluate(inputs, rows)

    def plain_numbers(self, inputs: Mapping[str, Any]) -> Any:
        """For a bare column of floats, its array on every row, which needs no evaluation."""
        column = inputs[self._code] if self.bare else None
        if not isinstance(column, pd.Series) or column.dtype != np.dtype(float):
            return None
        if self._dtypes is None:
            self._dtypes = {self._code: column.dtype}
            warn_of_codes(column.to_numpy(), column.name)
        return column.to_numpy() if self._dtypes[self._code].kind == "f" else None

    def prepared(self, inputs: Mapping[str, Any], rows: Ints) -> Prepared:
        """The inputs on some complete rows, with the types that they had in the first."""
        own, textual = {key: inputs[key] for key in self.sources}, set(self._as_text)
        for key, source in self.sources.items():
            handed_on = self.bare and not self._regressor and _is_categorical(own[key])
            if handed_on or getattr(source, "coding", None):  # as lag(C(k)) has
                textual.add(key)
        return prepare(own, rows, self._dtypes, textual)

    def beyond_an_order(self, inputs: Mapping[str, Any], rows: Ints) -> Any:
        """The rows with a new label in an ordered input, which cannot be compared with the rest."""
        beyond = np.zeros(len(rows), dtype=bool)
        for key, dtype in (self._dtypes or {}).items():
            if key in inputs and getattr(dtype, "ordered", False):
                beyond |= ~inputs[key].iloc[rows].isin(dtype.categories).to_numpy()
        return beyond

    def _evaluate(self, inputs: Mapping[str, Any], rows: Ints) -> Value:
        prepared = self.prepared(inputs, rows)
        if self._memory is not None:
            return self._memory.value(prepared)
        if self._learnt is not None:
            return self._compute(self._learnt, prepared)
        if not self.sources:  # a constant, or a function of no column
            raise FormulaError(
                f"{self.label} uses no column of the data, and a term must give one value for "
                "each row."
            )
        learnt = self._learn(prepared)
        value = self._compute(learnt, prepared)
        self._learnt = learnt
        self._dtypes = self._dtypes or {k: getattr(v, "dtype", None) for k, v in prepared.items()}
        assert self._reach is not None
        if not (self._row_wise or self._reach.running):
            compute = partial(self._compute, learnt)
            self._memory = Memory(self.label, compute, prepared, value, self._reach)
        self._check_spelling(prepared, value)
        if self._regressor and self.bare and value.labelled and value.coding is None:
            warn_of_numbers_as_dummies(prepared[self._code].name, value.data)
        return value

    def _check_spelling(self, prepared: Prepared, value: Value) -> None:
        """Other code may be what cleans the labels, so there it is the result that counts."""
        unchecked = [prepared[k] for k, s in self.sources.items() if not hasattr(s, "inner")]
        for labels in unchecked if self._row_wise else [value.data]:
            if isinstance(labels, pd.Series) and labels.dtype.kind == "O":
                warn_of_near_duplicates(
                    f"labels of {labels.name or self.label}", labels.dropna().unique()
                )

    def _learn(self, prepared: Prepared) -> LearntCode:
        return LearntCode(self.label, self._code, self._names, self._arguments(prepared))

    def _arguments(self, prepared: Prepared) -> dict[str, Any]:
        """The user's functions get copies, since they may write to them."""
        given = {key: value if self._row_wise else value.copy() for key, value in prepared.items()}
        return {**given, N_ROWS: len(next(iter(given.values())))}

    def _compute(self, learnt: LearntCode, prepared: Prepared) -> Value:
        arguments = self._arguments(prepared)
        try:
            raw, coding = learnt(arguments)
        except FormulaError as error:
            if not self._effects_after_bar:
                raise
            raise FormulaError(
                f"Cannot evaluate {self.label}. Fixed effects do not follow a | here: entities "
                "have theirs by default, and time_effects=True and absorb= add others."
            ) from error
        dtype = getattr(raw, "dtype", None)
        if self.bare and dtype == np.dtype(bool):
            raw = raw.astype(float)
        if isinstance(dtype, pd.CategoricalDtype) and len(self.sources) == 1:
            # lag(C(k, contrast)) is coded as C(k, contrast) is.
            inner = getattr(next(iter(self.sources.values())), "coding", None)
            if inner and (coding is None or coding.contrast is None):
                coding = Coding(inner.contrast, coding.levels if coding else None)
        return Value.of(raw, coding, arguments[N_ROWS], self.label)

    def _examine(self, inputs: Mapping[str, Any], table: Table) -> Reach:
        rows = complete_rows(inputs, table)
        entity = table.index.entity[rows]
        if len(rows) > _ROWS_EXAMINED:
            _, position = np.unique(entity, return_inverse=True)
            some = position % min(len(rows) // _ROWS_EXAMINED, position[-1] // 2 + 1) == 0
            rows, entity = rows[some], entity[some]
        if not (len(rows) and self.sources):
            return Reach()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # given when it is evaluated
                prepared = self.prepared(inputs, rows)
                reach = Reach.of(partial(self._compute, self._learn(prepared)), prepared, entity)
        except GroupPanelError:  # raised again if it concerns a row that the fit uses
            return Reach()
        if reach.running or reach.ordered:
            table.index.require_order(self.label)
        if reach.running:
            self._called.append(self.label)
        elif reach.ordered:
            warn(
                f"{self.label} depends on the order of the rows. It sees only the complete ones, "
                "one entity after another, and not the gaps between them. Use lag() and diff(), "
                "or compute it beforehand as a column.",
                DataWarning,
            )
        return reach

    def _run(self, inputs: Mapping[str, Any], table: Table) -> pd.Series | pd.DataFrame:
        """A running sum, like a lag, includes the rows that the fit leaves out."""
        rows, every = complete_rows(inputs, table), range(len(table.frame))
        if not len(rows):
            return pd.Series(np.nan, every)
        value = self._evaluate(inputs, rows)
        self._template = replace(value, data=None)
        if value.labelled:
            labels = value.data if value.data.dtype == "category" else value.data.astype(object)
            return labels.set_axis(rows).reindex(every)
        numbers = np.where(np.isnan(value.data), np.inf, value.data)  # undefined, and not missing
        return (pd.Series if numbers.ndim == 1 else pd.DataFrame)(numbers, rows).reindex(every)


def _is_categorical(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def _used_as_text(tree: ast.AST) -> set[str]:
    """The inputs that the code compares with text, or cleans: x == 'refused' and x.str[:-2]."""
    found: list[ast.expr] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr in _FOR_LABELS:
            found.append(node.value)
        elif isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            found += sides * any(isinstance(getattr(side, "value", None), str) for side in sides)
    return {node.id for node in found if isinstance(node, ast.Name)}


def complete_rows(inputs: Mapping[str, Any], table: Table) -> Ints:
    """Those that have every input, by entity and time."""
    order = table.index.order
    return order[~missing_rows(inputs, len(table.frame))[order]]
