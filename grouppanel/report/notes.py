"""The notes that say how a fit was made. What is wrong with it comes from its assessment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from grouppanel._checks import count, listing
from grouppanel.checks.estimates import undetermined
from grouppanel.fit import Fit
from grouppanel.sample.reader import INTERCEPT


def omitted_message(names: Sequence[str]) -> str:
    """Which dummies have no coefficient."""
    return (
        f"Omitted, as redundant beside the effects or never one: {listing(names, 12)}. The other "
        "coefficients of such a term are relative to these."
    )


def coefficient_notes(results: Any, fit: Fit) -> list[str]:
    """What the errors assume, and the gaps in numbers that were derived from the coefficients."""
    notes, missing = list(fit.covariance.notes), results.params.index[results.params.isna()]
    if len(missing) and not results.params.index.equals(fit.coefficients.index):
        notes.append(undetermined(missing).cause)
    if (results.bse == 0).any():
        notes.append("The model fits some rows exactly, so their standard errors are zero.")
    return notes


def row_notes(fit: Fit) -> list[str]:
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


def grouping_notes(fit: Fit) -> list[str]:
    """How the number of groups was chosen, and what the method has to add."""
    blocked, rows = fit.sample.blocked, fit.grouping.candidates
    own = list(fit.grouping.details.get("notes", ()))
    if not rows:
        return own
    best, *others = sorted(sorted(rows), key=lambda counts: rows[counts]["criterion"])
    subject = "The numbers of groups were" if blocked else "The number of groups was"
    among = count(len(rows), "candidate") if blocked else f"1 to {max(rows)[0]}"
    how = fit.structure.criterion_label
    if rows[best]["criterion"] == rows[best].get("scatter_over_noise"):
        how = (
            "Bonhomme, Lamadon and Manresa's rule: the fewest within which the intercepts differ "
            "no more than their noise"
        )
    elif others and np.isfinite(gap := rows[others[0]]["criterion"] - rows[best]["criterion"]):
        how += f"; next best was {fit.shown(others[0])}, by {gap:.3g}"
    return [" ".join([f"{subject} chosen from {among} by {how}.", *own])]


def selection_caution(fit: Fit) -> list[str]:
    """What ordinary errors do not show once the groups have been estimated."""
    if not fit.selected:
        return []
    notes = ["Errors and p-values in the groups' tables treat the groups as known."]
    if fit.covariance.kind == "bootstrap":
        notes = ["Estimated groups differ even when the entities do not."]
    if fit.structure.from_entity_estimates:
        return [*notes, "To test whether groups differ, use selective_pvalues()."]
    return [*notes, "To test whether groups differ, use split_test()."]
