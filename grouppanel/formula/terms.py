"""A formula's terms, and the matrix of regressors that they give."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from grouppanel._caller import user_frame
from grouppanel._checks import count, listing, suggestion
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import FormulaError
from grouppanel.formula.expression import each_lag
from grouppanel.formula.factor import Factor
from grouppanel.formula.limits import require_few_columns
from grouppanel.formula.patsy_adapter import Inputs, parse
from grouppanel.formula.rewriter import OFFSET
from grouppanel.formula.scope import CallerNames, Scope, Table
from grouppanel.formula.syntax import argument_of, for_patsy, without_spacing
from grouppanel.formula.term_coding import TermCoding
from grouppanel.formula.values import Value, missing_rows, require_finite

UNSEEN = "a category that the model has not seen"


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
        left, terms = parse(for_patsy(formula))
        if len(left) != 1 or len(left[0]) != 1:
            hint = " Put arithmetic inside I(), as in 'I(y / n) ~ x'." * bool(left)
            raise FormulaError(
                f"The formula needs one outcome before '~', as in 'y ~ x': {formula!r}.{hint}"
            )
        special = [(), ("EntityEffects",), ("TimeEffects",)]
        regressors = tuple(term for term in terms if term not in special)
        return cls(left[0][0], regressors, *(term in terms for term in special))


def caller_namespace(formula: Any) -> CallerNames:
    """The caller's variables that the formula mentions. Keeping no others keeps models small."""
    frame, _ = user_frame()
    visible = {**frame.f_globals, **frame.f_locals}
    words = re.findall(r"[^\W\d]\w*", str(formula))
    return CallerNames({name: visible[name] for name in words if name in visible})


class TermMatrix:
    """Regressors. The first rows it builds fix the levels of categories and of transforms.

    Attributes
    ----------
    names, terms
        The name of each column, and of the term that it belongs to, once built.
    bases
        For each column of a term with a categorical factor, how many are at their base level.
    offsets
        The terms written as ``offset(z)``, each with the code of z. They are built as columns too.
        ``takes_offsets`` says whether the caller will look for them.
    """

    def __init__(
        self,
        terms: Iterable[Sequence[str]],
        scope: Scope,
        *,
        intercept: bool,
        omitted: Sequence[str] = (),
        takes_offsets: bool = False,
    ) -> None:
        self.factors: dict[str, Factor] = {}
        self._expanded: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
        distinct: dict[frozenset[str], list[str]] = {}
        self.offsets: dict[str, str] = {}
        for written in terms:
            if takes_offsets and (label := self._offset(written, scope)):
                distinct[frozenset([label])] = [label]
                continue
            choices = [each_lag(code, scope) for code in written]
            n_terms = len(distinct) + prod(map(len, choices))
            require_few_columns("The formula", n_terms, scope.n_rows, "Use fewer terms.")
            own = [self._labels(codes, scope) for codes in product(*choices)]
            self._expanded[spelling(":".join(written))] = [spelling(":".join(t)) for t in own]
            for labels in own:
                distinct.setdefault(frozenset(labels), labels)
        self._terms = list(distinct.values())
        self._intercept, self._omitted = intercept, omitted
        self._kept: list[bool] = []
        self._empty: Any = np.zeros(0, dtype=bool)
        self.bases: dict[str, int] = {}
        self._coding: TermCoding | None = None
        self.names: list[str] = []
        self.terms: list[str] = []

    @property
    def coding(self) -> TermCoding:
        """As learnt from the first rows."""
        assert self._coding is not None
        return self._coding

    def gather(self, table: Table) -> Inputs:
        """Each factor's inputs on every row."""
        return {factor.label: factor.gather(table) for factor in self.factors.values()}

    def missing(self, inputs: Inputs, n_rows: int) -> dict[str, Bools]:
        """For each factor, the rows on which it has no value."""
        return {label: missing_rows(values, n_rows) for label, values in inputs.items()}

    def build(
        self, inputs: Inputs, rows: Ints, once_named: Callable[[], None] = lambda: None
    ) -> Floats:
        """(columns, rows): the regressors on complete rows, without the intercept.

        ``once_named`` is called when ``names`` are known, and nothing large has been built.
        """
        values = self._values(inputs, rows)
        if self._coding is None:
            self._coding = self._learn(values, len(rows))
        once_named()
        for factor in self.factors.values():
            if factor.has_knots and (outside := values[factor.label].undefined()).any():
                raise FormulaError(
                    f"{factor.label} has no value in {count(int(outside.sum()), 'row')}, which "
                    "it leaves outside its knots. Widen lower_bound= and upper_bound=."
                )
        columns = self._coding.matrix(values, len(rows))
        if not all(self._kept):
            if not len(self._empty):
                self._empty = ~columns.any(axis=1)
            columns = columns[self._kept]
        for name, column in zip(self.names, columns, strict=True):
            require_finite(column, name)
        return columns

    def unusable(self, inputs: Inputs, rows: Ints) -> dict[str, Bools]:
        """Which of some complete new rows have no regressors, each under its first reason."""
        found, lost = {UNSEEN: np.zeros(len(rows), dtype=bool)}, np.zeros(len(rows), dtype=bool)
        if not len(rows):
            return found
        values = self._values(inputs, rows)
        for factor in self.factors.values():
            value, coding = values[factor.label], self.coding.categorical.get(factor.label)
            unseen = factor.beyond_an_order(inputs[factor.label], rows)
            if coding is not None:
                unseen |= value.codes(coding.levels or ()) < 0
            found[UNSEEN] |= unseen & ~lost
            lost |= unseen
            if (undefined := value.undefined() & ~lost).any():
                problem = "outside the knots of" if factor.has_knots else "that is undefined for"
                found[f"a value {problem} {factor.label}"] = undefined
                lost |= undefined
        if self._empty.any() and not lost.all():  # a cell that was empty
            rest = {label: value.take(~lost) for label, value in values.items()}
            columns = self.coding.matrix(rest, int((~lost).sum()))
            found[UNSEEN][~lost] = columns[self._empty].any(axis=0)
        return found

    @property
    def relative(self) -> Bools:
        """The columns of terms whose coefficients are relative to a dummy that was omitted."""
        if all(self._kept):
            return np.zeros(len(self.names), dtype=bool)
        owners = [
            ":".join(t)
            for t, own in zip(self._terms, self.coding.columns, strict=True)
            for _ in own
        ]
        return np.isin(self.terms, np.array(owners)[~np.array(self._kept) & ~self._empty])

    def unseen(self, inputs: Inputs, rows: Ints) -> Bools:
        """The rows that are ``unusable`` for any reason."""
        return np.any(list(self.unusable(inputs, rows).values()), axis=0)

    def require_numbers(self, inputs: Inputs, rows: Ints) -> None:
        """Refuse labels in new rows where the first rows had numbers."""
        for factor in self.factors.values():
            if factor.plain_numbers(inputs[factor.label]) is None:
                factor.prepared(inputs[factor.label], rows)

    def select(self, option: str, wanted: Any) -> list[int]:
        """The columns that ``wanted`` names, by term or by column, in any spacing."""
        wanted = [wanted] if isinstance(wanted, str) else list(() if wanted is None else wanted)
        chosen: list[int] = []
        for name in wanted:
            keys = self._expanded.get(spelling(str(name)), [spelling(str(name))])
            columns = [
                j
                for j, names in enumerate(zip(self.names, self.terms, strict=True))
                if any(spelling(own) in keys for own in names)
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
            if any(self.terms[j] in self.offsets for j in columns):
                raise FormulaError(
                    f"{option} names {name!r}, whose coefficient is one for everybody. To estimate "
                    "it, take offset() off."
                )
            chosen += [j for j in columns if j not in chosen]
        return chosen

    def _offset(self, codes: Sequence[str], scope: Scope) -> str | None:
        """Add the term if it is an offset, and give its label. A caller's function comes first."""
        if len(codes) > 1 or scope.callers_function(OFFSET):
            return None
        if (inner := argument_of(OFFSET, codes[0], scope.columns)) is None:
            return None
        # Under a key of its own, so that an interaction with the same code is still refused.
        factor = self.factors[f"{OFFSET}: {inner}"] = Factor(f"I({inner})", scope)
        written = factor.label.removeprefix("I")
        factor.label = OFFSET + written
        self.offsets[factor.label] = written[1:-1]
        return factor.label

    def _labels(self, codes: Sequence[str], scope: Scope) -> list[str]:
        for code in codes:
            if code not in self.factors:
                self.factors[code] = Factor(code, scope)
        return list(dict.fromkeys(self.factors[code].label for code in codes))

    def _values(self, inputs: Inputs, rows: Ints) -> dict[str, Value]:
        return {f.label: f.value(inputs[f.label], rows) for f in self.factors.values()}

    def _learn(self, values: dict[str, Value], n_rows: int) -> TermCoding:
        for label in self.offsets:
            if values[label].labelled or values[label].width > 1:
                raise FormulaError(
                    f"{label} must give one number for each row, and not labels, True and False, "
                    "or several columns."
                )
        coding = TermCoding(self._terms, values, n_rows, intercept=self._intercept)
        references = coding.references()
        named = [f.label for f in self.factors.values() if f.bare or f.is_polynomial]
        for labels, names in zip(self._terms, coding.columns, strict=True):
            term = ":".join(labels)
            if not names:
                raise FormulaError(f"{term} has one level in the rows used. Remove it.")
            for label in set(labels).intersection(named):
                names = [_renamed(name, label, values[label].columns) for name in names]
            self._kept += [name not in self._omitted for name in names]
            names = [name for name in names if name not in self._omitted]
            self.names += names
            self.terms += [term] * len(names)
            if any(label in coding.categorical for label in labels):
                self.bases |= {name: sum(base in name for base in references) for name in names}
        return coding


def _renamed(name: str, label: str, columns: Sequence[Any]) -> str:
    """Replace patsy's numbering of a factor's columns by their own names."""
    if not columns:
        return name
    return re.sub(
        rf"{re.escape(label)}\[(\d+)\]", lambda found: f"{label}[{columns[int(found[1])]}]", name
    )


def spelling(name: str) -> tuple[str, ...]:
    """A term's name without its spacing, its Q("...") and the order of its factors."""
    return tuple(sorted("".join(without_spacing(name).split()).split(":")))
