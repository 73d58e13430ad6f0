"""The mean and spread of the coefficients across entities, as tables and notes."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel.checks import verdict
from grouppanel.checks.assessment import assess
from grouppanel.fit import Fit
from grouppanel.report.labels import Labels
from grouppanel.text.document import Section, Summary, coefficient_cells, number
from grouppanel.text.phrases import entity_name

_CANDIDATES_SHOWN = 6


def too_short_message(fit: Fit) -> str:
    """Who is not in the mean group; empty if everybody with an estimate is."""
    entities = fit.sample.entities[fit.spread.mean_group.too_short]
    if not len(entities):
        return ""
    return (
        f"The means leave out {count(len(entities), 'entity')} with no more rows than "
        f"coefficients, whose exact fit says nothing: {listing(map(entity_name, entities))}."
    )


def exact_fit_notes(fit: Fit) -> list[str]:
    """The entities that fit their rows exactly, and what the means do with them."""
    remarks = [message] if (message := too_short_message(fit)) else []
    if len(entities := fit.sample.entities[fit.spread.mean_group.exact]):
        remarks.append(
            f"The means include {count(len(entities), 'entity')} whose outcome is constant or "
            f"fitted exactly: {listing(map(entity_name, entities))}."
        )
    return remarks


def mean_notes(fit: Fit) -> list[str]:
    """Who is behind the mean and the mean group, and why the two are apart if they are."""
    remarks = exact_fit_notes(fit)
    if lone := list(compress(fit.slopes, np.isnan(fit.spread.mean_group.sizes))):
        remarks.append(f"At most one entity determines {listing(lone)}, so there is no mean.")
    if fit.spread.from_rows:
        remarks.append("With so few periods the mean group estimate is biased; prefer the mean.")
    elif fit.spread.means_differ:
        remarks.append(
            "The mean group is swayed by entities whose estimates are far noisier than the rest, "
            "which count less in the mean."
        )
    return remarks


def spread_section(
    found: Any, rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame
) -> Section:
    """Each coefficient's mean and spread, beside the mean-group estimate."""
    table = rows(found.mean_group.tidy().assign(mean=found.mean, sd=found.sd, top=found.sd_upper))
    columns = {
        "mean": "mean",
        "sd": "std dev",
        "top": "at most",
        "estimate": "mean group",
        "std_error": "its std err",
    }
    cells = table.set_index("term")[list(columns)].map(number).rename(columns=columns)
    return Section("Across entities: results.heterogeneity()", cells.rename_axis(None))


def summary(found: Any, fit: Fit) -> Summary:
    best = found.table.head(_CANDIDATES_SHOWN)
    columns = {
        "groups": best["n_groups"].astype(str),
        "scatter": best["scatter"].map({True: "yes", False: "no"}),
        "BIC above best": (best["criterion"] - best["criterion"].min()).map("{:.1f}".format),
    }
    candidates = Section(
        "The best candidates", pd.DataFrame(columns).set_axis(list(best["verdict"]))
    )
    sections, remarks = [candidates], [*map(str, verdict.remarks(fit)), *mean_notes(fit)]
    if fit.slopes:
        beside = " Each is made beside its group's path." if fit.panel.grouped_dummies else ""
        sections.insert(0, Section("Across entities", spread_section(found).cells))
        remarks.insert(
            0,
            "The standard deviation is net of the noise in the entities' estimates, and 'at most' "
            f"is its 95% limit. The mean group estimate is their plain mean.{beside}",
        )
    headline = [" ".join([verdict.in_full(fit), *_against_the_model(fit)])]
    return Summary("Differences Between Entities", {}, {}, sections, remarks, headline)


def mean_group_summary(results: Any, fit: Fit, shown: Fit, title: str, alpha: float) -> Summary:
    cells = coefficient_cells(results.tidy(alpha), results.use_t, alpha)
    left = {"Dep. Variable:": Labels().outcome(fit)}
    right = {"No. Entities:": f"{fit.has_group.sum() - fit.spread.mean_group.too_short.sum():,}"}
    sections = [Section("Coefficients", cells)]
    return Summary(title, left, right, sections, shown.covariance.notes, _against_the_model(fit))


def _against_the_model(fit: Fit) -> list[str]:
    return list(filter(None, [assess(fit).about("fit").objections]))
