"""What each model puts in its summary. ``results`` is that model's."""

from itertools import combinations
from typing import Any

import numpy as np

from grouppanel.checks.assessment import assess
from grouppanel.fit import Fit
from grouppanel.report.notes import coefficient_notes
from grouppanel.report.summary import (
    Outline,
    group_title,
    grouping_facts,
    model_facts,
    panel_outline,
)
from grouppanel.text.document import Section, Summary, coefficient_cells, number

_CROSSED_BLOCKS = 3  # more would give too many pairs to read


def least_squares(results: Any, fit: Fit) -> Outline:
    statistics = {
        "R-squared:": f"{results.rsquared:.3f}",
        "R-squared (within):": f"{results.rsquared_within:.3f}",
        "Root MSE:": number(np.sqrt(results.scale)),
    }
    return panel_outline(results, fit, statistics)


def blocked(results: Any, fit: Fit) -> Outline:
    """With tables of how the types go together."""
    outline = least_squares(results, fit)
    divided = [name for name, k in zip(fit.terms, results.n_groups, strict=True) if k > 1]
    for rows_of, columns_of in combinations(divided if len(divided) <= _CROSSED_BLOCKS else [], 2):
        cells = results.crosstab(rows_of, columns_of).astype(str).rename_axis(None)
        cells = cells.add_prefix(f"{rows_of} G", axis=0).add_prefix(f"{columns_of} G")
        outline.sections.append(Section(f"Entities by type: {rows_of} and {columns_of}", cells))
    return outline


def likelihood(results: Any, fit: Fit) -> Outline:
    statistics = {
        "Log-Likelihood:": f"{results.llf:,.2f}",
        "LL-Null:": f"{results.llnull:,.2f}",
        "Pseudo R-squared:": f"{results.prsquared:.3f}",
    }
    return panel_outline(results, fit, statistics)


def quantile(results: Any, fit: Fit) -> Outline:
    statistics = {
        "Quantile:": f"{results.q:g}",
        "Check Loss:": number(results.objective),
        "Pseudo R-squared:": f"{results.prsquared:.3f}",
    }
    return panel_outline(results, fit, statistics)


def published(results: Any, fit: Fit, chi_squared: float) -> Outline:
    right = {
        "No. Entities:": f"{results.nobs:,}",
        "Df Residuals:": f"{results.df_resid:,}",
        "Chi-squared within:": f"{chi_squared:,.1f}",
    }
    return Outline(grouping_facts(fit) | {"Covariance Type:": results.cov_type}, right)


def margins_summary(
    effects: Any, fit: Fit, title: str, remarks: list[str], alpha: float
) -> Summary:
    """The table of marginal effects."""
    table, sections, found = effects.tidy(alpha), [], assess(fit).about("fit", "groups", "refit")
    for g in fit.numbers:
        cells = coefficient_cells(table[table["group"] == g], effects.use_t, alpha)
        sections.append(
            Section(group_title(fit, 0, g - 1), cells.rename(columns={"coef": "dy/dx"}))
        )
    notes = [
        *remarks,
        *found.notes,
        " ".join([*coefficient_notes(effects, fit), "Standard errors treat the groups as known."]),
    ]
    right = {"No. Observations:": f"{effects.nobs:,}", "Covariance Type:": effects.cov_type}
    return Summary(
        title, model_facts(effects, fit), right, sections, notes, filter(None, [found.headline])
    )
