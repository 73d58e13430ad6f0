"""What is said of the coefficients that allow for the grouping."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from grouppanel._checks import listing
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.inference.heterogeneity import STRONG
from grouppanel.population import of_rows as row_models
from grouppanel.report import notes
from grouppanel.text.document import Section, Summary, coefficient_cells

if TYPE_CHECKING:
    from grouppanel.fit import Fit

# The adjustment is material if a 95% interval of the refit would cover less often than this.
_ENOUGH_COVERAGE = 0.90
# A limit on work: rows times groups times coefficients, where the adjustment needs the likelihood
# of the rows. It then takes about ten seconds.
_MAX_WORK = 5_000_000


def too_long_to_adjust(fit: "Fit") -> bool:
    """Whether a report should do without the adjustment, unless it was asked for."""
    work = fit.panel.n_rows * sum(fit.layout.counts) * len(fit.refit.params)
    return work > _MAX_WORK and fit.loss.entity_likelihood(fit.panel) is not None


def is_material(fit: "Fit") -> bool:
    """Whether some interval of the refit falls short, if the adjusted numbers are right."""
    found, refit = fit.adjustment, fit.coefficients["estimate"].to_numpy()
    margin = special.ndtri(0.975) * np.sqrt(np.diag(fit.covariance.matrix).clip(0))
    bias, error = refit - found.params, np.sqrt(np.diag(found.cov)).clip(1e-150)
    coverage = special.ndtr((margin - bias) / error) - special.ndtr((-margin - bias) / error)
    return found.changed and bool((coverage < _ENOUGH_COVERAGE).any())


def adjustment_cautions(fit: "Fit") -> list[str]:
    """Reasons to distrust the adjusted numbers. Each is both a note and a warning."""
    if not fit.selected:
        return []
    counts = fit.layout.counts
    cautions: list[str] = []
    try:
        bic = fit.heterogeneity.bic
    except IdentificationError:  # too few entities, which the next caution says
        bic = {}
    fewer = [
        value
        for (other, kind), value in bic.items()
        if kind != "continuum" and other != counts and np.less_equal(other, counts).all()
    ]
    continuum = [value + STRONG for (_, kind), value in bic.items() if kind == "continuum"]
    own = [value for (other, _), value in bic.items() if other == counts]
    if not own and bic:  # a BIC of the rows cannot be compared with one of the estimates
        own = [fit.mixture.bic if fit.heterogeneity.of_rows is None else np.inf]
    for rivals, name in ((fewer, "fewer groups fit"), (continuum, "a continuum fits")):
        if min(rivals, default=np.inf) < min(own, default=np.inf) and not cautions:
            cautions.append(
                f"The data do not determine {notes.groups_text(counts)}: {name} better, so even "
                "the adjusted coefficients may describe groups that do not exist. See "
                "heterogeneity()."
            )
    if (
        fit.adjustment.from_rows
        and fit.structure.estimates.autocorrelation > row_models.INDEPENDENT
    ):
        cautions.append(
            "The outcomes are serially correlated, which the adjustment takes for differences "
            "between entities, so its groups are still too far apart."
        )
    if fit.loss.instrumented and is_material(fit):
        cautions.append(
            "The groups overlap, and with instruments the adjustment removes only part of the "
            "bias: the adjusted groups are still too far apart, and their intervals too narrow."
        )
    entities = np.repeat(fit.assigned.sum(axis=1), counts)
    small = fit.numbers[fit.adjustment.shares * entities < MIN_CLUSTERS - 0.5]
    if len(small):
        cautions.append(
            f"Fewer than {MIN_CLUSTERS} entities are expected in group "
            f"{listing(map(notes.entity_name, small))}, too few for reliable adjusted intervals."
        )
    return cautions


def method_notes(fit: "Fit") -> list[str]:
    """How the numbers were made, and what they leave out."""
    found = fit.adjustment
    if not found.changed:
        why = (
            "Every entity's group is all but certain"
            if fit.selected
            else "No groups were estimated"
        )
        return [f"{why}, so these are the fit's own numbers."]
    dependence = "" if fit.covariance.across_entities else " They assume independent entities."
    remarks = [
        "Each entity counts in every group with its probability of belonging there. The errors "
        f"allow for those probabilities being estimated, given the number of groups.{dependence}"
    ]
    if found.n_traits:
        remarks.append(
            "The groups differ in their regressors or their noise too, which the probabilities use."
        )
    if not found.from_rows:
        return remarks + [fit.estimator.note] * bool(fit.estimator.note)
    if len(fit.panel.individual):
        remarks.append(
            "The likelihood is made free of the entity effects. That removes their bias too, or "
            "most of it, unless a regressor is a lagged outcome."
        )
    if fit.mixture.model.scatter != "none":
        remarks.append("This takes a group's members to be alike, and they seem to differ.")
    return remarks


def section(results: Any, fit: "Fit", rows: pd.DataFrame, alpha: float) -> Section:
    """All adjusted coefficients in one table, for the fit's own summary."""
    groups = [f"[G{g}]" if pd.notna(g) else "" for g in rows["group"]]
    cells = coefficient_cells(rows.assign(term=rows["term"] + groups), results.use_t, alpha)
    shares = ", ".join(f"{share:.2f}" for share in fit.adjustment.shares)
    return Section("Allowing for the grouping: results.adjusted()", cells, f"Shares: {shares}")


def summary(results: Any, fit: "Fit", unadjusted: "Fit", title: str, alpha: float) -> Summary:
    rows, sections = results.tidy(alpha), []
    positions = [own for b in range(len(fit.terms)) for own in fit.layout.positions(b)]
    for number, own in zip(fit.numbers, positions, strict=True):
        name = f"{number[0]}, group {number[1]}" if fit.sample.blocked else f"Group {number}"
        share = f"share {results.shares[number]:.3f} (std err {results.shares_bse[number]:.3f})"
        if len(own):
            sections.append(
                Section(f"{name}: {share}", coefficient_cells(rows.iloc[own], results.use_t, alpha))
            )
    if len(rows) > fit.layout.size:
        cells = coefficient_cells(rows.iloc[fit.layout.size :], results.use_t, alpha)
        sections.append(Section("Common to all entities", cells))
    left = {
        "Dep. Variable:": results.model.endog_names,
        "No. Groups:": " x ".join(map(str, fit.layout.counts)),
    }
    right = {"No. Observations:": f"{results.nobs:,}", "No. Entities:": f"{fit.panel.n_entities:,}"}
    remarks = [*method_notes(unadjusted), *notes.coefficient_notes(results, fit)]
    return Summary(title, left, right, sections, remarks, adjustment_cautions(unadjusted))
