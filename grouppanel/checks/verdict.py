"""Whether the entities do not differ, form groups or a continuum; and whether the fit agrees."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Bools
from grouppanel.checks import gaps
from grouppanel.checks.finding import Answer, Finding, Severity
from grouppanel.data.feedback import functions_of_time
from grouppanel.exceptions import IdentificationWarning, SelectionWarning
from grouppanel.fit import Fit, remembered
from grouppanel.population import of_rows
from grouppanel.text.phrases import groups_text, pvalue_text

_RIVALS = {"none": "no differences at all", "groups": "groups", "continuum": "a continuum"}


def check(fit: Fit) -> Iterator[Finding | Answer]:
    found, margin = fit.selection, fit.selection.runner_up()[1]
    names = {"none": "neither", "continuum": "a continuum", "groups": groups_text(found.n_groups)}
    gap = "" if found.verdict == "none" else f", gap {pvalue_text(fit.gap_pvalue)}"
    yield Answer(names[found.verdict], f"BIC {margin:.1f}{gap}")
    yield (verdict := _verdict(fit))
    if found.verdict == "groups" and fit.selected and not verdict.instead:
        yield from gaps.missing(fit)
    yield from remarks(fit)


def _verdict(fit: Fit) -> Finding:
    """What the data show, and what that makes of this fit's groups."""
    found, text, here = fit.selection, _text(fit), groups_text(fit.layout.counts)
    numbers = {"margin": found.runner_up()[1]}
    severity, instead = Severity.REMARK, ""
    warning: type[Warning] | None = None
    if fit.given:
        text = f"{in_full(fit)} That takes no account of the {here} given."
    elif found.verdict == "groups" and found.n_groups != fit.layout.counts:
        text = f"{text} This fit has {here}."
        if not _is_the_solid_split(fit):
            severity, warning = Severity.OBJECTION, IdentificationWarning
            instead = f"the fit with n_groups={fit.shown(found.n_groups)}"
    elif found.verdict != "groups" and fit.selected:
        whole = "noise" if found.verdict == "none" else "that spread"
        severity, text = Severity.OBJECTION, f"{text} This fit's {here} merely divide {whole}."
        warning = IdentificationWarning
    elif cannot_tell(fit):
        severity, warning = Severity.CAUTION, SelectionWarning
    elif found.verdict == "continuum":
        severity = Severity.CAUTION
    return Finding("verdict", severity, text, "", numbers, "groups", instead, warning)


def _is_the_solid_split(fit: Fit) -> bool:
    """Whether the fit's groups are the best groups' distinct sets, and finer ones add little."""
    own, best = (tuple(map(len, sets)) for sets in (gaps.solid(fit), _best_sets(fit)))
    if not (fit.selected and own == best == fit.layout.counts):
        return False
    coarse, fine = (gaps.explained(fit, layout) for layout in (fit.layout, fit.best_layout))
    return coarse >= tuning.COARSE_ENOUGH * fine


@remembered
def _best_sets(fit: Fit) -> list[gaps.Sets]:
    return gaps.solid(fit) if _has_the_best(fit) else gaps.sets_of(fit, fit.best_layout)


def _has_the_best(fit: Fit) -> bool:
    return fit.selected and fit.layout.counts == fit.selection.n_groups


def in_full(fit: Fit) -> str:
    """The verdict, for an output that does not judge the fit's own groups."""
    hump = fit.verdict == "groups" and fit.gap_pvalue >= tuning.LEVEL
    doubt = f" No gap is shown ({pvalue_text(fit.gap_pvalue)}), so one hump is not ruled out."
    return _text(fit) + doubt if hump else _text(fit)


def _text(fit: Fit) -> str:
    found, (rival, margin) = fit.selection, fit.selection.runner_up()
    if found.verdict == "groups":
        return _of_groups(fit)
    if cannot_tell(fit):
        return (
            "This panel cannot tell whether the entities differ: their estimates are too noisy, "
            f"and could hide a standard deviation of {_limits(fit, fit.spread.could_matter)}."
        )
    if found.verdict == "none" and fit.panel.grouped_dummies:
        return "No differences between the entities' paths show beyond errors that persist."
    if found.verdict == "none":
        return (
            "No differences between entities show above the noise of their own estimates: the "
            f"standard deviation across them is at most {_limits(fit, ~fit.spread.could_matter)}."
        )
    what = "intercepts" if fit.panel.groups_only_intercept else "coefficients"
    what = f"The {'paths' if fit.panel.grouped_dummies else what} vary continuously across entities"
    if fit.gap_pvalue < tuning.LEVEL:
        gap = pvalue_text(fit.gap_pvalue)
        return (
            f"{what}, but around a gap ({gap}) that no groups follow: see heterogeneity().plot()."
        )
    weak = f", though the data also allow {_RIVALS[rival]}" if margin < tuning.STRONG else ""
    return f"{what}, with no distinct groups{weak}."


def _of_groups(fit: Fit) -> str:
    counts, sets = fit.selection.n_groups, _best_sets(fit)
    if any(len(own) == 1 < k for own, k in zip(sets, counts, strict=True)):
        return f"The entities are best described by {groups_text(counts)}."
    opening = f"The entities fall into {groups_text(counts)}"
    gap = f"distinct (gap {pvalue_text(fit.gap_pvalue)})"
    if tuple(map(len, sets)) == counts:
        loose = fit.selection.best[1] == "loose"
        return f"{opening}, which are {gap}{', though their members differ too' if loose else ''}."
    which = " x ".join(str(len(own)) for own in sets) + " sets"
    if len(sets) == 1 and _has_the_best(fit):
        which = gaps.named(sets[0])
    return f"{opening}, of which {which} are {gap}; the finer splits may be by degree."


def cannot_tell(fit: Fit) -> bool:
    """Whether a verdict of no differences leaves room for a spread that would matter."""
    return fit.selection.verdict == "none" and bool(fit.spread.could_matter.any())


def _limits(fit: Fit, terms: Bools) -> str:
    upper, names = fit.spread.sd_upper, fit.sample.grouped
    return listing((f"{upper[j]:.2g} in {names[j]}" for j in np.flatnonzero(terms).tolist()), 3)


def remarks(fit: Fit) -> Iterator[Finding]:
    """How to read the verdict."""
    if fit.selection.verdict == "continuum" and not fit.spread.converged:
        cause = "NOT CONVERGED: the mean and spread reached an iteration limit."
        yield Finding("rough spread", Severity.CAUTION, cause)
    if fit.panel.grouped_dummies:
        return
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
