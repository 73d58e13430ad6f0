"""Whether the entities do not differ, form groups or a continuum; and whether the fit agrees."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Bools
from grouppanel.checks.finding import Answer, Finding, Severity, objection
from grouppanel.data.feedback import functions_of_time
from grouppanel.exceptions import IdentificationWarning, SelectionWarning
from grouppanel.fit import Fit
from grouppanel.population import of_rows
from grouppanel.text.phrases import groups_text

_RIVALS = {"none": "no differences at all", "groups": "groups", "continuum": "a continuum"}


def check(fit: Fit) -> Iterator[Finding | Answer]:
    found, (rival, margin) = fit.selection, fit.selection.runner_up()
    names = {"none": "neither", "continuum": "a continuum", "groups": groups_text(found.n_groups)}
    yield Answer(names[found.verdict], f"by {margin:.1f} in BIC")
    yield _verdict(fit)
    if found.verdict == "groups" and margin < tuning.STRONG and fit.selected:
        yield objection(
            "weak", f"The evidence is weak: the data also allow {_RIVALS[rival]}.", margin=margin
        )
    yield from remarks(fit)


def _verdict(fit: Fit) -> Finding:
    """What the data show, and what that makes of this fit's groups."""
    found, text, here = fit.selection, verdict_text(fit), groups_text(fit.layout.counts)
    numbers = {"margin": found.runner_up()[1]}
    severity, instead = Severity.REMARK, ""
    warning: type[Warning] | None = None
    if found.verdict == "groups" and not fit.given and found.n_groups != fit.layout.counts:
        severity, instead = Severity.OBJECTION, f"the fit with n_groups={fit.shown(found.n_groups)}"
        text, warning = f"{text} This fit has {here}.", IdentificationWarning
    elif fit.given:
        text = f"{text} That takes no account of the {here} given."
    elif found.verdict != "groups" and fit.selected:
        whole = "noise" if found.verdict == "none" else "that spread"
        severity, text = Severity.OBJECTION, f"{text} This fit's {here} merely divide {whole}."
        warning = IdentificationWarning
    elif cannot_tell(fit):
        severity, warning = Severity.CAUTION, SelectionWarning
    elif found.verdict == "continuum":
        severity = Severity.CAUTION
    return Finding("verdict", severity, text, "", numbers, "groups", instead, warning)


def verdict_text(fit: Fit) -> str:
    found, (rival, margin) = fit.selection, fit.selection.runner_up()
    if found.verdict == "groups":
        loose = ", whose members still differ among themselves" if found.best[1] == "loose" else ""
        return f"The entities fall into {groups_text(found.n_groups)}{loose}."
    if cannot_tell(fit):
        return (
            "This panel cannot tell whether the entities differ: their estimates are too noisy, "
            f"and could hide a standard deviation of {_limits(fit, fit.spread.could_matter)}."
        )
    if found.verdict == "none":
        return (
            "No differences between entities show above the noise of their own estimates: the "
            f"standard deviation across them is at most {_limits(fit, ~fit.spread.could_matter)}."
        )
    what = "intercepts" if fit.panel.groups_only_intercept else "coefficients"
    weak = f", though the data also allow {_RIVALS[rival]}" if margin < tuning.STRONG else ""
    return f"The {what} vary continuously across entities, with no distinct groups{weak}."


def cannot_tell(fit: Fit) -> bool:
    """Whether a verdict of no differences leaves room for a spread that would matter."""
    return fit.selection.verdict == "none" and bool(fit.spread.could_matter.any())


def _limits(fit: Fit, terms: Bools) -> str:
    upper, names = fit.spread.sd_upper, fit.sample.grouped
    return listing((f"{upper[j]:.2g} in {names[j]}" for j in np.flatnonzero(terms).tolist()), 3)


def remarks(fit: Fit) -> Iterator[Finding]:
    """How to read the verdict."""
    panel, estimates, differ = fit.panel, fit.structure.estimates, fit.selection.verdict != "none"
    if estimates.dependence.drifts and differ:
        terms = listing(compress(fit.sample.grouped, functions_of_time(panel.grouped, panel)), 3)
        cause = (
            f"The errors are persistent, so an entity's coefficient on {terms} is its own over "
            "these periods, slow swings included. The differences need not last."
        )
        yield Finding("persistence", Severity.REMARK, cause)
    elif estimates.autocorrelation > tuning.NEAR_RANDOM_WALK and not differ:
        cause = f"The errors are persistent (autocorrelation {estimates.autocorrelation:.2f})."
        remedy = "A model in differences may show more."
        yield Finding("persistence", Severity.REMARK, cause, remedy, about="groups")
    if of_rows.damped(fit.loss, panel) and (why := of_rows.objection(panel, estimates)):
        cause = (
            f"Since {why}, the verdict rests on the entities' own estimates. With so few periods "
            "those understate the coefficients and their differences."
        )
        yield Finding("damped", Severity.REMARK, cause, about="groups")
    if fit.selection.verdict == "continuum" and not fit.best_model.converged:
        cause = "NOT CONVERGED: the mean and spread reached an iteration limit."
        yield Finding("rough spread", Severity.CAUTION, cause)
