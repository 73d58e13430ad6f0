"""How a summary opens: what kind of differences there are, and which table to report."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from grouppanel.exceptions import GroupPanelWarning, IdentificationError
from grouppanel.inference.heterogeneity import STRONG
from grouppanel.report import adjusted, doubts, heterogeneity, notes, shared_shocks
from grouppanel.text.document import Section

if TYPE_CHECKING:
    from grouppanel.fit import Fit


@dataclass
class Verdict:
    """Sentences for the top of a summary, and the tables and notes that go with them."""

    sentences: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def verdict(
    results: Any,
    fit: "Fit",
    alpha: float,
    rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame,
) -> Verdict:
    """``rows`` is that of the model's ``Outline``. Given groups get no verdict on themselves."""
    bias, errors = shared_shocks.factor_bias(fit), shared_shocks.understated_errors(fit)
    found = Verdict(notes=[bias] * bool(bias))
    if fit.structure.estimated:
        found = _on_groups(results, fit, alpha, rows, sound=not (bias or errors))
        if errors and not bias and (doubt := shared_shocks.groups_not_shown(results, fit)):
            found.sentences.insert(1, doubt)
    if bias:
        found.sentences.append("Shared shocks bias these slopes: refit with factors='cce' first.")
    if errors:
        (found.notes if bias else found.sentences).append(errors)
    return found


def _on_groups(
    results: Any,
    fit: "Fit",
    alpha: float,
    rows: Callable[[pd.DataFrame], pd.DataFrame],
    *,
    sound: bool,
) -> Verdict:
    """No table is recommended unless it is ``sound``."""
    found = Verdict(notes=[message for message, _ in doubts.doubts(fit)])
    try:
        kind = fit.heterogeneity.verdict
    except IdentificationError:  # nothing measures the entities' own noise
        return found
    intercepts = fit.panel.groups_only_intercept
    found.sentences.append(heterogeneity.verdict_text(fit))
    if kind == "groups" and doubts.too_noisy(fit):
        found.sentences.append("But many entities cannot be placed reliably.")
    if kind != "none":
        found.notes += heterogeneity.drift_notes(fit)
    of_rows = fit.heterogeneity.of_rows
    if kind == "continuum" and not intercepts:
        found.notes += heterogeneity.mean_notes(fit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GroupPanelWarning)  # the notes say the same
            found.sections.append(heterogeneity.spread_section(results.heterogeneity(), rows))
        found.sentences.append("Report their mean and spread; shrunk_params has each entity's own.")
    elif of_rows is None or not of_rows.converged:
        found.notes += heterogeneity.damping_notes(fit)
    if fit.selected and kind != "groups":
        cut = "noise" if kind == "none" else "that spread"
        found.sentences.append(f"The groups below may be mere slices of {cut}.")
    elif kind == "groups" and fit.heterogeneity.counts != fit.layout.counts:
        here = notes.groups_text(fit.layout.counts)
        found.sentences.append(f"This fit has {here}; give n_groups to see those.")
    if intercepts and not fit.selected and fit.sample.common:
        found.sentences.append("With one intercept this is a pooled regression.")
    biased = doubts.slopes_unlike_fixed_effects(fit)
    unabsorbed = kind == "continuum" and fit.fixed_effects is not None
    if biased or unabsorbed:
        found.sections.append(doubts.fixed_effects_section(fit))
    if biased:
        found.sentences.append("The slopes differ from those of fixed effects: report the latter.")
    elif unabsorbed:
        found.sentences.append("The slopes of fixed effects, also shown, are safer to report.")
    elif fit.selected:
        clear = fit.heterogeneity.runner_up()[1] >= STRONG and not doubts.too_noisy(fit)
        _add_adjustment(found, results, fit, alpha, rows, kind == "groups" and clear, sound)
    return found


def _add_adjustment(
    found: Verdict,
    results: Any,
    fit: "Fit",
    alpha: float,
    rows: Callable[[pd.DataFrame], pd.DataFrame],
    recommend: bool,
    sound: bool,
) -> None:
    if adjusted.too_long_to_adjust(fit):
        report = "Report" if recommend else "If you take the groups for real, report"
        found.sentences.append(f"{report} results.adjusted(), which takes too long to show here.")
        return
    try:
        material = adjusted.is_material(fit)
    except IdentificationError as error:
        found.notes.append(f"No adjustment for the grouping is shown. {error}")
        return
    cautions = adjusted.adjustment_cautions(fit)
    found.notes += cautions if fit.heterogeneity.verdict == "groups" else []
    if not fit.adjustment.converged:
        found.notes.append("NOT CONVERGED: the adjustment for the grouping reached its limit.")
    if not material:
        advice = ": report this table" * (recommend and sound and not cautions)
        found.sentences.append(f"Allowing for the grouping changes little{advice}.")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)  # the notes say the same
        other = results.adjusted()
    found.sections.append(adjusted.section(other, fit, rows(other.tidy(alpha)), alpha))
    condition = "" if recommend and not cautions else "if you take the groups for real, "
    advice = f"{condition}{'report' if sound else 'prefer'} the adjusted table"
    found.sentences.append(f"Allowing for the grouping matters: {advice}.")
