"""The tables and notes that ``compare`` prints."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.checks.assessment import assess
from grouppanel.fit import Fit
from grouppanel.report.labels import Labels
from grouppanel.report.tables.columns import Source
from grouppanel.text.document import Section, number

_STATISTICS = {"R-squared": "rsquared", "Pseudo R-squared": "prsquared", "Quantile": "q"}


def side_by_side(
    comparison: Any, fits: Mapping[str, Any], sources: Mapping[str, Source]
) -> tuple[list[Section], list[str]]:
    """From the results and what each lends to a table, by the names of their columns."""
    records = {name: source.fit for name, source in sources.items()}
    sections = [
        Section("Coefficients", _coefficient_cells(comparison, fits, records)),
        Section("Fit", _fit_cells(fits, records)),
    ]
    if len(comparison.agreement) > 1:
        cells = comparison.agreement.map(
            lambda value: "no overlap" if np.isnan(value) else f"{value:.3f}"
        )
        sections.append(Section("Agreement on membership (adjusted Rand index)", cells))
    notes = [
        "Standard errors in parentheses; they treat the groups as known"
        + ", unless adjusted" * any(fit.cov_type == "adjusted" for fit in fits.values())
        + ".",
        "Each fit numbers its groups by their first coefficient, so G1 need not have the same "
        "members in every column. See the attribute groups.",
    ]
    for name, source in sources.items():
        if causes := assess(source.fit).about(*source.about).causes():
            notes.append(f"{name}: {' '.join(causes)}")
    return sections, notes


def _coefficient_cells(
    comparison: Any, fits: Mapping[str, Any], records: Mapping[str, Fit]
) -> pd.DataFrame:
    """A pooled coefficient has a row of its own: it is not that of another fit's first group."""
    rows: dict[str, dict[str, tuple[str, str]]] = {}
    for term in comparison.params.index:
        having = [name for name, fit in fits.items() if term in fit.params.index]
        for name in sorted(having, key=lambda name: not _pooled(fits[name], records[name])):
            pooled = _pooled(fits[name], records[name]) and term.endswith("[G1]")
            shown = term.removesuffix("[G1]") + "[pooled]" if pooled else term
            estimate, error = comparison.params.loc[term, name], comparison.bse.loc[term, name]
            rows.setdefault(shown, {})[name] = number(estimate), f"({number(error)})"
    cells = [[row.get(name, ("", ""))[j] for name in fits] for row in rows.values() for j in (0, 1)]
    return pd.DataFrame(cells, [name for term in rows for name in (term, "")], list(fits))


def _pooled(results: Any, fit: Fit) -> bool:
    return hasattr(results, "groups") and max(fit.layout.counts) == 1


def _fit_cells(fits: Mapping[str, Any], records: Mapping[str, Fit]) -> pd.DataFrame:
    columns = {}
    for name, fit in fits.items():
        grouping = records[name].structure.label if hasattr(fit, "groups") else ""
        column = {
            "Outcome": Labels().outcome(records[name]),
            "Model": type(fit.model).__name__ if records[name].loss.raw_data else "estimates",
            "Grouping": "pooled" if _pooled(fit, records[name]) else grouping,
            "Groups": str(getattr(fit, "n_groups", "")),
            "Observations": f"{fit.nobs:,}",
            "Covariance": fit.cov_type,
        }
        for label, attribute in _STATISTICS.items():
            column[label] = f"{getattr(fit, attribute):.3f}" if hasattr(fit, attribute) else ""
        columns[name] = column
    cells = pd.DataFrame(columns)
    return cells[(cells != "").any(axis=1)]
