"""The tables and notes that ``compare`` prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel.report.document import Section, number

if TYPE_CHECKING:
    from grouppanel.results.compare import Comparison
    from grouppanel.results.fit import Fit

_STATISTICS = {"R-squared": "rsquared", "Pseudo R-squared": "prsquared", "Quantile": "q"}


def side_by_side(
    comparison: "Comparison", fits: Mapping[str, Any], records: Mapping[str, "Fit"]
) -> tuple[list[Section], list[str]]:
    """From the results and the ``Fit`` behind each, by the names of their columns."""
    sections = [
        Section("Coefficients", _coefficient_cells(comparison, fits)),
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
    if not all(fit.converged for fit in fits.values()):
        notes.append(
            "NOT CONVERGED: " + ", ".join(k for k, fit in fits.items() if not fit.converged)
        )
    return sections, notes


def _coefficient_cells(comparison: "Comparison", fits: Mapping[str, Any]) -> pd.DataFrame:
    rows, names = [], []
    for term in comparison.params.index:
        present = [term in fit.params.index for fit in fits.values()]
        for values, form in ((comparison.params, "{}"), (comparison.bse, "({})")):
            cells = zip(values.loc[term], present, strict=True)
            rows.append([form.format(number(value)) if has else "" for value, has in cells])
        names += [term, ""]
    return pd.DataFrame(rows, names, list(fits))


def _fit_cells(fits: Mapping[str, Any], records: Mapping[str, "Fit"]) -> pd.DataFrame:
    columns = {}
    for name, fit in fits.items():
        column = {
            "Outcome": fit.model.endog_names,
            "Model": type(fit.model).__name__ if records[name].loss.raw_data else "estimates",
            "Grouping": records[name].structure.label if hasattr(fit, "groups") else "",
            "Groups": str(getattr(fit, "n_groups", "")),
            "Observations": f"{fit.nobs:,}",
            "Covariance": fit.cov_type,
        }
        for label, attribute in _STATISTICS.items():
            column[label] = f"{getattr(fit, attribute):.3f}" if hasattr(fit, attribute) else ""
        columns[name] = column
    cells = pd.DataFrame(columns)
    return cells[(cells != "").any(axis=1)]
