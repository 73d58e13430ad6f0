"""The verdict on the differences between entities, in words and tables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from grouppanel.inference import row_models
from grouppanel.inference.heterogeneity import STRONG
from grouppanel.report import notes
from grouppanel.report.document import Section, Summary, coefficient_cells, number

if TYPE_CHECKING:
    from grouppanel.results.fit import Fit

_CANDIDATES_SHOWN = 6
_RIVALS = {"none": "no differences at all", "groups": "groups", "continuum": "a continuum"}


def verdict_text(fit: "Fit") -> str:
    """What the data show, and how clearly."""
    found = fit.heterogeneity
    if found.verdict == "none":
        text = "No differences between entities show above the noise of their own estimates"
    elif found.verdict == "continuum":
        what = "intercepts" if fit.panel.groups_only_intercept else "coefficients"
        text = f"The {what} vary continuously across entities, with no distinct groups"
    else:
        text = f"The entities fall into {notes.groups_text(found.counts)}"
        text += ", whose members still differ among themselves" * (found.kind == "loose")
    rival, margin = found.runner_up()
    return text + (
        f". The evidence is weak: the data also allow {_RIVALS[rival]}." if margin < STRONG else "."
    )


def damping_notes(fit: "Fit") -> list[str]:
    """Which numbers rest on the damped entity estimates of a short GLM panel."""
    if not row_models.damped(fit.loss, fit.panel):
        return []
    if (model := fit.heterogeneity.of_rows) is not None:
        return [
            "With so few periods the mean group estimate is biased; prefer the mean."
            + " NOT CONVERGED: the mean and spread reached an iteration limit."
            * (not model.converged)
        ]
    return [
        f"Since {row_models.objection(fit.panel, fit.structure.estimates)}, the verdict rests on "
        "the entities' own estimates. With so few periods those understate the coefficients and "
        "their differences."
    ]


def spread_section(
    found: Any, rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame
) -> Section:
    """Each coefficient's mean and spread, beside the mean-group estimate."""
    table = rows(found.mean_group.tidy().assign(mean=found.mean, sd=found.sd))
    columns = {
        "mean": "mean",
        "sd": "std dev",
        "estimate": "mean group",
        "std_error": "its std err",
    }
    cells = table.set_index("term")[list(columns)].map(number).rename(columns=columns)
    return Section("Across entities: results.heterogeneity()", cells.rename_axis(None))


def summary(found: Any, fit: "Fit") -> Summary:
    best = found.table.head(_CANDIDATES_SHOWN)
    columns = {
        "groups": best["n_groups"].astype(str),
        "scatter": best["scatter"].map({True: "yes", False: "no"}),
        "BIC above best": (best["criterion"] - best["criterion"].min()).map("{:.1f}".format),
    }
    spread = Section("Across entities", spread_section(found).cells)
    candidates = Section(
        "The best candidates", pd.DataFrame(columns).set_axis(list(best["verdict"]))
    )
    remarks = [
        "The mean and standard deviation are net of the noise in the entities' estimates. The mean "
        "group estimate is their plain mean, and needs no model of the differences."
    ]
    remarks += damping_notes(fit)
    return Summary(
        "Differences Between Entities", {}, {}, [spread, candidates], remarks, [verdict_text(fit)]
    )


def mean_group_summary(results: Any, fit: "Fit", title: str, alpha: float) -> Summary:
    cells = coefficient_cells(results.tidy(alpha), results.use_t, alpha)
    left = {"Dep. Variable:": results.model.endog_names}
    right = {"No. Entities:": f"{fit.has_group.sum():,}"}
    return Summary(title, left, right, [Section("Coefficients", cells)], fit.covariance.notes)
