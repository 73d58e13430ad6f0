"""A coefficient that the formula lets change over time, as a curve for each group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing, suggestion
from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import IdentificationWarning, OptionError
from grouppanel.fit import Fit
from grouppanel.formula.factor import Factor
from grouppanel.formula.terms import spelling
from grouppanel.inference.wald import critical_value
from grouppanel.report.labels import Labels
from grouppanel.report.plots import curves as plots
from grouppanel.report.plots.canvas import percent
from grouppanel.sample.reader import INTERCEPT, PanelData

_RECIPE = "bs(trend(), df=4, include_intercept=True):x"
_TOLERANCE = 1e-6  # numerical, relative to the size of a column


def time_varying(self: Any, term: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
    """A regressor's coefficient in each period, where the formula lets it vary.

    For ``bs(trend(), df=4, include_intercept=True):x`` it is sum_j B_j(t) b_j. Any functions
    of ``trend()`` or of the time column will do, as in ``x + x:trend()``.

    Parameters
    ----------
    term : str, optional
        The regressor, or "Intercept" for the terms in time alone. Not needed if only one
        regressor varies.
    alpha : float
        0.05 gives pointwise 95% intervals.

    Returns
    -------
    pandas.DataFrame
        Indexed by group and time, with the columns ``estimate``, ``std_error``, ``conf_low``
        and ``conf_high``. The regressor is in ``attrs["term"]``.
    """
    name, basis = basis_over_time(self._fit, term)
    rows = self._terms.reset_index(drop=True)
    rows = rows[rows["term"].isin(basis.columns)]
    if "block" in rows and rows["block"].nunique() > 1:
        raise OptionError(f"The terms of {name} are in several blocks. Put them in one.")
    params, cov, curves = self.params.to_numpy(), self.cov_params().to_numpy(), {}
    for group in sorted(rows["group"].dropna().unique()) or self._fit.numbers.unique("group"):
        own = rows[rows["group"].fillna(group) == group]
        weights, where = basis[own["term"]].to_numpy(), own.index.to_numpy()
        own_cov, used = cov[np.ix_(where, where)], weights != 0
        estimate = np.where(used, weights * params[where], 0).sum(axis=1)
        variance = ((weights @ np.nan_to_num(own_cov)) * weights).sum(axis=1)
        variance[(used & np.isnan(np.diag(own_cov))).any(axis=1)] = np.nan
        error = np.sqrt(variance.clip(0))
        margin = critical_value(alpha, self._fit.covariance.df_of(where)) * error
        limits = {"conf_low": estimate - margin, "conf_high": estimate + margin}
        columns = {"estimate": estimate, "std_error": error, **limits}
        curves[int(group)] = pd.DataFrame(columns, basis.index)
    table = pd.concat(curves, names=["group"])
    table.attrs["term"] = name
    return table


def plot_time_varying(
    self: Any,
    term: str | None = None,
    *,
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Any = None,
) -> Any:
    """Plot each group's curve from ``time_varying``, with its pointwise band.

    Parameters
    ----------
    term, alpha
        As for ``time_varying``.
    labels : dict, optional
        What to show for a name, as in ``plot_entities``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = self.time_varying(term, alpha=alpha)
    names, title = (
        Labels(labels),
        f"Pointwise {percent(alpha)} bands, {self._treatment_of_groups}",
    )
    return plots.time_varying(table, names.of_every_block(self._fit), names, title, ax)


def basis_over_time(fit: Fit, term: Any) -> tuple[str, pd.DataFrame]:
    """The regressor x, and period by column the f_j(t) of its columns f_j(t) x_it."""
    if fit.sample.data is None:
        raise OptionError("Published estimates have no periods, so no coefficient varies in time.")
    data, rows = fit.data, fit.panel.rows
    matrix, inputs = data.matrix, data.matrix.gather(data.table)
    factors = {factor.label: factor for factor in matrix.factors.values()}
    clocks = {"trend()", data.index.times.name}
    of_time = {
        label
        for label, values in inputs.items()
        if values and all(getattr(value, "name", None) in clocks for value in values.values())
    } - set(matrix.offsets)
    held = [
        {label for label in factors if set(spelling(label)) <= set(spelling(name))}
        for name in matrix.terms
    ]
    name = _regressor(term, held, of_time)
    others = set() if name == INTERCEPT else {name}
    columns = [j for j, own in enumerate(held) if own - of_time == others]
    interacting = [t for t, own in zip(matrix.terms, held, strict=True) if own - of_time > others]
    if others and interacting:
        raise OptionError(
            f"The coefficient of {name} depends on more than time, through {interacting[0]}. Use "
            "nonlinear() for its value at chosen levels."
        )
    if set(columns) & set(data.columns["individual"]):
        raise OptionError(f"A term of {name} is in individual=, so groups have no curve for it.")

    x = _values(factors[name], inputs[name], data)[rows] if others else np.ones(len(rows))
    periods, values = _per_period(matrix.build(inputs, rows)[columns], x, data.index.time[rows])
    if values is None:
        raise OptionError(
            f"The terms of {name} are not that regressor times a function of time. Compute {name} "
            "beforehand as a column."
        )
    basis = pd.DataFrame(values, data.index.times[periods], [matrix.names[j] for j in columns])
    if not others and data.intercept in ("grouped", "common"):
        basis[INTERCEPT] = 1.0
    if others and not _spans_constant(values):
        warn(
            f"The terms of {name} cannot give it a constant coefficient: bs() by itself forces "
            f"the curve to start at zero. Add {name} to the formula, or write {_RECIPE}.",
            IdentificationWarning,
        )
    return name, basis


def _regressor(term: Any, held: list[set[str]], of_time: set[str]) -> str:
    """The one that is meant, of those that some column multiplies by a function of time."""
    beside = [own - of_time or {INTERCEPT} for own in held if own & of_time]
    names = list(dict.fromkeys(min(own) for own in beside if len(own) == 1))
    if not names:
        raise OptionError(f"No coefficient varies over time. Write a term such as {_RECIPE}.")
    slopes = [name for name in names if name != INTERCEPT] or names
    if term is None and len(slopes) == 1:
        return slopes[0]
    for name in names:
        if term is not None and spelling(name) == spelling(str(term)):
            return name
    raise OptionError(
        f"term must be one of those that vary over time, {listing(map(repr, names), 12)}, not "
        f"{term!r}.{suggestion(term, names)}"
    )


def _values(factor: Factor, inputs: Any, data: PanelData) -> Floats:
    """A regressor on the user's rows. Transforms such as center() see the rows that were read."""
    value = factor.value(inputs, data.panel.rows)
    values, labels = np.asarray(value.data), value.labelled
    if labels or values.dtype.kind not in "iuf" or values.size != data.panel.n_rows:
        raise OptionError(f"A curve is for one column of numbers, which {factor.label} is not.")
    everywhere = np.full(len(data.frame), np.nan)
    everywhere[data.panel.rows] = values.ravel()
    return everywhere


def _per_period(columns: Floats, x: Floats, time: Ints) -> tuple[Ints, Floats | None]:
    """The periods in which x is not all zero, and columns / x there if it is one number in each."""
    squares = np.bincount(time, x**2)
    ratios = np.array([np.bincount(time, column * x) for column in columns])
    ratios = ratios / np.where(squares > 0, squares, 1)
    misfit = np.abs(columns - ratios[:, time] * x).max(axis=1)
    exact = (misfit <= _TOLERANCE * np.abs(columns).max(axis=1)).all()
    periods = np.flatnonzero(squares > 0)
    return periods, ratios.T[periods] if exact else None


def _spans_constant(basis: Floats) -> bool:
    scaled = basis / np.linalg.norm(basis, axis=0).clip(1e-300)
    fitted = scaled @ np.linalg.lstsq(scaled, np.ones(len(basis)), rcond=None)[0]
    return bool(np.abs(fitted - 1).max() < _TOLERANCE)
