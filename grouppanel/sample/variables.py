"""The variables behind a formula's terms, and the regressors that other values of them give.

A variable is a column at one lag, so ``lag(x)`` and ``lag(I(x**2))`` share one, and ``x`` is
another. Any other call of a panel function, such as ``diff(x)``, is a variable of its own.
"""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.data.columns import get_column, is_missing, numbers_unless_categories
from grouppanel.exceptions import GroupPanelError
from grouppanel.formula.factor import Factor
from grouppanel.formula.patsy_adapter import Inputs
from grouppanel.formula.scope import Scope
from grouppanel.sample.reader import PanelData

_DIRECTIONS = {"lag": 1, "lead": -1}


@dataclass
class Variable:
    """Its ``values`` on every row of the frame, and where they enter the formula.

    Attributes
    ----------
    uses
        The factor's label, the input's name, and whether that input is the variable itself, and
        not the lag of a function of it.
    """

    name: str
    column: Any
    steps: int
    values: pd.Series
    uses: list[tuple[str, str, bool]] = field(default_factory=list)

    @property
    def labels(self) -> list[str]:
        """Of the factors that contain it."""
        return list(dict.fromkeys(label for label, _, _ in self.uses))


class Variables:
    """Those of a model's regressors, on the rows that it read."""

    def __init__(self, data: PanelData) -> None:
        self.data, self.rows = data, data.panel.rows
        self.inputs = data.matrix.gather(data.table)
        self.factors = {factor.label: factor for factor in data.matrix.factors.values()}
        self._found: dict[tuple[Any, int], Variable] = {}
        for label, inputs in self.inputs.items():
            for key, values in inputs.items():
                if key in self.factors[label].sources and isinstance(values, pd.Series):
                    self._add(self.factors[label], key, values)
        self.all = list(self._found.values())

    def on_frame(self, values: Any) -> Any:
        """Values for our rows, placed among all the rows of the frame."""
        kind = pd.DataFrame if np.ndim(values) == 2 else pd.Series
        return kind(values, index=self.rows).reindex(range(len(self.data.frame)))

    def numbers(self, variable: Variable) -> Any:
        """Its values on our rows as floats; None for labels, and for True and False."""
        numbers = _numbers(variable.values.iloc[self.rows])
        return None if numbers is None else numbers.to_numpy()

    def with_values(self, variable: Variable, values: pd.Series, labels: Iterable[str]) -> Inputs:
        """The inputs, with other ``values`` of the variable in the factors with these labels."""
        inputs, table = {label: dict(own) for label, own in self.inputs.items()}, self.data.table
        uses = [use for use in variable.uses if use[0] in labels]
        if not all(itself for _, _, itself in uses):
            column = get_column(table.frame, variable.column, "The formula's")
            present = pd.to_numeric(column[~is_missing(column)], errors="coerce")
            moved = np.array(present.astype(float).reindex(column.index))
            moved[table.index.earlier(variable.steps)[self.rows]] = values.iloc[self.rows]
            frame = table.frame.copy(deep=False)
            frame[variable.column] = moved
            table = replace(table, frame=frame)
        for label, key, itself in uses:
            inputs[label][key] = values if itself else self.factors[label].sources[key](table)
        return inputs

    def value(self, label: str, inputs: Inputs | None = None) -> Any:
        """A factor's, as an array."""
        return np.asarray(self.factors[label].value((inputs or self.inputs)[label], self.rows).data)

    def _add(self, factor: Factor, key: str, values: pd.Series) -> None:
        steps, columns, itself = _lagged_columns(values.name, self.data.scope)
        whole = {name: get_column(self.data.frame, name, "The formula's") for name in columns}
        if not itself and any(_numbers(own) is None for own in [values, *whole.values()]):
            columns = []
        if not columns:
            steps, columns, itself = 0, [values.name], True
        for column in columns:
            if (column, steps) not in self._found:
                own = values if itself else whole[column]
                if not itself:
                    own = own.reindex(self.data.index.earlier(steps)).reset_index(drop=True)
                name = _lag_name(column, steps)
                self._found[column, steps] = Variable(name, column, steps, own)
            variable = self._found[column, steps]
            variable.uses.append((factor.label, key, itself))
            if itself and factor.bare and not factor.label.startswith("C("):
                variable.name = factor.label  # as its coefficient is named


def _numbers(values: pd.Series) -> pd.Series | None:
    try:
        numbers = numbers_unless_categories(values[~is_missing(values)])
    except GroupPanelError:  # labels, of which some look like numbers
        return None
    return None if numbers is None or numbers.dtype == bool else numbers


def _lag_name(column: Any, steps: int) -> str:
    function = "lag" if steps > 0 else "lead"
    return f"{function}({column}{f', {abs(steps)}' * (abs(steps) > 1)})" if steps else str(column)


def _lagged_columns(code: Any, scope: Scope) -> tuple[int, list[Any], bool]:
    """For the lag of a function of columns: the steps, those columns, and if it is just one."""
    try:
        call = None if code in scope.columns else ast.parse(str(code), mode="eval").body
    except SyntaxError:
        call = None
    if not isinstance(call, ast.Call) or (name := ast.unparse(call.func)) not in _DIRECTIONS:
        return 0, [], False
    inner, *steps = [*call.args, *(keyword.value for keyword in call.keywords)]
    functions = [node.func for node in ast.walk(inner) if isinstance(node, ast.Call)]
    if any(ast.unparse(function) in scope.functions for function in functions):
        return 0, [], False
    named: Mapping[ast.AST, Any] = {
        node: _column_name(node, scope) for node in ast.walk(inner) if node not in functions
    }
    columns = list(dict.fromkeys(column for column in named.values() if column in scope.used))
    distance = int(scope.constant(steps[0])) if steps else 1
    return _DIRECTIONS[name] * distance, columns, named[inner] in columns


def _column_name(node: ast.AST, scope: Scope) -> Any:
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q":
        return scope.constant(node.args[0])
    return ast.unparse(node) if isinstance(node, ast.Name | ast.Attribute) else None
