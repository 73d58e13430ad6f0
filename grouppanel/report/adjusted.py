"""What is said of the coefficients that allow for the grouping."""

from typing import Any

import pandas as pd

from grouppanel.checks.assessment import assess
from grouppanel.fit import Fit
from grouppanel.report import notes
from grouppanel.report.labels import Labels
from grouppanel.text.document import Section, Summary, coefficient_cells

ABOUT = "fit", "groups", "adjusted"


def method_notes(fit: Fit) -> list[str]:
    """How the numbers were made, and what they leave out."""
    found = fit.adjustment
    if not found.changed:
        why = "All groups are nearly certain" if fit.selected else "No groups were estimated"
        return [f"{why}, so these are the fit's own numbers."]
    dependence = "" if fit.covariance.across_entities else " They assume independent entities."
    remarks = [
        "Each entity counts in every group with its probability of belonging there. The errors "
        f"allow for those probabilities being estimated, given the number of groups.{dependence}"
    ]
    if found.n_covariates:
        remarks.append(
            "The groups differ in their regressors or their noise too, which the probabilities use."
        )
    if not found.from_rows:
        return remarks + [fit.estimator.note] * bool(fit.estimator.note)
    if len(fit.panel.individual) and not fit.panel.grouped_dummies:
        remarks.append(
            "The likelihood is made free of the entity effects. That removes their bias too, or "
            "most of it, unless a regressor is a lagged outcome."
        )
    if fit.verdict and fit.selection.best[1] == "loose":
        remarks.append("This takes a group's members to be alike, and they seem to differ.")
    return remarks


def section(results: Any, fit: Fit, rows: pd.DataFrame, alpha: float) -> Section:
    """All adjusted coefficients in one table, for the fit's own summary."""
    groups = [f"[G{g}]" if pd.notna(g) else "" for g in rows["group"]]
    cells = coefficient_cells(rows.assign(term=rows["term"] + groups), results.use_t, alpha)
    shares = ", ".join(f"{share:.2f}" for share in fit.adjustment.shares)
    return Section("Allowing for the grouping: results.adjusted()", cells, f"Shares: {shares}")


def summary(results: Any, fit: Fit, unadjusted: Fit, title: str, alpha: float) -> Summary:
    rows, sections = results.tidy(alpha), []
    positions = [own for b in range(len(fit.terms)) for own in fit.layout.positions(b)]
    for number, own in zip(fit.numbers, positions, strict=True):
        name = f"{number[0]}, group {number[1]}" if fit.sample.blocked else f"Group {number}"
        share = f"share {results.shares[number]:.3f} (std err {results.shares_bse[number]:.3f})"
        if len(own):
            sections.append(
                Section(f"{name}: {share}", coefficient_cells(rows.iloc[own], results.use_t, alpha))
            )
    if len(rows) > fit.layout.size:
        cells = coefficient_cells(rows.iloc[fit.layout.size :], results.use_t, alpha)
        sections.append(Section("Common to all entities", cells))
    left = {
        "Dep. Variable:": Labels().outcome(fit),
        "No. Groups:": " x ".join(map(str, fit.layout.counts)),
    }
    right = {"No. Observations:": f"{results.nobs:,}", "No. Entities:": f"{fit.panel.n_entities:,}"}
    found = assess(unadjusted).about(*ABOUT)
    how = " ".join([*method_notes(unadjusted), *notes.coefficient_notes(results, fit)])
    return Summary(
        title, left, right, sections, [*found.notes, how], filter(None, [found.headline])
    )
