"""What the summary and the tests say about instruments."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel.fit import Fit
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.report.summary import Outline, panel_outline
from grouppanel.sample.instruments import InstrumentedData
from grouppanel.text.document import Section, number

HANSEN = (
    "A small p-value says that some instrument is invalid, or that the group's members differ. "
    "The test loses its power as the instruments approach the number of entities."
)
SERIAL = (
    "Differencing makes errors correlated at order 1, so expect a negative statistic.",
    "A small p-value says that the errors in levels are correlated: start from longer lags.",
)


def outline(results: Any, fit: Fit, data: InstrumentedData) -> Outline:
    statistics = {"Root MSE:": number(np.sqrt(results.scale))}
    if not data.lagged_levels:
        statistics["Excluded Instruments:"] = str(len(data.instruments.names))
    statistics["Least First-stage F:"] = f"{results.first_stage['f'].min():.1f}"
    facts = {"Transform:": "first difference" if data.differenced else "within"}
    if data.lagged_levels or results.steps == 2:
        facts["Estimator:"] = estimator_name(results, data)
    found = panel_outline(results, fit, statistics, facts)
    found.notes[:0] = model_notes(results, fit, data)
    return found


def estimator_name(results: Any, data: InstrumentedData) -> str:
    if results.steps == 2:
        return "two-step GMM"
    return "one-step GMM" if data.lagged_levels else "2SLS"


def model_notes(results: Any, fit: Fit, data: InstrumentedData) -> list[str]:
    return [_instrumented(data), *_estimator_notes(results, fit, data)]


def table_rows(first_stage: pd.DataFrame, tests: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """For a paper's table: each group's first stage, and its p-values of the ``tests``."""
    pvalues = {name: list(_shown(table["pvalue"], 3)) for name, table in tests.items()}
    return {"First-stage F": list(_shown(first_stage["f"], 1)), **pvalues}


def tests_section(hansen: pd.DataFrame, serial: Sequence[pd.DataFrame]) -> Section:
    """Hansen's test, and those of serial correlation from order 1."""
    cells = {
        "instruments": hansen["instruments"].astype(str),
        "Hansen J": _shown(hansen["statistic"], 2),
        "df": hansen["df"].astype(str),
        "P>J": _shown(hansen["pvalue"], 3),
    }
    for order, table in enumerate(serial, 1):
        cells[f"m{order}"] = _shown(table["statistic"], 2)
        cells[f"P>|m{order}|"] = _shown(table["pvalue"], 3)
    caption = "m1 and m2 test the differenced errors for serial correlation; expect it only in m1."
    if any(table["pvalue"].hasnans for table in (hansen, *serial)):
        caption += " A dash: too few entities or periods, or nothing to test."
    return Section("Tests of the instruments", pd.DataFrame(cells).add_prefix("G", axis=0), caption)


def test_text(name: str, table: pd.DataFrame, reading: str) -> str:
    shown = table.assign(statistic=_shown(table["statistic"], 3), pvalue=_shown(table["pvalue"], 3))
    return "\n".join([name, shown.reset_index().to_string(index=False), textwrap.fill(reading, 78)])


def untested_message(name: str, table: pd.DataFrame) -> str:
    groups = listing(table.index[table["pvalue"].isna()], 8)
    needs = f"{MIN_CLUSTERS} entities with residuals so far apart"
    if "df" in table:
        needs = "more instruments than coefficients, and more entities than that excess (df)"
    return f"{name} is NaN for group {groups}: it needs {needs}. See its table."


def _instrumented(data: InstrumentedData) -> str:
    endogenous = [
        name
        for role, flags in data.endogenous.items()
        for name, flag in zip(data.names[role], flags, strict=False)
        if flag
    ]
    names = [*(term.name for term in data.lagged_levels), *data.instruments.names]
    form = ", which are not differenced" if data.differenced else ""
    return f"{listing(endogenous, 12)} instrumented by {listing(names, 12)}{form}."


def _estimator_notes(results: Any, fit: Fit, data: InstrumentedData) -> list[str]:
    notes, kind = [], results.cov_type
    if data.lagged_levels and len(fit.panel.individual):
        notes.append(
            "Individual terms and factors are fitted to all of an entity's periods, which gives "
            "lagged instruments a bias of order 1/T."
        )
    if results.steps == 2 and kind == "nonrobust":
        notes.append("Uncorrected two-step errors are too small: prefer cov_type='cluster'.")
    elif results.steps == 2 and kind != "bootstrap":
        notes.append("The two-step errors have Windmeijer's correction.")
    if data.differenced and not data.lagged_levels and kind in ("nonrobust", "robust"):
        notes.append("Differenced errors are serially correlated: prefer cov_type='cluster'.")
    return notes


def _shown(values: pd.Series, digits: int) -> pd.Series:
    return values.map(lambda value: "-" if np.isnan(value) else f"{value:.{digits}f}")
