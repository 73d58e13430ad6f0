"""The arguments of a midas() call, and where in a formula it may stand."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from grouppanel._checks import count, flag, integer, keywords, one_of
from grouppanel.exceptions import FormulaError, OptionError
from grouppanel.formula.expression import Scope
from grouppanel.formula.patsy_adapter import factor_label
from grouppanel.formula.terms import ParsedFormula, spelling

CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
ADJUSTMENTS = {"stl": "STL", "robust-stl": "robust STL"}
_SEARCHED = range(5)  # degrees and harmonics that select= tries; our choice
_DEFAULTS = {
    "degree": None,
    "harmonics": None,
    "select": None,
    "smooth": False,
    "lags": None,
    "horizon": 0,
    "normalize": True,
    "seasonal": None,
    "period": None,
    "max_missing": 0.25,  # our choice
}


@dataclass(frozen=True)
class TermOptions:
    """Checked arguments. ``smoothing`` is None if it is to be chosen, or ``smooth`` is False."""

    degrees: tuple[int, ...] | None
    harmonics: tuple[int, ...] | None
    select: str | None
    smooth: bool
    smoothing: float | None
    lags: range | None
    horizon: int
    normalize: bool
    seasonal: str | None
    period: int | None
    max_missing: float

    @classmethod
    def of(cls, call: ast.Call, scope: Scope) -> "TermOptions":
        if len(call.args) != 1 or any(keyword.arg is None for keyword in call.keywords):
            raise FormulaError(
                f"Cannot read {ast.unparse(call)}: give one series, and the options by name, as in "
                "midas(x, degree=1, harmonics=2)."
            )
        values = {keyword.arg: scope.constant(keyword.value) for keyword in call.keywords}
        given: dict[str, Any] = {**_DEFAULTS, **keywords("midas()", values, _DEFAULTS, "it")}
        smooth, smoothing = _smoothing(given["smooth"])
        select = None if given["select"] is None else one_of("select", given["select"], CRITERIA)
        sizes = [_sizes(name, given[name], select) for name in ("degree", "harmonics")]
        if smooth and any(sizes):
            raise OptionError("smooth= leaves every weight free, so remove degree= and harmonics=.")
        if smoothing is not None and select:
            raise OptionError("select= chooses the smoothing, but smooth= gives it. Remove one.")
        seasonal = given["seasonal"]
        seasonal = None if seasonal is None else one_of("seasonal", seasonal, ADJUSTMENTS)
        if given["period"] is not None and not seasonal:
            raise OptionError("period= is the length of the seasonal cycle: add seasonal='stl'.")
        share = given["max_missing"]
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) < 1:
            raise OptionError(f"max_missing must be a share from 0 to below 1, not {share!r}.")
        return cls(
            sizes[0],
            sizes[1],
            select or ("aicc" if smooth and smoothing is None else None),
            smooth,
            smoothing,
            _lags(given["lags"]),
            integer("horizon", given["horizon"], 0),
            flag("normalize", given["normalize"]),
            seasonal,
            None if given["period"] is None else integer("period", given["period"], 2),
            float(share),
        )

    def candidates(
        self, default: tuple[int, int], shortest: int, code: str
    ) -> list[tuple[int, int]]:
        """The (degree, harmonics) to consider for windows of at least ``shortest``."""
        if self.smooth:
            if shortest < 3:
                raise OptionError(f"{code} needs at least 3 observations in a period to smooth.")
            return [(1, 0)]
        searched = (_SEARCHED, _SEARCHED) if self.select else [range(n + 1) for n in default]
        pairs = [(d, k) for d in self.degrees or searched[0] for k in self.harmonics or searched[1]]
        possible = [(d, k) for d, k in pairs if d + 2 * k + 1 <= shortest]
        if not possible:
            d, k = min(pairs)
            raise OptionError(
                f"{code} has {d + 2 * k + 1} basis functions (degree + 2 * harmonics + 1), but a "
                f"window has as few as {count(shortest, 'observation')}. Lower degree= or "
                "harmonics=, or lengthen the window with lags=."
            )
        # A default that does not fit, as for months in a quarter, gives up its harmonics first.
        return possible if self.select else [max(possible)]


def midas_labels(formula: Any) -> list[str]:
    """The names of the formula's midas terms, each of which must stand by itself."""
    parsed = ParsedFormula.of(formula)
    if _count_calls(parsed.outcome):
        raise FormulaError("The outcome cannot be a midas() term.")
    labels = []
    for codes in parsed.terms:
        calls = sum(map(_count_calls, codes))
        if calls and (calls > 1 or len(codes) > 1 or not _is_call(_tree(codes[0]))):
            raise FormulaError(
                f"midas() must be a term by itself, unlike in {':'.join(codes)}. Transform or "
                "multiply the series inside it, as in midas(100 * x * z); for earlier periods "
                "write midas(x, horizon=1)."
            )
        labels += [factor_label(codes[0])] * bool(calls)
    if not labels:
        raise FormulaError(
            f"The formula has no midas() term: {formula!r}. Write the high-frequency series as "
            "in 'y ~ z + midas(x)'."
        )
    return labels


def short_labels(labels: Iterable[str]) -> dict[str, str]:
    """Each label without its options, where that still tells the terms apart."""
    short = {}
    for label in labels:
        call = _tree(label)
        named = isinstance(call, ast.Call) and call.args
        short[label] = f"midas({ast.unparse(call.args[0])})" if named else label  # type: ignore
    names = list(short.values())
    return {label: name if names.count(name) == 1 else label for label, name in short.items()}


def full_name(name: Any, labels: Iterable[str]) -> Any:
    """``name``, with a short form of a midas term spelt out: 'midas(x)[sum]', or just 'midas'."""
    short = short_labels(labels)
    text, bracket, column = str(name).rpartition("[")
    if not str(name).endswith("]"):
        text, bracket, column = str(name), "", ""
    for label, brief in short.items():
        if spelling(text) in (spelling(label), spelling(brief), ("midas",) * (len(short) == 1)):
            return label + bracket + column
    return name


def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:  # reported with its remedy when the term is evaluated
        return ast.Constant(None)


def _is_call(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "midas"


def _count_calls(code: str) -> int:
    return sum(map(_is_call, ast.walk(_tree(code))))


def _smoothing(value: Any) -> tuple[bool, float | None]:
    if isinstance(value, bool | np.bool_):
        return bool(value), None
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise OptionError(f"smooth must be True, False or a positive number, not {value!r}.")
    return True, float(value)


def _sizes(name: str, value: Any, select: str | None) -> tuple[int, ...] | None:
    if value is None:
        return None
    several = isinstance(value, range | list | tuple) and len(value) > 0
    if (several and not select) or (isinstance(value, str) and value.lower() in CRITERIA):
        raise OptionError(f"To choose {name} from the data, write select='aic', 'aicc' or 'bic'.")
    return tuple(sorted({integer(name, size, 0) for size in (value if several else [value])}))


def _lags(value: Any) -> range | None:
    if not isinstance(value, range):
        return None if value is None else range(integer("lags", value, 1))
    if value.step != 1 or value.start < 0 or not len(value):
        raise OptionError(f"lags must be a number, or a range such as range(4, 17), not {value}.")
    return value
