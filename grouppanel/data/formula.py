"""A formula's terms, and the matrix of regressors that they give."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import user_frame, warn
from grouppanel._checks import listing, suggestion
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import as_numbers
from grouppanel.data.expression import (
    Factor,
    Scope,
    Table,
    missing_rows,
    prepare,
    require_finite,
)
from grouppanel.data.patsy_adapter import Inputs, TermCoding, parse
from grouppanel.exceptions import DataError, DataWarning, FormulaError


@dataclass(frozen=True)
class ParsedFormula:
    """The two sides of a formula, with the intercept and linearmodels' effects taken out."""

    outcome: str
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    entity_effects: bool
    time_effects: bool

    @classmethod
    def of(cls, formula: Any) -> "ParsedFormula":
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
        left, terms = parse(formula)
        if len(left) != 1 or len(left[0]) != 1:
            raise FormulaError(
                f"The formula needs one outcome before '~', as in 'y ~ x': {formula!r}."
            )
        special = [(), ("EntityEffects",), ("TimeEffects",)]
        regressors = tuple(term for term in terms if term not in special)
        return cls(left[0][0], regressors, *(term in terms for term in special))


def caller_namespace(formula: Any) -> dict[str, Any]:
    """The caller's variables that the formula mentions. Keeping no others keeps models small."""
    frame, _ = user_frame()
    visible = {**frame.f_globals, **frame.f_locals}
    return {
        name: visible[name] for name in re.findall(r"[^\W\d]\w*", str(formula)) if name in visible
    }


class TermMatrix:
    """Regressors. The first rows it builds fix the levels of categories and of transforms.

    Attributes
    ----------
    names, terms
        The name of each column, and of the term that it belongs to, once built.
    bases
        For each column of a term with a categorical factor, how many are at their base level.
    """

    def __init__(
        self,
        terms: Iterable[Sequence[str]],
        scope: Scope,
        *,
        intercept: bool,
        omitted: Sequence[str] = (),
    ) -> None:
        self.factors: dict[str, Factor] = {}
        self._terms: list[list[Factor]] = []
        for codes in terms:
            for code in codes:
                if code not in self.factors:
                    self.factors[code] = Factor(code, scope)
            self._terms.append(list(dict.fromkeys(self.factors[code] for code in codes)))
        self._intercept, self._omitted = intercept, omitted
        self._kept: list[bool] = []
        self._empty: Any = np.zeros(0, dtype=bool)
        self.bases: dict[str, int] = {}
        self._coding: TermCoding | None = None
        self._numeric: list[tuple[str, str]] = []
        self.names: list[str] = []
        self.terms: list[str] = []

    def gather(self, table: Table) -> Inputs:
        """Each factor's inputs on every row."""
        return {factor.label: factor.gather(table) for factor in self.factors.values()}

    def missing(self, inputs: Inputs, n_rows: int) -> dict[str, Bools]:
        """For each factor, the rows on which it has no value."""
        return {label: missing_rows(values, n_rows) for label, values in inputs.items()}

    def build(self, inputs: Inputs, rows: Ints) -> Floats:
        """(columns, rows): the regressors on complete rows, without the intercept."""
        if not self.factors:
            return np.zeros((0, len(rows)))
        data = {label: prepare(values, rows) for label, values in inputs.items()}
        _drop_unused_levels(data, first=self._coding is None)
        self._coding = self._coding or self._learn(data)
        columns = self._coding.matrix(data)
        if columns.shape[1] != len(rows):
            raise FormulaError("Every term of the formula must give one value for each row.")
        if not all(self._kept):
            if not len(self._empty):
                self._empty = ~columns.any(axis=1)
            columns = columns[self._kept]
        for name, column in zip(self.names, columns, strict=True):
            require_finite(column, name)
        return columns

    def unseen(self, inputs: Inputs, rows: Ints) -> Bools:
        """Which of some complete rows have a category that the first rows did not."""
        unseen = np.zeros(len(rows), dtype=bool)
        for factor, state, levels in self._coding.categories() if self._coding else ():
            labels = factor.values(state, prepare(inputs[factor.label], rows))
            unseen |= ~pd.Series(np.asarray(labels, dtype=object)).isin(levels).to_numpy()
        if self._coding and self._empty.any() and not unseen.all():  # a cell that was empty
            data = {label: prepare(values, rows[~unseen]) for label, values in inputs.items()}
            _drop_unused_levels(data, first=False)
            unseen[~unseen] = self._coding.matrix(data)[self._empty].any(axis=0)
        return unseen

    def require_numbers(self, inputs: Inputs, rows: Ints) -> None:
        """Refuse labels in new rows where the first rows had numbers."""
        for label, key in self._numeric:
            column = inputs[label][key].iloc[rows]
            if as_numbers(column) is None:
                raise DataError(
                    f"{column.name} held numbers in the fit, but has {column.iloc[0]!r} here."
                )

    @property
    def coding(self) -> TermCoding:
        """As learnt from the first rows."""
        assert self._coding is not None
        return self._coding

    def select(self, option: str, wanted: Any) -> list[int]:
        """The columns that ``wanted`` names, by term or by column, in any spacing."""
        wanted = [wanted] if isinstance(wanted, str) else list(() if wanted is None else wanted)
        chosen: list[int] = []
        for name in wanted:
            key = spelling(str(name))
            columns = [
                j
                for j, names in enumerate(zip(self.names, self.terms, strict=True))
                if key in map(spelling, names)
            ]
            if not columns:
                hint = (
                    " Use intercept=."
                    if name in ("Intercept", "1")
                    else suggestion(name, self.terms)
                )
                raise FormulaError(
                    f"{option} names {name!r}, which is not a term of the formula. The terms are "
                    f"{listing(dict.fromkeys(self.terms), 12) or 'none'}.{hint}"
                )
            chosen += [j for j in columns if j not in chosen]
        return chosen

    def _learn(self, data: Inputs) -> TermCoding:
        coding = TermCoding(self._terms, data, intercept=self._intercept)
        references, categorical = coding.references(data), [f for f, _, _ in coding.categories()]
        for factors, columns in zip(self._terms, coding.columns, strict=True):
            term = ":".join(factor.label for factor in factors)
            if not columns:
                raise FormulaError(f"{term} has one level in the rows used. Remove it.")
            names = [_named(column, factors, data) for column in columns]
            self._kept += [name not in self._omitted for name in names]
            names = [name for name in names if name not in self._omitted]
            self.names += names
            self.terms += [term] * len(names)
            if any(factor in categorical for factor in factors):
                self.bases |= {name: sum(base in name for base in references) for name in names}
        self._numeric = [
            (label, key)
            for label, values in data.items()
            for key, value in values.items()
            if key.startswith("_value") and isinstance(value, pd.Series) and value.dtype.kind == "f"
        ]
        return coding


def _named(name: str, factors: list[Factor], data: Inputs) -> str:
    """Replace patsy's numbering of a factor's columns by their own names."""
    for factor in factors:
        value = next(iter(data[factor.label].values()), None)
        if factor.bare and isinstance(value, pd.DataFrame):
            for j, column in enumerate(value.columns):
                name = name.replace(f"{factor.label}[{j}]", f"{factor.label}[{column}]")
    return name


def _drop_unused_levels(data: dict[str, dict[str, Any]], *, first: bool) -> None:
    """Unused levels would be columns of zeros, and new data need not list the same levels."""
    for values in data.values():
        for key, value in values.items():
            if not isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
                continue
            used = value.cat.remove_unused_categories()
            unused = value.cat.categories.difference(used.cat.categories)
            if first and len(unused):
                warn(
                    f"{value.name} has levels that no row uses, and they get no coefficient: "
                    f"{listing(unused)}.",
                    DataWarning,
                )
            values[key] = used if first else value.astype(value.cat.categories.dtype)


def spelling(name: str) -> tuple[str, ...]:
    """A term's name without its spacing, its Q("...") and the order of its factors."""
    name = re.sub(r"""Q\((['"])(.*?)\1\)""", r"\2", name)
    return tuple(sorted("".join(name.replace('"', "'").split()).split(":")))
