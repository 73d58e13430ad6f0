"""The verdict on the differences between entities, in words and tables."""

from collections.abc import Callable
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Ints
from grouppanel.data.feedback import functions_of_time
from grouppanel.inference.heterogeneity import STRONG
from grouppanel.population import of_rows as row_models
from grouppanel.report import notes
from grouppanel.text.document import Section, Summary, coefficient_cells, number

if TYPE_CHECKING:
    from grouppanel.fit import Fit

_CANDIDATES_SHOWN = 6
_RIVALS = {"none": "no differences at all", "groups": "groups", "continuum": "a continuum"}


def verdict_text(fit: "Fit") -> str:
    """What the data show, and how clearly."""
    found = fit.heterogeneity
    if hidden := hidden_spread(fit):
        return f"This panel cannot tell whether the entities differ: {hidden}."
    if found.verdict == "none":
        limits = listing(_limits(fit, np.arange(len(fit.sample.grouped))), 3)
        text = (
            "No differences between entities show above the noise of their own estimates: the "
            f"standard deviation across them is at most {limits}"
        )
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


def hidden_spread(fit: "Fit") -> str:
    """What a verdict of no differences leaves open; empty if nothing that would matter."""
    if fit.heterogeneity.verdict != "none" or not fit.spread.could_matter.any():
        return ""
    limits = _limits(fit, np.flatnonzero(fit.spread.could_matter))
    return f"the noise could hide a standard deviation of {listing(limits, 3)}"


def _limits(fit: "Fit", terms: Ints) -> list[str]:
    return [f"{fit.spread.sd_upper[j]:.2g} in {fit.sample.grouped[j]}" for j in terms]


def drift_notes(fit: "Fit") -> list[str]:
    """What a level or a trend means, where persistent errors make that a question."""
    if not fit.structure.estimates.dependence.drifts:
        return []
    of_time = compress(fit.sample.grouped, functions_of_time(fit.panel.grouped, fit.panel))
    return [
        "The errors are persistent, so an entity's coefficient on "
        f"{listing(of_time, 3)} is its own over these periods, "
        "slow swings included. The differences need not last."
    ]


def too_short_message(fit: "Fit") -> str:
    """Who is not in the mean group; empty if everybody with an estimate is."""
    entities = fit.sample.entities[fit.spread.mean_group.too_short]
    if not len(entities):
        return ""
    return (
        f"The means leave out {count(len(entities), 'entity')} with no more rows than "
        f"coefficients, whose exact fit says nothing: {listing(map(notes.entity_name, entities))}."
    )


def exact_fit_notes(fit: "Fit") -> list[str]:
    """The entities that fit their rows exactly, and what the means do with them."""
    remarks = [message] if (message := too_short_message(fit)) else []
    if len(entities := fit.sample.entities[fit.spread.mean_group.exact]):
        remarks.append(
            f"The means include {count(len(entities), 'entity')} whose outcome is constant or "
            f"fitted exactly: {listing(map(notes.entity_name, entities))}."
        )
    return remarks


def mean_notes(fit: "Fit") -> list[str]:
    """Who is behind the mean and the mean group, and why the two are apart if they are."""
    found, remarks = fit.spread, [*damping_notes(fit), *exact_fit_notes(fit)]
    if fit.heterogeneity.of_rows is None and found.means_differ:
        remarks.append(
            "The mean group is swayed by entities whose estimates are far noisier than the rest, "
            "which count less in the mean."
        )
    return remarks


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
        "The standard deviation is net of the noise in the entities' estimates, and 'at most' is "
        "its 95% limit. The mean group estimate is their plain mean.",
        *drift_notes(fit),
        *mean_notes(fit),
    ]
    return Summary(
        "Differences Between Entities", {}, {}, [spread, candidates], remarks, [verdict_text(fit)]
    )


def mean_group_summary(results: Any, fit: "Fit", title: str, alpha: float) -> Summary:
    cells = coefficient_cells(results.tidy(alpha), results.use_t, alpha)
    left = {"Dep. Variable:": results.model.endog_names}
    right = {"No. Entities:": f"{fit.has_group.sum() - fit.spread.mean_group.too_short.sum():,}"}
    return Summary(title, left, right, [Section("Coefficients", cells)], fit.covariance.notes)
