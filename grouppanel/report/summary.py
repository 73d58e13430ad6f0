"""The summary that every grouped fit has. An ``Outline`` holds what differs between models."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel.checks import fixed_effects
from grouppanel.checks.assessment import Assessment, assess
from grouppanel.checks.subsample import span
from grouppanel.data.calendar import doubts, times
from grouppanel.exceptions import GroupPanelWarning
from grouppanel.fit import Fit
from grouppanel.report import adjusted, heterogeneity, notes
from grouppanel.report.labels import Labels
from grouppanel.text.document import Facts, Section, Summary, coefficient_cells, number
from grouppanel.text.phrases import entity_name, show_pvalue

_MEMBERS_SHOWN = 12
_LONGEST_SPAN = 28  # characters that fit beside the label; beyond, the periods are counted


@dataclass
class Outline:
    """A model's own parts of a summary.

    Attributes
    ----------
    left, right
        The header.
    sections
        Tables to follow the coefficients.
    rows
        Chooses and renames rows of ``tidy()`` for one table.
    whole_groups
        A group with at most this many members lists them all.
    """

    left: Facts
    right: Facts
    notes: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame
    whole_groups: int = 0


def grouped_summary(
    results: Any, fit: Fit, title: str, outline: Outline, alpha: float, selective: bool
) -> Summary:
    """Each group's members and coefficients, the common ones, and the notes."""
    table, layout, sections = results.tidy(alpha), fit.layout, []
    listed = table["term"].isin(results.group_params.columns).to_numpy()

    def section(title: str, rows: pd.DataFrame, caption: str = "") -> Section:
        return Section(title, coefficient_cells(outline.rows(rows), results.use_t, alpha), caption)

    for b in range(len(layout.counts) if layout.size else 0):
        for g, rows in enumerate(layout.positions(b)):
            members = fit.sample.entities[(layout.labels[b] == g) & fit.assigned[b]]
            shown = len(members) if len(members) <= outline.whole_groups else _MEMBERS_SHOWN
            caption = listing(map(entity_name, members), shown)
            sections.append(
                section(group_title(fit, b, g), table.iloc[rows[listed[rows]]], caption)
            )
    if len(table) > layout.size:
        sections.append(section("Common to all entities", table.iloc[layout.size :]))
    found = assess(fit)
    supporting, on_them = supporting_sections(results, found, alpha, outline.rows)
    sections += [*supporting, *outline.sections]
    for name, k in zip(fit.terms, layout.counts, strict=True) if selective else ():
        if k > 1 or not fit.sample.blocked:
            question = f"{name}: do" if fit.sample.blocked else "Do"
            tests = results.selective_pvalues(block=name)
            sections.append(_selective_section(tests, f"{question} the groups differ?"))
    # One note each on what was found, on the groups, on the data, and on the errors.
    on_errors = [*notes.coefficient_notes(results, fit), *notes.selection_caution(fit)]
    how = map(" ".join, (on_them, notes.grouping_notes(fit), outline.notes, on_errors))
    remarks, headline = [*found.notes, *filter(None, how)], filter(None, [found.headline])
    return Summary(title, outline.left, outline.right, sections, remarks, headline)


def supporting_sections(
    results: Any,
    found: Assessment,
    alpha: float,
    rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame,
) -> tuple[list[Section], list[str]]:
    """The table that the assessment points to, if it is not the fit's own; and its notes."""
    fit, kinds = found.fit, {finding.kind for finding in found.findings}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)  # the summary says the same
        if fixed_effects.KIND in kinds and (within := fixed_effects.fixed_effects(fit)):
            slopes = fit.coefficients["estimate"].iloc[fit.layout.size :]
            cells = {
                "this fit": slopes,
                "fixed effects": within.params,
                "its std err": within.errors,
            }
            title = "The slopes with an intercept for each entity"
            return [Section(title, pd.DataFrame(cells).map(number))], []
        if "verdict" in kinds and fit.verdict == "continuum" and fit.slopes:
            section = heterogeneity.spread_section(results.heterogeneity(), rows)
            return [section], heterogeneity.mean_notes(fit)
        if "overlap" in kinds:
            other = results.adjusted()
            return [adjusted.section(other, fit, rows(other.tidy(alpha)), alpha)], []
    return [], []


def _selective_section(table: pd.DataFrame, title: str) -> Section:
    """The table as a section of a summary."""
    cells = pd.DataFrame(
        {
            "Wald": [f"{value:.2f}" for value in table["statistic"]],
            "selective p": [show_pvalue(value) for value in table["pvalue"]],
            "naive p": [show_pvalue(value) for value in table["naive_pvalue"]],
        },
        index=[f"{row.group_a} vs {row.group_b}: {row.term}" for row in table.itertuples()],
    )
    return Section(title, cells, table.attrs["note"])


def group_title(fit: Fit, block: int, group: int) -> str:
    """For a group numbered from zero."""
    size = int(((fit.layout.labels[block] == group) & fit.assigned[block]).sum())
    name = f"{list(fit.terms)[block]}, group" if fit.sample.blocked else "Group"
    label = f" ({fit.given[block][group]})" if fit.given else ""
    thin = ", HAC errors" if (block, group) in fit.covariance.thin_groups else ""
    return f"{name} {group + 1}{label}: {count(size, 'entity')}{thin}"


def model_facts(results: Any, fit: Fit) -> Facts:
    return {"Dep. Variable:": Labels().outcome(fit), "Model:": type(results.model).__name__}


def grouping_facts(fit: Fit) -> Facts:
    return {
        "Grouping:": fit.structure.label,
        "No. Groups:": " x ".join(map(str, fit.layout.counts)),
    }


def panel_outline(
    results: Any, fit: Fit, statistics: Facts, settings: Facts | None = None
) -> Outline:
    """The outline of a fit to raw data, with the model's own ``statistics`` and ``settings``."""
    data, sizes = fit.data, fit.panel.segments.sizes
    intercept = {"individual": "entity effects", None: "none"}.get(data.intercept, data.intercept)
    left = model_facts(results, fit) | grouping_facts(fit) | (settings or {})
    left |= {"Intercept:": str(intercept), "Time Effects:": data.time_effects or "none"}
    if (means := data.period_means) is not None:
        left["Factors:"] = "CCE" + f", {count(means.lags, 'lag')}" * bool(means.lags)
    left["Calendar:"] = data.index.calendar.description
    left["Covariance Type:"] = results.cov_type
    right = {
        "No. Observations:": f"{results.nobs:,}",
        "No. Entities:": f"{results.n_entities:,}",
        "Periods:": _span(fit),
        "Obs. per Entity:": f"{sizes.min():,}" + (f" to {sizes.max():,}" if np.ptp(sizes) else ""),
        "Df Residuals:": f"{results.df_resid:,}",
    }
    return Outline(
        left, right | statistics, [*doubts.remarks(data.index.calendar), *notes.row_notes(fit)]
    )


def _span(fit: Fit) -> str:
    """The first and last that were fitted, which shows the order that was read."""
    shown = " to ".join(map(times.shown, span(fit, fit.panel.rows >= 0)))
    return shown if len(shown) <= _LONGEST_SPAN else f"{fit.panel.ranks().max() + 1:,}"
