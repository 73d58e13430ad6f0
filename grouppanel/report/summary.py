"""The summary that every grouped fit has. An ``Outline`` holds what differs between models."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel.data.calendar import doubts, times
from grouppanel.report import notes
from grouppanel.report.hypotheses import selective_section
from grouppanel.report.verdict import verdict
from grouppanel.text.document import Facts, Section, Summary, coefficient_cells

if TYPE_CHECKING:
    from grouppanel.fit import Fit
    from grouppanel.results.grouped import GroupedResults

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
    results: "GroupedResults",
    fit: "Fit",
    title: str,
    outline: Outline,
    alpha: float,
    selective: bool,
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
            caption = listing(map(notes.entity_name, members), shown)
            sections.append(
                section(group_title(fit, b, g), table.iloc[rows[listed[rows]]], caption)
            )
    if len(table) > layout.size:
        sections.append(section("Common to all entities", table.iloc[layout.size :]))
    opening = verdict(results, fit, alpha, outline.rows)
    sections += [*opening.sections, *outline.sections]
    for name, k in zip(fit.terms, layout.counts, strict=True) if selective else ():
        if k > 1 or not fit.sample.blocked:
            question = f"{name}: do" if fit.sample.blocked else "Do"
            tests = results.selective_pvalues(block=name)
            sections.append(selective_section(tests, f"{question} the groups differ?"))
    remarks = [
        *notes.grouping_notes(fit),
        *opening.notes,
        *outline.notes,
        *notes.gap_notes(fit),
        *notes.coefficient_notes(results, fit),
        *[notes.selection_caution(fit)] * fit.selected,
    ]
    return Summary(
        title,
        outline.left,
        outline.right,
        sections,
        remarks,
        filter(None, [" ".join(opening.sentences)]),
    )


def group_title(fit: "Fit", block: int, group: int) -> str:
    """For a group numbered from zero."""
    size = int(((fit.layout.labels[block] == group) & fit.assigned[block]).sum())
    name = f"{list(fit.terms)[block]}, group" if fit.sample.blocked else "Group"
    label = f" ({fit.given[block][group]})" if fit.given else ""
    thin = ", HAC errors" if (block, group) in fit.covariance.thin_groups else ""
    return f"{name} {group + 1}{label}: {count(size, 'entity')}{thin}"


def model_facts(results: Any, fit: "Fit") -> Facts:
    level = "" if fit.data.level is None else f" = {fit.data.level}"
    return {"Dep. Variable:": fit.data.outcome_name + level, "Model:": type(results.model).__name__}


def grouping_facts(fit: "Fit") -> Facts:
    return {
        "Grouping:": fit.structure.label,
        "No. Groups:": " x ".join(map(str, fit.layout.counts)),
    }


def panel_outline(
    results: Any, fit: "Fit", statistics: Facts, settings: Facts | None = None
) -> Outline:
    """The outline of a fit to raw data, with the model's own ``statistics`` and ``settings``."""
    data, sizes = fit.data, fit.panel.segments.sizes
    intercept = {"individual": "entity effects", None: "none"}.get(data.intercept, data.intercept)
    left = model_facts(results, fit) | grouping_facts(fit) | (settings or {})
    left |= {
        "Intercept:": str(intercept),
        "Time Effects:": data.time_effects or "none",
    }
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


def _span(fit: "Fit") -> str:
    """The first and last that were fitted, which shows the order that was read."""
    index, period = fit.data.index, fit.panel.period
    first, last = index.times[np.searchsorted(index.grid, [period.min(), period.max()])]
    span = f"{times.shown(first)} to {times.shown(last)}"
    return span if len(span) <= _LONGEST_SPAN else f"{fit.panel.ranks().max() + 1:,}"
