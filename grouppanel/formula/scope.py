"""What a formula is evaluated on, and what its names can mean."""

import ast
import builtins
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import FormulaError
from grouppanel.formula.transforms import CONSTANTS, FUNCTIONS


@dataclass(frozen=True)
class Table:
    """Data to evaluate on. ``extras`` holds whatever a model's own formula functions need."""

    frame: pd.DataFrame
    index: PanelIndex
    extras: Mapping[str, Any] = field(default_factory=dict)


# Gives a value for every row of a table, NaN where there is none. A DataFrame gives several
# columns, whose names follow the term's in brackets.
Source = Callable[[Table], pd.Series | pd.DataFrame]


class CallerNames(dict[str, Any]):
    """The caller's variables that a formula may mean. A copy keeps only those that it did use."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        super().__init__(variables)
        self.needed: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        kept = {name: value for name, value in self.items() if name in self.needed}
        modules = {k: v.__name__ for k, v in kept.items() if isinstance(v, ModuleType)}
        return _with_modules, ({k: v for k, v in kept.items() if k not in modules}, modules)


def _with_modules(variables: dict[str, Any], modules: dict[str, str]) -> CallerNames:
    names = CallerNames({**variables, **{k: import_module(name) for k, name in modules.items()}})
    names.needed.update(names)
    return names


@dataclass(frozen=True)
class Scope:
    """What the names in a formula can mean.

    ``functions`` maps a name such as "lag" to what turns a call of it into a ``Source``.
    ``used`` collects the columns that the formula mentions, and ``called`` whatever in it needs
    an entity's other periods.
    """

    columns: list[Any]
    n_rows: int
    namespace: Mapping[str, Any]
    functions: Mapping[str, Callable[[ast.Call, "Scope"], Source]]
    used: list[Any] = field(default_factory=list)
    called: list[str] = field(default_factory=list)

    @property
    def names(self) -> dict[str, Any]:
        """All but the columns. The caller's come first."""
        return {**FUNCTIONS, **CONSTANTS, **self.namespace}

    def constant(self, node: ast.expr) -> Any:
        """The value of an argument that does not involve the data."""
        self._note(part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        try:
            return eval(ast.unparse(node), self.names)
        except Exception as error:
            raise FormulaError(f"Cannot evaluate {ast.unparse(node)}: {error}.") from error

    def note_variables(self, node: ast.AST) -> None:
        """Record those of the caller that a factor's code takes as values. Columns hide them."""
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in self.columns:
            return
        if isinstance(node, ast.Name):
            self._note([node.id])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            if self.is_panel_function(node.func.id):  # it reads its own arguments
                return
            parts.remove(node.func)
            if node.func.id == "Q" and len(node.args) == 1:
                name = self.constant(node.args[0])
                self._note([name] if isinstance(name, str) and name not in self.columns else [])
        for part in parts:
            self.note_variables(part)

    def _note(self, names: Iterable[str]) -> None:
        if isinstance(self.namespace, CallerNames):
            self.namespace.needed.update(names)

    def callers_function(self, name: str) -> Any:
        """As in R, a variable called ``factor`` or ``exp`` does not hide that function.

        Nor does what a star import brings: ``math.log`` takes no column, and ``np.poly`` is no
        polynomial basis.
        """
        value = self.namespace.get(name)
        stray = name in FUNCTIONS and (value is getattr(math, name, None) or value is np.poly)
        if stray or not callable(value):
            return None
        self._note([name])
        return value

    def function(self, name: str) -> Any:
        """What a call of ``name`` calls, or None."""
        own = None if name in ("C", "I") else self.callers_function(name)
        return FUNCTIONS.get(name, getattr(builtins, name, None)) if own is None else own

    def is_panel_function(self, name: str | None) -> bool:
        """``lead`` is a name that users have defined for themselves, and theirs comes first."""
        if name is None or name not in self.functions:
            return False
        yields = getattr(self.functions[name], "yields_to_caller", False)
        return not (yields and self.callers_function(name))
