"""The functions that a formula knows besides patsy's: R's, and those that must remember the fit.

A stateful transform is shown the fitted rows in ``memorize_chunk``, and any rows in ``transform``.
"""

import inspect
from collections.abc import Callable
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import integer
from grouppanel.exceptions import FormulaError
from grouppanel.formula.limits import require_few_columns
from grouppanel.formula.patsy_adapter import BUILT_INS, SPLINES, stateful


class _Transform:
    def memorize_finish(self) -> None:
        pass


class _Remembered(_Transform):
    """A summary such as ``x.mean()`` or ``x.quantile([0.1, 0.9])``, as it was in the fit."""

    def memorize_chunk(self, value: Any, n_rows: int) -> None:
        self.value, self.by_row = value, np.shape(value)[:1] == (n_rows,)

    def transform(self, value: Any, n_rows: int) -> Any:
        return value if self.by_row else self.value


class _Polynomial(_Transform):
    """R's poly(): orthonormal on the fitted rows, by the recurrence

    b_(k+1) p_(k+1) = (x - a_k) p_k - b_k p_(k-1), with a_k = sum x p_k^2 and p_0 constant.
    """

    def memorize_chunk(self, x: Any, degree: Any = 1, raw: bool = False) -> None:
        if np.ndim(degree) or np.ndim(x) != 1:
            raise FormulaError("poly() takes one variable and its degree, as in poly(x, 2).")
        x, degree = np.asarray(x, dtype=float), integer("The degree of poly()", degree, 1)
        require_few_columns("poly()", degree, len(x), "Lower the degree.")
        if raw:
            return
        if degree >= (distinct := len(pd.unique(x))):
            raise FormulaError(
                f"poly() of degree {degree} needs more distinct values than that, and the "
                f"variable has {distinct}."
            )
        self.origin, self.centres, self.norms = x.mean(), [], [np.sqrt(len(x))]
        x, before, now = x - self.origin, np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        for _ in range(degree):
            self.centres.append(x @ now**2)
            after = (x - self.centres[-1]) * now - self.norms[-1] * before
            self.norms.append(np.linalg.norm(after))
            before, now = now, after / self.norms[-1]

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> pd.DataFrame:
        index, x = getattr(x, "index", None), np.asarray(x, dtype=float)
        if raw:
            return pd.DataFrame({k: x**k for k in range(1, degree + 1)}, index)
        x, before, now = x - self.origin, np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        columns = {}
        for k, centre in enumerate(self.centres):
            before, now = now, ((x - centre) * now - self.norms[k] * before) / self.norms[k + 1]
            columns[k + 1] = now
        return pd.DataFrame(columns, index)


def _binned(function: Callable[..., Any]) -> Any:
    """``pd.cut`` or ``pd.qcut``, keeping the edges that it chose."""

    class Binned(_Transform):
        def memorize_chunk(self, *arguments: Any, **options: Any) -> None:
            given = inspect.signature(function).bind(*arguments, **options).arguments
            bins, self.edges = given.get("bins", given.get("q")), None
            if isinstance(bins, Integral):
                require_few_columns(f"{function.__name__}()", int(bins), 1, "Use fewer bins.")
            elif function is pd.cut:  # the edges are given
                return
            if not given.get("retbins"):
                values, self.edges = function(**{**given, "retbins": True})
                self.dtype, self.right = values.dtype, given.get("right", True)

        def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
            if self.edges is None:
                return function(x, *arguments, **options)
            codes = pd.Series(pd.cut(x, self.edges, self.right, False, include_lowest=True))
            if not isinstance(self.dtype, pd.CategoricalDtype):
                return codes
            if not self.dtype.ordered:  # its labels may repeat, so the codes are not theirs
                given = inspect.signature(function).bind(x, *arguments, **options).arguments
                return pd.cut(**{**given, "bins": self.edges})
            bins = pd.Categorical.from_codes(codes.fillna(-1).astype(int), dtype=self.dtype)
            return pd.Series(bins, codes.index)

    return stateful(Binned)


class _ZScore(_Transform):
    def memorize_chunk(self, a: Any, axis: Any = 0, ddof: int = 0, nan_policy: Any = None) -> None:
        self.mean, self.sd = np.mean(a, axis=axis), np.std(a, axis=axis, ddof=ddof)

    def transform(self, a: Any, *arguments: Any, **options: Any) -> Any:
        return (a - self.mean) / self.sd


class _Caret(_Transform):
    """a ^ b where b is no literal number: exclusive or between booleans, and otherwise a power."""

    def memorize_chunk(self, a: Any, b: Any) -> None:
        self.logical = all(np.asarray(side).dtype == bool for side in (a, b))
        if not self.logical and all(np.ndim(x) and np.isin(x, (0, 1)).all() for x in (a, b)):
            raise FormulaError(
                "^ between variables that are 0 or 1 could be a power or an exclusive or. Write "
                "** for the first, and != for the second."
            )

    def transform(self, a: Any, b: Any) -> Any:
        return a ^ b if self.logical else (a if np.ndim(b) == np.ndim(a) == 0 else 1.0 * a) ** b


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _factor(x: Any, levels: Any = None) -> Any:
    return BUILT_INS["C"](x, levels=levels)


def _relevel(x: Any, ref: Any) -> Any:
    return BUILT_INS["C"](x, BUILT_INS["Treatment"](ref))


def _through(first: Any, last: Any) -> range:
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


# Each value depends on its own row alone, given what the transform has learnt.
ROW_WISE: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "sqrt", "log2", "log10", "log1p", "expm1")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "floor", "sign")},
    "log": _log,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "factor": _factor,
    "relevel": _relevel,
    "poly": stateful(_Polynomial),
    "_caret": stateful(_Caret),
    **SPLINES,
}
FUNCTIONS: dict[str, Any] = {
    **BUILT_INS,
    **ROW_WISE,
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1),
    "c": lambda *values: list(values),
    "_through": _through,
}
CONSTANTS = {"np": np, "TRUE": True, "FALSE": False}
REMEMBERED = stateful(_Remembered)
_ZSCORE = stateful(_ZScore)
_REPLACED = [
    *((function, _binned(function)) for function in (pd.cut, pd.qcut)),
    *((BUILT_INS[name], spline) for name, spline in SPLINES.items()),
]


def remembering(function: Any) -> Any:
    """The version of a library's function that keeps what it learns; else the function."""
    if getattr(function, "__name__", None) == "zscore":
        return _ZSCORE if str(function.__module__).startswith("scipy.") else function
    return next((ours for theirs, ours in _REPLACED if function is theirs), function)
