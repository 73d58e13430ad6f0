"""All that the package uses of patsy. Some of it is internal to patsy, so it stands only here."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins
import patsy.contrasts
import patsy.desc
import patsy.parse_formula
import patsy.splines
import patsy.util

from grouppanel._caller import warn
from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.exceptions import DataWarning, FormulaError, GroupPanelError, OptionError
from grouppanel.formula.limits import require_few_columns, require_few_terms
from grouppanel.formula.syntax import without_spacing

# For each factor's label, its inputs by name.
Inputs = Mapping[str, Mapping[str, Any]]
Terms = list[tuple[str, ...]]

BUILT_INS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
stateful: Callable[[type], Any] = patsy.stateful_transform
_ARITHMETIC = "Outside I(), + - * / and ** join terms: put arithmetic inside, as in I(x / 100)."


def transform_class(function: Any) -> Any:
    """The class behind a transform that learns from the data, such as ``center``; else None."""
    return getattr(function, "__patsy_stateful_transform__", None)


class _BSpline(patsy.splines.BS):
    """NaN for a row outside the knots, where patsy would refuse every row."""

    def memorize_chunk(self, x: Any, df: Any = None, *arguments: Any, **options: Any) -> None:
        require_few_columns("The spline", df or 0, np.size(x), "Lower df.")
        super().memorize_chunk(x, df, *arguments, **options)

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
        low, high = self._all_knots[[0, -1]]
        basis = super().transform(np.clip(x, low, high), *arguments, **options)
        basis[np.ravel((x < low) | (x > high))] = np.nan
        return basis


def _limited(spline: Any) -> Any:
    class Limited(transform_class(spline)):  # type: ignore[misc]
        def memorize_chunk(self, x: Any, df: Any = None, *arguments: Any, **options: Any) -> None:
            require_few_columns("The spline", df or 0, np.size(x), "Lower df.")
            super().memorize_chunk(x, df, *arguments, **options)

    return stateful(Limited)


SPLINES = {"bs": stateful(_BSpline), "cr": _limited(patsy.cr), "cc": _limited(patsy.cc)}


@contextmanager
def _as_formula_error(subject: str = "the formula") -> Iterator[None]:
    """A formula runs the user's code, which may raise anything."""
    try:
        yield
    except Exception as error:
        cause = (error.__cause__ or error) if isinstance(error, patsy.PatsyError) else error
        if isinstance(cause, GroupPanelError):
            raise cause from None
        reason = str(cause)
        if not isinstance(cause, patsy.PatsyError):
            reason = f"{type(cause).__name__}: {reason}"
        elif re.search("numbers besides|intercept term cannot|requires a positive", reason):
            reason += "\n" + _ARITHMETIC
        raise FormulaError(f"Cannot evaluate {subject}. {reason}") from error


class _TermAlgebra(patsy.desc.Evaluator):
    """Refuses to expand a huge product, and notes in ``idle`` where an operator does nothing."""

    def __init__(self) -> None:
        super().__init__()
        for symbol in ("*", ":", "/", "-", "**"):
            self.add_op(symbol, 2, self._checked(symbol, self._evaluators[symbol, 2]))
        self._done: dict[int, Any] = {}
        self.idle: list[str] = []

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        if id(tree) not in self._done:
            self._done[id(tree)] = super().eval(tree, require_evalexpr)
        return self._done[id(tree)]

    def _checked(self, symbol: str, operate: Callable[..., Any]) -> Callable[..., Any]:
        def checked(evaluator: Any, tree: Any) -> Any:
            first, second = tree.args
            left = self.eval(first).terms
            if symbol == "**":
                power = second.token.extra if second.type in ("ONE", "NUMBER") else ""
                order = int(power) if power.isdigit() else 1
                require_few_terms(len(left), order)
                idle = len(left) == 1 and order > 1
            elif second.type in ("ZERO", "ONE"):
                idle = False
            else:
                right = self.eval(second).terms
                if symbol in "*:":
                    require_few_terms(len(left) * len(right))
                same = len(left) == 1 and left == right
                idle = bool(right) and set(left).isdisjoint(right) if symbol == "-" else same
            result = operate(evaluator, tree)
            if idle:
                self.idle.append(_idle_message(symbol, first, second))
            return result

        return checked


def _idle_message(symbol: str, first: Any, second: Any) -> str:
    def text(node: Any) -> str:
        if not node.args:
            return str(node.token.extra)
        return f"({f' {node.type} '.join(map(text, node.args))})"

    if symbol == "-":
        last = text(first.args[-1] if first.type in ("+", "-") else first)
        problem = f"'- {text(second)}' takes a term out of the formula, and there is none to take"
        meant = f"subtract, write I({last} - {text(second)})"
        if re.search(r"\b(lag|lead)\(.*(:|range\(|\[)", last):
            meant = "leave out one of several lags, list the others, as in lag(x, [-2, 0, 1])"
    else:
        problem = (
            f"{text(first)}{symbol}{text(second)} interacts a term with itself, which leaves "
            f"{text(first)} and drops the power"
        )
        power = text(second) if symbol == "**" else "2"
        meant = f"keep it, write I({text(first).replace(' : ', ' * ')}**{power})"
    return f"{problem}. To {meant}."


def parse(formula: str) -> tuple[Terms, Terms]:
    """The terms on each side, as the codes of their factors. The intercept has none."""
    algebra = _TermAlgebra()
    with _as_formula_error():
        tree = patsy.parse_formula.parse_formula(formula)
        parsed = algebra.eval(tree, require_evalexpr=False)
    for message in algebra.idle:
        warn(message, DataWarning)
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return left, right


def factor_label(code: str) -> str:
    """A factor's code in patsy's spacing, as the names of coefficients have it."""
    with _as_formula_error(code):
        return str(patsy.EvalFactor(code).name())


def linear_restrictions(r_matrix: Any, names: list[str]) -> tuple[Floats, Floats]:
    """R and q of R b = q, from any of the forms that statsmodels takes, in any spacing."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        # Names that differ only in their spacing must be spelt exactly.
        short = np.array([without_spacing(name) for name in names], dtype=object)
        _, same, counts = np.unique(short, return_inverse=True, return_counts=True)
        loose = [name if counts[same[j]] == 1 else f"\0{j}" for j, name in enumerate(short)]
        try:
            constraint = patsy.DesignInfo(loose).linear_constraint(_respelt(r_matrix))
        except (patsy.PatsyError, ValueError):
            raise OptionError(
                f"Cannot read the restrictions. The coefficients are {listing(names, 12)}.\n{error}"
            ) from error
    return constraint.coefs, constraint.constants[:, 0]


def _respelt(restriction: Any) -> Any:
    if isinstance(restriction, list):
        return [_respelt(part) for part in restriction]
    if isinstance(restriction, Mapping):
        respelt = {_respelt(name): value for name, value in restriction.items()}
        return respelt if len(respelt) == len(restriction) else restriction
    return without_spacing(restriction) if isinstance(restriction, str) else restriction


class LearntCode:
    """Python code whose stateful transforms have seen some inputs, and keep what they learnt."""

    def __init__(
        self, label: str, code: str, namespace: Mapping[str, Any], inputs: Mapping[str, Any]
    ) -> None:
        self._label = label
        self._state: dict[str, Any] = {}
        with _as_formula_error(label), np.errstate(all="ignore"):
            self._factor = factor = patsy.EvalFactor(code, patsy.Origin(label, 0, len(label)))
            environment = patsy.EvalEnvironment([namespace])
            for which in range(factor.memorize_passes_needed(self._state, environment)):
                factor.memorize_chunk(self._state, which, inputs)
                factor.memorize_finish(self._state, which)

    @property
    def learns(self) -> bool:
        """Whether it holds anything of the data."""
        return bool(self._state["transforms"])

    def __call__(self, inputs: Mapping[str, Any]) -> tuple[Any, "Coding | None"]:
        """Its value, which for C(x) is the labels; and what C() was told."""
        # Values that are not finite are reported by name afterwards.
        with _as_formula_error(self._label), np.errstate(all="ignore"):
            value = self._factor.eval(self._state, inputs)
            if not isinstance(value, type(patsy.builtins.C([]))):
                return value, None
            levels = None if value.levels is None else tuple(value.levels)
            return value.data, Coding(value.contrast, levels)


@dataclass(frozen=True)
class Coding:
    """The contrast and the levels of a categorical factor; None where they are not given."""

    contrast: Any = None
    levels: tuple[Any, ...] | None = None

    def bases(self, label: str) -> dict[Any, str]:
        """The levels that have no column, with the name that one would have."""
        assert self.levels is not None
        levels, default = self.levels, patsy.Treatment
        with _as_formula_error(label):
            coded = patsy.contrasts.code_contrast_matrix(False, levels, self.contrast, default)
            bases = [levels[j] for j in np.flatnonzero(~coded.matrix.any(axis=1))]
        names = default().code_with_intercept(bases).column_suffixes
        return {level: label + name for level, name in zip(bases, names, strict=True)}


def sorted_levels(levels: Iterable[Any]) -> tuple[Any, ...]:
    """In patsy's order, which also sorts numbers beside text."""
    return tuple(sorted(levels, key=patsy.util.SortAnythingKey))


# The factors of some columns, each with its contrast matrix or, if it is numeric, None.
Product = list[tuple[str, Floats | None]]


def code_terms(
    terms: Sequence[Sequence[str]], factors: Mapping[str, int | Coding], *, intercept: bool
) -> list[tuple[list[str], list[Product]]]:
    """For each term, the names of its columns and the products that make them.

    ``factors`` has the width of each numeric factor and the coding of each categorical one. patsy
    sees one invented row, since it copies numbers several times and codes labels one by one.
    """
    row = {
        label: patsy.builtins.C(np.zeros(1), kind.contrast, kind.levels)
        if isinstance(kind, Coding)
        else np.zeros((1, kind))
        for label, kind in factors.items()
    }
    ours = [patsy.Term([patsy.LookupFactor(label) for label in term]) for term in terms]
    with _as_formula_error():
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT] * intercept + ours], lambda: iter([row]), patsy.EvalEnvironment([{}])
        )

    def product(subterm: Any) -> Product:
        contrasts = {factor: coded.matrix for factor, coded in subterm.contrast_matrices.items()}
        return [(factor.name(), contrasts.get(factor)) for factor in subterm.factors]

    # patsy puts categories first; the user's order decides how the groups are numbered.
    names, slices = info.column_names, info.term_slices
    return [(names[slices[term]], list(map(product, info.term_codings[term]))) for term in ours]
