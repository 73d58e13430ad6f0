"""What a summary says about how the groups were found."""

import numpy as np

from grouppanel.grouping.procedure import Grouping, Procedure

_EXCESS_SCALE = 2.0
_PERSISTENT = 0.5
_NEAR_RANDOM_WALK = 0.9


def grouping_notes(procedure: Procedure, grouping: Grouping, scale: float) -> list[str]:
    """The notes, given the scale of the mixture around the groups."""
    notes = [" ".join(_choice(procedure, grouping))]
    if grouping.problem.estimates.has_variance:
        notes += spread_notes(scale)
    return [*notes, *grouping.chosen.details.get("notes", ())]


def spread_notes(scale: float) -> list[str]:
    """A note if the members of a group clearly still differ."""
    note = (
        f"Within a group, the entities' estimates vary {scale:.1f} times as much (in variance) as "
        "their noise explains. Read a group's coefficients as an average over members that still "
        "differ."
    )
    return [note] if scale > _EXCESS_SCALE else []


def selection_caution(cov_type: str) -> str:
    """What ordinary errors do not show once the groups have been estimated."""
    caution = (
        "Estimated groups differ even when the entities do not."
        if cov_type == "bootstrap"
        else "Standard errors and p-values treat the groups as known, though grouping pushes "
        "their coefficients apart."
    )
    return caution + " To test whether groups differ, use selective_pvalues()."


def _choice(procedure: Procedure, grouping: Grouping) -> list[str]:
    if procedure.criterion is None or grouping.scores is None:
        return ["The number of groups was given."]
    counts, values = [c.n_groups for c in grouping.candidates], grouping.scores.values[0]
    best, *others = np.argsort(values, kind="stable")
    how = f"The number of groups was chosen from 1 to {max(counts)} by {procedure.criterion.label}"
    if others and np.isfinite(values[others[0]]):
        how += f"; next best was {counts[others[0]]}, by {values[others[0]] - values[best]:.3g}"
    sentences = [how + "."]
    if counts[best] == procedure.max_groups > 1:
        sentences.append("That is the most tried, so more may fit better: raise max_groups.")
    rho = grouping.problem.estimates.autocorrelation
    if rho > _PERSISTENT:
        sentences.append(
            f"The errors are persistent (autocorrelation {rho:.2f}), which makes each entity's "
            "estimates noisy and groups hard to detect."
        )
    if rho > _NEAR_RANDOM_WALK:
        sentences.append("A model in differences may suit the data better.")
    return sentences
