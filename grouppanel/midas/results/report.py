"""The summaries of mixed-frequency fits, and the plot of their weights."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel.checks.assessment import assess
from grouppanel.data.calendar import doubts
from grouppanel.fit import Fit
from grouppanel.midas.options import ADJUSTMENTS, CRITERIA
from grouppanel.midas.results.weights import places, short_name, term_table, weighted_terms
from grouppanel.midas.term import MidasTerm, column_labels, midas_terms
from grouppanel.report import notes, outlines
from grouppanel.report.labels import Labels
from grouppanel.report.plots.canvas import axes, finish, literal, percent
from grouppanel.report.plots.curves import curve
from grouppanel.report.summary import Outline, model_facts
from grouppanel.text.document import Section, Summary, coefficient_cells, number

OKUN = "Okun coefficient"
_WHOLE_GROUPS = 60  # so that any group of US states is listed in full


def grouped_outline(results: Any, fit: Fit) -> Outline:
    outline = outlines.least_squares(results, fit)
    outline.notes[:0], outline.rows = _term_notes(fit), partial(without_modes, fit)
    return outline


def okun_outline(results: Any, fit: Fit) -> Outline:
    outline, output = grouped_outline(results, fit), results.model.output
    outline.rows, outline.whole_groups = partial(_okun_rows, fit, output), _WHOLE_GROUPS
    outline.notes.insert(
        0,
        f"The Okun coefficient is that of {output}. The sum of weights is the effect of one more "
        "unit in every observation of the period.",
    )
    return outline


def series_summary(results: Any, fit: Fit, title: str, alpha: float) -> Summary:
    """For one series."""
    index = fit.data.index
    first, last = index.times[index.time[fit.panel.rows[[0, -1]]]]
    span = " to ".join(str(time).removesuffix(" 00:00:00") for time in (first, last))
    left = model_facts(results, fit) | {
        "Sample:": span,
        "Calendar:": index.calendar.description,
        "No. Observations:": f"{results.nobs:,}",
        "Df Residuals:": f"{results.df_resid:,}",
        "Covariance Type:": results.cov_type,
    }
    right = {
        "R-squared:": f"{results.rsquared:.3f}",
        "Adj. R-squared:": f"{results.rsquared_adj:.3f}",
        "Root MSE:": number(np.sqrt(results.scale)),
        "Log-Likelihood:": f"{results.llf:.2f}",
        "AIC:": f"{results.aic:.2f}",
        "BIC:": f"{results.bic:.2f}",
    }
    cells = coefficient_cells(without_modes(fit, results.tidy(alpha)), results.use_t, alpha)
    remarks = [*_term_notes(fit), *doubts.remarks(index.calendar), *notes.row_notes(fit)]
    remarks += [*notes.coefficient_notes(results, fit), *map(str, assess(fit).findings)]
    return Summary(title, left, right, [Section("Coefficients", cells)], remarks)


def plot_weights(
    results: Any, fit: Fit, term: Any, alpha: float, simultaneous: bool, labels: Labels, ax: Any
) -> Any:
    """A curve for each group, or one if the term is common."""
    label = weighted_terms(fit, term)[0]
    table, own = (
        results.midas_weights(label, alpha=alpha, simultaneous=simultaneous),
        midas_terms(fit.data)[label],
    )
    where = places(fit, column_labels(fit.data, label))
    several = bool((where != where[0]).any())
    sizes = np.bincount(fit.refit.layout.labels[0, fit.has_group])
    ax, m, names = axes(ax), own.basis.length, labels.groups(fit)
    ax.axhline(0, color="0.6", linewidth=0.8)
    for group in range(1, len(where) + 1 if several else 2):
        rows, x = table.iloc[(group - 1) * m : group * m], np.arange(1, m + 1)
        name = f"{literal(names[group])} ({sizes[group - 1]:,})" if several else None
        curve(ax, x, rows["weight"], (rows["conf_low"], rows["conf_high"]), group, name)
    window = "window" if own.options.lags else own.periods.noun.replace("step", "period")
    noun = own.source.clock.noun.replace("step", "observation")
    ax.set_xlabel(f"{noun.capitalize()} of the {window}")
    ax.set_ylabel("Weight")
    kind = "simultaneous" if simultaneous else "pointwise"
    spellings = [label, short_name(fit, label), *["midas"] * (len(midas_terms(fit.data)) == 1)]
    shown = next((labels(name) for name in spellings if labels(name) != name), spellings[1])
    ax.set_title(f"{literal(shown)}, with {percent(alpha)} {kind} bands")
    ax.locator_params(axis="x", integer=True)
    return finish(ax)


def _okun_rows(fit: Fit, output: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The Okun coefficient and the sums of weights lead; the weights' shapes are left out."""
    titles, shapes = {output: OKUN}, []
    for label, term in midas_terms(fit.data).items():
        total, *rest = column_labels(fit.data, label)
        shapes += rest
        frequency = {"week": "weekly ", "month": "monthly ", "day": "daily "}
        one = f"Sum of {frequency.get(term.source.clock.noun, '')}weights"
        titles[total] = (
            one if len(midas_terms(fit.data)) == 1 else f"Sum of {short_name(fit, label)}"
        )
    rank = {name: j for j, name in enumerate(titles)}
    rows = rows[~rows["term"].isin(shapes)].sort_values(
        "term", key=lambda names: names.map(rank).fillna(len(rank)), kind="stable"
    )
    return without_modes(fit, rows.assign(term=[titles.get(name, name) for name in rows["term"]]))


def without_modes(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``tidy()`` for a summary: short names, and only the sum of smoothed weights."""
    hidden = [
        name
        for label, term in midas_terms(fit.data).items()
        if term.basis.smooth
        for name in column_labels(fit.data, label)[1:]
    ]
    rows = rows[~rows["term"].isin(hidden)]
    return rows.assign(term=[short_name(fit, name) for name in rows["term"]])


def _term_notes(fit: Fit) -> list[str]:
    table = term_table(fit)
    return [
        _describe(name, term, table.loc[name])
        for name, term in zip(table.index, midas_terms(fit.data).values(), strict=True)
    ]


def _describe(name: str, term: MidasTerm, row: pd.Series) -> str:
    options, (fewest, most) = term.options, term.lengths
    noun = term.source.clock.noun.replace("step", "observation")
    period = term.periods.noun.replace("step", "period")
    if options.lags:
        text = f"{name}: lags {options.lags[0]} to {options.lags[-1]}, in {noun}s"
    else:
        text = f"{name}: {fewest}{f' to {most}' * (most > fewest)} {noun}s a {period}"
    if most > fewest:
        text += f", scaled to {term.basis.length}" if options.normalize else ", not rescaled"
    text += f", {count(options.horizon, period)} earlier" * bool(options.horizon)
    text += f", seasonally adjusted by {ADJUSTMENTS[options.seasonal]}" if options.seasonal else ""
    if term.basis.smooth:
        text += f"; free weights with smoothing {row['smoothing']:.4g}"
    else:
        text += f"; degree {row['degree']} and {count(row['harmonics'], 'harmonic')}"
    text += f", chosen by {CRITERIA[options.select]}." if options.select else "."
    if row["filled"]:
        text += f" Interpolated: {count(row['filled'], f'missing {noun}')}."
    if term.source.undated:
        text += (
            f" Left out of high_freq: {count(term.source.undated, 'row')} without entity or time."
        )
    return text + " midas_weights() gives the weights."
