"""What a formula is evaluated on, and what its names can mean."""

import ast
import builtins
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
        try:
            return eval(ast.unparse(node), self.names)
        except Exception as error:
            raise FormulaError(f"Cannot evaluate {ast.unparse(node)}: {error}.") from error

    def callers_function(self, name: str) -> Any:
        """As in R, a variable called ``factor`` or ``exp`` does not hide that function.

        Nor does what a star import brings: ``math.log`` takes no column, and ``np.poly`` is no
        polynomial basis.
        """
        value = self.namespace.get(name)
        stray = name in FUNCTIONS and (value is getattr(math, name, None) or value is np.poly)
        return value if callable(value) and not stray else None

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
