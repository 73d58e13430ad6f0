"""Forecasts with intervals, and nowcasts, from a mixed-frequency fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import column_names
from grouppanel.data.panel import Panel
from grouppanel.estimates.shrinkage import shrink_variances
from grouppanel.exceptions import DataError, DataWarning, OptionError
from grouppanel.fit import Fit
from grouppanel.inference.shrunk import Shrunk
from grouppanel.midas.results.new_rows import MeanInputs
from grouppanel.midas.term import Update, midas_terms
from grouppanel.results.prediction import linear_predictor
from grouppanel.sample.new_rows import NewRows, index_of_new_rows, read_new_rows


def nowcast(
    fit: Fit,
    horizon: int,
    frame: pd.DataFrame,
    update: Update,
    critical: float,
    shrunk: Shrunk | None,
) -> pd.DataFrame:
    """A ``forecast`` that may lack regressors, with a warning if the fit has seen its period."""
    as_of = update.as_of
    unknown = [name for name in fit.data.scope.used if name not in column_names(frame)]
    frame = frame.reindex(columns=[*frame.columns, *dict.fromkeys(unknown)])
    table = forecast(fit, horizon, frame, update, critical, shrunk)
    term = next(iter(midas_terms(fit.data).values()))
    assert term.fitted is not None
    asked = update.windows[term].periods[: len(frame)][index_of_new_rows(fit.data, frame).valid]
    last_outcome = term.fitted.periods[fit.panel.rows].max() + horizon * term.stride
    seen = asked.min() <= last_outcome - (as_of is None) * horizon * term.stride
    seen |= as_of is not None and any(t.learnt_after(as_of) for t in midas_terms(fit.data).values())
    if seen and table["forecast"].count():
        warn(
            "The nowcast is for a period that the model was fitted to, so its coefficients or "
            "seasonals have seen later data. For an honest test, fit on earlier rows only.",
            DataWarning,
        )
    return table


def open_rows(fit: Fit) -> pd.DataFrame:
    """The rows after each entity's last fitted one."""
    panel, data = fit.panel, fit.data
    index = data.index
    last = np.full(len(index.entities), len(index.times))
    last[panel.ids] = panel.segments.max(index.time[panel.rows])
    rows = index.order[index.time[index.order] > last[index.entity[index.order]]]
    if not len(rows):
        raise DataError(
            "Every period of the model's data has its outcome, so there is nothing to "
            "forecast. Pass later rows as data, use nowcast(), or fit with horizon=1."
        )
    return data.frame.iloc[rows]


def dated(fit: Fit, horizon: int, entities: pd.Index, periods: Ints) -> pd.MultiIndex:
    """An index of entities and of the periods that lie ``horizon`` after these."""
    term = next(iter(midas_terms(fit.data).values()))
    labels = term.periods.periods(periods + horizon * term.stride)
    levels = [entities.get_level_values(j) for j in range(entities.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, labels.rename(fit.data.index.times.name)])


def refuse_time_effects(fit: Fit) -> None:
    """A model with them, or with factors, cannot forecast."""
    if fit.data.time_effects:
        raise OptionError(
            "A new period's time effect is unknown, so this model cannot forecast. Fit it "
            "without time effects; predict() serves the periods that it has seen."
        )
    if fit.data.absorbed:
        raise OptionError(
            "A model with absorb= cannot forecast, as a new period's effects are unknown. Fit it "
            "without; predict() serves the levels that it has seen."
        )
    if fit.data.period_means is not None:
        raise OptionError(
            "A new period's mean outcome is unknown, so a model with factors='cce' cannot "
            "forecast. Fit it without; predict() serves the periods that it has seen."
        )


def forecast(
    fit: Fit,
    horizon: int,
    frame: pd.DataFrame,
    update: Update,
    critical: float,
    shrunk: Shrunk | None,
) -> pd.DataFrame:
    """Each row's prediction, plus and minus ``critical`` standard errors."""
    refuse_time_effects(fit)
    means = MeanInputs(list(midas_terms(fit.data)))
    complete = means if update.unseen else None
    new = read_new_rows(fit.data, frame, outcome=False, extras={"midas": update}, complete=complete)
    new = _with_mean_regressors(fit, new, means.assumed)
    value, error = np.full((2, len(frame)), np.nan)
    value[new.panel.rows], lost = linear_predictor(fit, new, shrunk)
    if new.panel.n_rows:
        entity = pd.Index(fit.panel.ids).get_indexer(new.known[new.panel.ids])
        variance = _estimation_variance(fit, new.panel, entity, shrunk)
        if update.unseen:
            variance += _input_variance(fit, new.panel, entity, update, means.assumed, shrunk)
        error[new.panel.rows] = np.sqrt(variance)
    error[np.isnan(value)] = np.nan
    lost = {**new.lost, **lost}
    if lost:
        reasons = "; ".join(f"{number:,} with {reason}" for reason, number in lost.items())
        hint = (
            "A nowcast needs a series that reaches this period or the one before."
            if update.unseen
            else "For a period that is not over, use nowcast()."
        )
        rows = count(sum(lost.values()), "row")
        warn(f"No forecast for {rows}: {reasons}. {hint}", DataWarning)

    margin, n = critical * error, len(frame)
    columns: dict[str, Any] = {
        "forecast": value,
        "std_error": error,
        "lower": value - margin,
        "upper": value + margin,
    }
    if update.unseen:
        columns["seen"] = sum(windows.seen[:n] for windows in update.windows.values())
        columns["unseen"] = sum(windows.unseen[:n] for windows in update.windows.values())
        columns["assumed"] = [
            ", ".join(label for label, rows in means.assumed.items() if rows[j]) for j in range(n)
        ]
    index = index_of_new_rows(fit.data, frame)
    periods = next(iter(update.windows.values())).periods[index.order]
    table = pd.DataFrame(columns).iloc[index.order]
    table.index = dated(fit, horizon, index.entities[index.entity[index.order]], periods)
    return table


def _with_mean_regressors(fit: Fit, new: NewRows, assumed: Mapping[str, Bools]) -> NewRows:
    """Growth from the last level to the mean level would be no estimate of growth."""
    data, fitted, panel = fit.data, fit.panel, new.panel
    if not assumed or not panel.n_rows:
        return new
    owner = panel.segments.expand(pd.Index(fitted.ids).get_indexer(new.known[panel.ids]))
    blocks = {role: getattr(panel, role).copy() for role in data.names}
    for label, rows in assumed.items():
        names = np.array(data.matrix.names)[_involves(fit, label)]
        for role, block in blocks.items():
            columns = np.flatnonzero(np.isin(data.names[role], names))
            means = fitted.segments.mean(getattr(fitted, role)[columns])[:, owner]
            block[columns] = np.where(rows[panel.rows] & (owner >= 0), means, block[columns])
    return replace(new, panel=replace(panel, **blocks))


def _involves(fit: Fit, label: str) -> list[bool]:
    """The columns of the formula that have this factor."""
    return [f":{label}:" in f":{term}:" for term in fit.data.matrix.terms]


def _estimation_variance(fit: Fit, new: Panel, entity: Ints, shrunk: Shrunk | None) -> Floats:
    """(n,): s_i^2 (1 + z'(Z_i'Z_i)^-1 z) + x'V x, for individual z and shared x net of them."""
    panel, refit, segments = fit.panel, fit.refit, new.segments
    basis, sizes = refit.design.basis, panel.segments.sizes
    df = sizes * refit.df_resid / panel.n_rows
    fitted_values = (
        refit.linear if shrunk is None else shrunk.linear(panel, np.arange(panel.n_entities))
    )
    ssr = panel.segments.sum(panel.weights * (panel.y - fitted_values) ** 2)
    noise = shrink_variances(ssr / df, df) if ssr.any() else ssr
    noise = segments.expand(np.where(entity >= 0, noise[entity], noise.mean()))

    k = len(panel.individual)
    inverse = np.zeros((panel.n_entities, k, k))
    for j in range(k):
        inverse[:, :, j] = basis.coefficients(np.tile(np.eye(k)[j], (panel.n_entities, 1)))
    q = segments.combine(new.individual, inverse[entity])
    net = [
        rows - segments.combine(q, basis.loadings(fitted, panel.weights)[entity])
        for rows, fitted in ((new.grouped, panel.grouped), (new.common, panel.common))
    ]
    cov = np.nan_to_num(fit.covariance.matrix)
    columns = refit.design.original.for_rows(new, entity).holding(*net)
    spread = (columns.times_matrix(np.eye(len(cov))) * columns.times_matrix(cov)).sum(axis=0)
    if shrunk is not None:  # the entity's own coefficients are uncertain too
        spread += (net[0] * segments.combine(net[0], shrunk.cov[entity])).sum(axis=0)
    return noise * (1 + (q**2).sum(axis=0)) + spread.clip(0)


def _input_variance(
    fit: Fit,
    new: Panel,
    entity: Ints,
    update: Update,
    assumed: Mapping[str, Bools],
    shrunk: Shrunk | None,
) -> Floats:
    """(n,): b'R R'b for the unseen observations, plus Var_i(x'b) for each assumed regressor."""
    data, panel, refit = fit.data, fit.panel, fit.refit
    common = np.tile(refit.params[refit.layout.size :], (panel.n_entities, 1))
    grouped = refit.params[refit.layout.slots()] if shrunk is None else shrunk.slopes
    slopes = _in_formula_order(fit, grouped.T, common.T, refit.individual.T)
    owner, variance = new.segments.expand(entity), np.zeros(new.n_rows)
    for label, term in midas_terms(fit.data).items():
        own, roots = slopes[np.array(data.matrix.terms) == label], update.windows[term].roots
        for j, row in enumerate(new.rows.tolist()):
            if row in roots:
                variance[j] += ((own[:, owner[j]] @ roots[row]) ** 2).sum()
    regressors = _in_formula_order(fit, panel.grouped, panel.common, panel.individual)
    segments = panel.segments
    for label, rows in assumed.items():
        which = _involves(fit, label)
        part = segments.dot(regressors[which], slopes[which].T)
        spread = segments.mean((part - segments.expand(segments.mean(part))) ** 2)
        variance += rows[new.rows] * spread[owner]
    return variance


def _in_formula_order(fit: Fit, grouped: Floats, common: Floats, individual: Floats) -> Floats:
    """Rows that are arranged by role, as the columns of the formula."""
    names = fit.data.names
    roles = [*names["grouped"], *names["common"], *names["individual"]]
    order = [roles.index(name) for name in fit.data.matrix.names]
    return np.concatenate([grouped, common, individual])[order]
