"""Functions of the coefficients, with errors by the delta method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing, suggestion
from grouppanel._typing import Bools, Floats
from grouppanel.exceptions import IdentificationError, IdentificationWarning, OptionError
from grouppanel.results import intervals
from grouppanel.text.document import coefficient_cells

Function = Callable[[pd.Series], Any]

# Numerical. A step in standard errors has no units, and the floor keeps it clear of rounding.
_STEP_IN_ERRORS, _LEAST_RELATIVE_STEP = 1e-4, 1e-7
# Slopes on the two sides of the estimate may differ by this share, or by rounding of the value.
_KINK, _ROUNDING = 0.1, 1e-9


class NonlinearResults:
    """What ``results.nonlinear(function)`` returns.

    Attributes
    ----------
    params : pandas.Series
        The function at the estimates.
    df_inference : float
        That of the results: infinite for the normal distribution.
    """

    bse, tvalues = property(intervals.bse), property(intervals.tvalues)
    pvalues, conf_int, tidy = property(intervals.pvalues), intervals.conf_int, intervals.tidy

    def __init__(self, params: pd.Series, cov: Floats, df_inference: float, note: str) -> None:
        self.params, self.df_inference = params, df_inference
        self._cov, self._note, self._terms = cov, note, pd.DataFrame(index=params.index)

    def __repr__(self) -> str:
        table = self.tidy().assign(term=self.params.index)
        cells = coefficient_cells(table, bool(np.isfinite(self.df_inference)), 0.05)
        return f"{cells.to_string()}\n{self._note}"

    def cov_params(self) -> pd.DataFrame:
        """J V J', with J the function's derivatives and V the coefficients' covariance.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(self._cov.copy(), self.params.index, self.params.index)


def delta_method(
    function: Function, params: pd.Series, cov: pd.DataFrame
) -> tuple[pd.Series, Floats, Bools]:
    """f(b), J V J' and the coefficients that enter, with J by central differences."""
    values, point = _evaluate(function, params), params.to_numpy()
    errors = np.nan_to_num(np.sqrt(np.diag(cov).clip(0)))
    steps = np.maximum(_STEP_IN_ERRORS * errors, _LEAST_RELATIVE_STEP * np.abs(point))
    steps[steps == 0] = _LEAST_RELATIVE_STEP
    known, centre = np.isfinite(values.to_numpy()), values.to_numpy()
    if not known.all() and not params.hasnans:
        raise IdentificationError(
            f"The function is not finite at the estimates, in {listing(values.index[~known])}."
        )

    def slope(j: int, step: float) -> Floats:
        moved = point.copy()
        moved[j] += step
        there = _evaluate(function, pd.Series(moved, params.index)).to_numpy()
        if there.shape != centre.shape:
            raise OptionError("The function must always return the same number of values.")
        return (there[known] - centre[known]) / (moved[j] - point[j])

    forward, backward = np.zeros((2, len(values), len(point)))
    for j in np.flatnonzero(~np.isnan(point)).tolist():
        forward[known, j], backward[known, j] = slope(j, steps[j]), slope(j, -steps[j])
    jacobian = (forward + backward) / 2
    allowed = _KINK * (np.abs(jacobian) @ errors) + _ROUNDING * np.abs(centre)
    kinks = np.abs(forward - backward) @ errors > allowed
    if (rough := kinks | ~np.isfinite(jacobian).all(axis=1)).any():
        raise IdentificationError(
            f"The function is not smooth at the estimates, in {listing(values.index[rough])}: it "
            "has a jump, a kink, a pole or no slope there, so the delta method does not apply."
        )
    matrix = jacobian @ cov.fillna(0).to_numpy() @ jacobian.T
    known &= ~jacobian[:, np.isnan(np.diag(cov))].any(axis=1)
    if not known.all():
        warn(
            f"{listing(values.index[~known])}: no standard error, since the function is undefined "
            "or uses a coefficient or an error that is NaN.",
            IdentificationWarning,
        )
    return (
        values,
        np.where(known & known[:, None], matrix, np.nan),
        np.asarray(jacobian.any(axis=0)),
    )


def for_each_group(function: Function, terms: pd.DataFrame) -> Function:
    """A function of all coefficients that hands ``function`` each group's, by their plain names."""
    if "block" in terms and terms["block"].nunique() > 1:
        raise OptionError(
            "by_group=True needs one set of groups, and each block has its own. Name the "
            "coefficients in full, as in b['x[G1]']."
        )
    common = terms["group"].isna().to_numpy()
    groups = terms["group"].fillna(0).to_numpy(dtype=int)
    own = {g: np.flatnonzero(common | (groups == g)) for g in range(1, max(groups.max(), 1) + 1)}
    names = {g: pd.Index(terms["term"].to_numpy()[where]) for g, where in own.items()}

    def stacked(params: pd.Series) -> pd.Series:
        parts = {
            g: _evaluate(function, pd.Series(params.to_numpy()[where], names[g]))
            for g, where in own.items()
        }
        labels = [f"{name}[G{g}]" for g, part in parts.items() for name in part.index]
        return pd.Series(np.concatenate(list(parts.values())), labels)

    return stacked


def _evaluate(function: Function, params: pd.Series) -> pd.Series:
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported by name
            result = function(params.copy())
    except KeyError as error:
        name = error.args[0] if error.args else None
        hint = suggestion(name, params.index)
        if f"{name}[G1]" in params.index:
            hint = " With by_group=True it gets each group's, under their plain names."
        raise OptionError(
            f"The function asks for {name!r}, but the coefficients are "
            f"{listing(params.index, 12)}.{hint}"
        ) from error
    names = list(result.keys()) if isinstance(result, Mapping | pd.Series) else None
    try:
        values = np.asarray(list(result.values()) if isinstance(result, Mapping) else result)
    except ValueError:  # parts of unequal length
        values = np.zeros(0)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise OptionError(
            "The function must return a number, or a list, Series or dict of numbers, not "
            f"{type(result).__name__}: {str(result)[:60]}"
        )
    return pd.Series(np.atleast_1d(values), names if values.ndim else ["value"], dtype=float)
