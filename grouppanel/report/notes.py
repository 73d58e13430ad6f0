"""The notes under a summary. Some are also warnings, so they are worded once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel.sample.reader import INTERCEPT

if TYPE_CHECKING:
    from grouppanel.fit import Fit
    from grouppanel.results.coefficients import CoefficientResults

# Rules of thumb for when a note is worth its space. They change no number.
_PERSISTENT, _NEAR_RANDOM_WALK = 0.5, 0.9


def entity_name(label: Any) -> str:
    """An entity as the summary prints it."""
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)


def groups_text(counts: tuple[int, ...]) -> str:
    """'1 group', '3 groups', '2 x 3 groups'."""
    return " x ".join(map(str, counts)) + " group" + "s" * (counts != (1,))


def dropped_message(dropped: pd.Series) -> str:
    """Who has no group, and why."""
    parts = [
        f"{listing(map(entity_name, dropped.index[dropped == reason]), 3)} ({reason})"
        for reason in dropped.unique()
    ]
    return f"No group for {count(len(dropped), 'entity')}: {'; '.join(parts)}. See results.dropped."


def undetermined_message(names: Sequence[str]) -> str:
    """Why some coefficients are NaN."""
    return (
        f"No estimate for {listing(names)}: among the members of that group the term does not "
        "vary, or is collinear with others. Use fewer groups, or make the term common."
    )


def omitted_message(names: Sequence[str]) -> str:
    """Which dummies have no coefficient."""
    return (
        f"Omitted, as redundant beside the effects or never one: {listing(names, 12)}. The other "
        "coefficients of such a term are relative to these."
    )


def separation_message(groups: list[int]) -> str:
    """Which groups were penalised, and why."""
    which = f"group{'s' * (len(groups) > 1)} {listing(groups, 8)}"
    return (
        f"Some outcomes in {which} are predicted perfectly, so maximum likelihood has no finite "
        f"solution. The estimates for {which} use Firth's penalty."
    )


def error_cautions(fit: "Fit", names: pd.Index) -> list[str]:
    """Reasons to distrust the standard errors."""
    covariance = fit.covariance
    zero = (
        f"The {covariance.kind} standard error of {listing(names[list(covariance.substituted)])} "
        "would be zero, as too few rows or entities inform it. The nonrobust one is shown; do "
        "not rely on it."
    )
    return [*covariance.cautions, *[zero] * bool(covariance.substituted)]


def coefficient_notes(results: "CoefficientResults", fit: "Fit") -> list[str]:
    """What the errors assume, and where the numbers fall short."""
    notes = list(fit.covariance.notes)
    undetermined = results.params.index[results.params.isna()]
    if len(undetermined):
        notes.append(undetermined_message(undetermined))
    if (results.bse == 0).any():
        notes.append("The model fits some rows exactly, so their standard errors are zero.")
    notes += error_cautions(fit, fit.coefficients.index)
    if not results.converged:
        notes.append(
            "NOT CONVERGED: an iteration limit was reached, so do not rely on these numbers."
        )
    return notes


def row_notes(fit: "Fit") -> list[str]:
    """The rows that were left out, and how the others entered."""
    data = fit.data
    notes = [
        f"Left out: {count(number, 'row')} with {reason}." for reason, number in data.lost.items()
    ]
    if data.spec.omitted:
        notes.append(omitted_message(data.spec.omitted))
    if data.absorbed:
        sizes = (
            f"{factor.name} ({count(len(factor.levels), 'level')})" for factor in data.absorbed
        )
        notes.append(f"Absorbed effects: {', '.join(sizes)}.")
    means = [] if data.period_means is None else data.period_means.names
    own = [name for name in data.names["individual"] if name not in (INTERCEPT, *means)]
    if own:
        notes.append(
            f"Each entity has its own coefficient on {', '.join(own)}: see individual_params."
        )
    if data.spec.weights is not None:
        notes.append(f"Rows are weighted by {data.spec.weights}, rescaled to a mean of one.")
    return [*notes, fit.estimator.note] if fit.estimator.note else notes


def gap_notes(fit: "Fit") -> list[str]:
    """The entities without a group, and the groups without a plain estimate."""
    return ([dropped_message(fit.dropped)] if len(fit.dropped) else []) + partial_gap_notes(fit)


def partial_gap_notes(fit: "Fit") -> list[str]:
    """The same, less the entities that have no group at all."""
    notes = []
    for name, known in zip(fit.terms, fit.assigned, strict=True):
        if silent := int((fit.has_group & ~known).sum()):
            notes.append(
                f"No group in {name} for {count(silent, 'entity')}: its terms do not vary."
            )
    return notes + ([separation_message(fit.separated_groups)] if fit.separated_groups else [])


def grouping_notes(fit: "Fit") -> list[str]:
    """How the groups were found, and what their members still differ by."""
    structure = fit.structure
    if not structure.estimated:
        return []
    sentences = _choice(fit)
    if not fit.grouping.choice_converged and structure.criterion_name:
        sentences.append("Some candidate reached an iteration limit, so the choice may be off.")
    if structure.from_entity_estimates and structure.criterion_name:
        dependence = structure.estimates.dependence
        rho = 0 if dependence.drifts else dependence.autocorrelation  # drift has its own note
        if rho > _PERSISTENT:
            sentences.append(
                f"The errors are persistent (autocorrelation {rho:.2f}), which makes each entity's "
                "estimates noisy and groups hard to detect."
            )
        if rho > _NEAR_RANDOM_WALK:
            sentences.append("A model in differences may suit the data better.")
    return [" ".join(sentences), *fit.grouping.details.get("notes", ())]


def selection_caution(fit: "Fit") -> str:
    """What ordinary errors do not show once the groups have been estimated."""
    testable = fit.structure.from_entity_estimates
    if fit.covariance.kind == "bootstrap":
        caution = "Estimated groups differ even when the entities do not."
    elif testable:
        caution = (
            "Unadjusted errors and p-values treat the groups as known, though grouping pushes "
            "their coefficients apart."
        )
    else:
        caution = (
            "Standard errors and p-values treat the groups as known. In a short panel "
            "misclassification makes the errors too small, and may bias the estimates."
        )
    return caution + " To test whether groups differ, use selective_pvalues()." * testable


def _choice(fit: "Fit") -> list[str]:
    blocked, rows = fit.sample.blocked, fit.grouping.candidates
    subject = "The numbers of groups were" if blocked else "The number of groups was"
    if not rows:
        return [f"{subject} given."]
    best, *others = sorted(sorted(rows), key=lambda counts: rows[counts]["criterion"])
    most = np.max(list(rows), axis=0)
    among = f"{count(len(rows), 'candidate')}" if blocked else f"1 to {most[0]}"
    how = f"{subject} chosen from {among} by {fit.structure.criterion_label}"
    if (
        "scatter_over_noise" in rows[best]
        and rows[best]["criterion"] == rows[best]["scatter_over_noise"]
    ):
        how = (
            f"{subject} chosen from {among} by Bonhomme, Lamadon and Manresa's rule: the fewest "
            "within which the intercepts differ no more than their noise"
        )
    elif others and np.isfinite(gap := rows[others[0]]["criterion"] - rows[best]["criterion"]):
        how += f"; next best was {others[0] if blocked else others[0][0]}, by {gap:.3g}"
    if not any(
        1 < k == top
        for k, top, given in zip(best, most, fit.structure.settings.n_groups, strict=True)
        if given is None
    ):
        return [how + "."]
    advice = ": raise max_groups" * bool(fit.at_limit)
    return [
        f"{how}. That is the most tried{' in a block' * blocked}, so more may fit better{advice}."
    ]
