"""All that the package uses of patsy. Some of it is internal to patsy, so it stands only here."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import patsy
import patsy.builtins
import patsy.contrasts

from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.exceptions import FormulaError, GroupPanelError, OptionError

# For each factor's label, its inputs by name.
Inputs = Mapping[str, Mapping[str, Any]]
Terms = list[tuple[str, ...]]

GIVEN = "_given"  # the name of an input that is taken for the factor's value
BUILT_IN_NAMES = tuple(patsy.builtins.__all__)
_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


class _Remembered:
    """A patsy transform that keeps a summary such as ``x.mean()`` as it was in the fit."""

    def memorize_chunk(self, value: Any) -> None:
        self.value = value

    def memorize_finish(self) -> None:
        pass

    def transform(self, value: Any) -> Any:
        return value if np.ndim(value) else self.value


_ALWAYS_DEFINED = {
    "np": np,
    "_remembered": patsy.stateful_transform(_Remembered),
    "_patsy_C": patsy.builtins.C,
    "_patsy_I": patsy.builtins.I,
}


@contextmanager
def _as_formula_error() -> Iterator[None]:
    try:
        yield
    except patsy.PatsyError as error:
        if isinstance(error.__cause__, GroupPanelError):
            raise error.__cause__ from None
        raise FormulaError(f"Cannot evaluate the formula. {error}") from error


def parse(formula: str) -> tuple[Terms, Terms]:
    """The terms on each side, as the codes of their factors. The intercept has none."""
    with _as_formula_error():
        parsed = patsy.ModelDesc.from_formula(formula)
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return left, right


def factor_label(code: str) -> str:
    """A factor's code in patsy's spacing, as the names of coefficients have it."""
    return str(patsy.EvalFactor(code).name())


def linear_restrictions(r_matrix: Any, names: list[str]) -> tuple[Floats, Floats]:
    """R and q of R b = q, from any of the forms that statsmodels takes."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise OptionError(
            f"Cannot read the restrictions. The coefficients are {listing(names, 12)}.\n{error}"
        ) from error
    return constraint.coefs, constraint.constants[:, 0]


class PreparedFactor(patsy.EvalFactor):
    """A factor that has its own namespace and inputs, and keeps the label that the user wrote."""

    __slots__ = ["bare", "environment", "label"]

    def __init__(self, label: str, code: ast.expr, namespace: Mapping[str, Any]) -> None:
        super().__init__(ast.unparse(code), patsy.Origin(label, 0, len(label)))
        self.label, self.bare = label, isinstance(code, ast.Name)
        self.environment = patsy.EvalEnvironment([namespace, _ALWAYS_DEFINED])

    def learn(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The state of its transforms after they have seen these inputs."""
        state: dict[str, Any] = {}
        with _as_formula_error():
            for which in range(self.memorize_passes_needed(state, None)):
                self.memorize_chunk(state, which, {self.label: inputs})
                self.memorize_finish(state, which)
        return state

    @staticmethod
    def learns(state: dict[str, Any]) -> bool:
        """Whether that state holds anything of the data."""
        return bool(state["transforms"])

    def values(self, state: dict[str, Any], inputs: Mapping[str, Any]) -> Any:
        """Its value, which for C(x) is the labels."""
        with _as_formula_error():
            value = self.eval(state, {self.label: inputs})
        return value.data if hasattr(value, "contrast") else value

    def name(self) -> str:
        return self.label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PreparedFactor) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)

    def memorize_passes_needed(self, state: dict[str, Any], eval_env: Any) -> int:
        return super().memorize_passes_needed(state, self.environment)

    def memorize_chunk(self, state: dict[str, Any], which_pass: int, data: Any) -> None:
        super().memorize_chunk(state, which_pass, data[self.label])

    def eval(self, memorize_state: dict[str, Any], data: Any) -> Any:
        if GIVEN in data[self.label]:
            return data[self.label][GIVEN]
        with np.errstate(all="ignore"):  # non-finite values are reported by name afterwards
            value = super().eval(memorize_state, data[self.label])
        return (
            value.astype(float)
            if self.bare and getattr(value, "dtype", None) == np.dtype(bool)
            else value
        )


class TermCoding:
    """How some terms become columns, as learnt from the first rows.

    Attributes
    ----------
    columns
        For each term, the names of its columns.
    """

    def __init__(
        self, terms: Sequence[Sequence[PreparedFactor]], data: Inputs, *, intercept: bool
    ) -> None:
        ours = [patsy.Term(factors) for factors in terms]
        with _as_formula_error():
            self._info = info = patsy.design_matrix_builders(
                [[patsy.INTERCEPT] * intercept + ours],
                lambda: iter([data]),
                patsy.EvalEnvironment([{}]),
                _KEEP_ALL_ROWS,
            )[0]
        # patsy puts categories first; the user's order decides how the groups are numbered.
        slices = [info.term_slices[term] for term in ours]
        self.columns: list[list[str]] = [info.column_names[where] for where in slices]
        self._order = [j for where in slices for j in range(where.start, where.stop)]

    def matrix(self, data: Inputs) -> Floats:
        """(columns, rows), without the intercept."""
        with _as_formula_error():
            matrix = patsy.build_design_matrices([self._info], data, NA_action=_KEEP_ALL_ROWS)[0]
        return np.ascontiguousarray(np.asarray(matrix).T[self._order])

    def references(self, data: Inputs) -> list[str]:
        """How the name of a column would show the base level of each categorical factor."""
        found = []
        for factor, state, levels in self.categories():
            contrast = getattr(factor.eval(state, data), "contrast", None)
            coding = patsy.contrasts.code_contrast_matrix(False, levels, contrast, patsy.Treatment)
            names = patsy.Treatment().code_with_intercept(levels).column_suffixes
            found += [factor.label + names[j] for j in np.flatnonzero(~coding.matrix.any(axis=1))]
        return found

    def categories(self) -> list[tuple[PreparedFactor, dict[str, Any], Sequence[Any]]]:
        """Each categorical factor, with its state and its levels."""
        infos = self._info.factor_infos.items()
        return [(f, info.state, info.categories) for f, info in infos if info.type == "categorical"]

    def states(self) -> dict[str, dict[str, Any]]:
        """What each factor has learnt, by its label."""
        return {factor.label: info.state for factor, info in self._info.factor_infos.items()}
