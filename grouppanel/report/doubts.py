"""Reasons to doubt estimated groups. Each is both a warning and a note."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel.exceptions import DependenceWarning, IdentificationWarning, SelectionWarning
from grouppanel.inference import diagnostics
from grouppanel.report.shared_shocks import factor_bias
from grouppanel.text.document import Section, number

if TYPE_CHECKING:
    from grouppanel.fit import Fit

# Our choices. Cutting pure noise in two misassigns a quarter of the entities by this measure.
_MISASSIGNED = 0.2
_LEVEL = 0.01  # of the test against fixed effects


def doubts(fit: "Fit") -> list[tuple[str, type[Warning]]]:
    found: list[tuple[str, type[Warning]]] = []
    optimum = fit.grouping.details.get("optimum")
    if optimum is not None and optimum.found_once:
        message = (
            "The best partition was found by only one of the starts, so a better one may exist. "
            "Raise n_starts, or compare seeds."
        )
        found.append((message, SelectionWarning))
    if message := too_noisy(fit):
        found.append((message, SelectionWarning))
    if message := factor_bias(fit):
        found.append((message, DependenceWarning))
    if apart := slopes_unlike_fixed_effects(fit):
        assert fit.fixed_effects is not None
        within = dict(zip(fit.sample.common, fit.fixed_effects.params, strict=True))
        both = [
            f"{t}: {number(fit.coefficients['estimate'][t])} against {number(within[t])}"
            for t in apart
        ]
        message = (
            f"The slopes differ from those of fixed effects beyond noise ({listing(both)}), so the "
            "groups do not absorb the entity effects. Use intercept='individual', or more groups."
        )
        found.append((message, IdentificationWarning))
    return found


def slopes_unlike_fixed_effects(fit: "Fit") -> list[str]:
    """The common terms that grouped intercepts leave biased."""
    within = fit.fixed_effects if fit.structure.estimated else None
    if within is None:
        return []
    slopes = fit.coefficients["estimate"].iloc[fit.layout.size :]
    # Off by a standard error if the joint test rejects, and otherwise plainly off by itself.
    noise = (
        within.errors
        if within.pvalue < _LEVEL
        else 2 * np.maximum(within.errors, within.gap_errors)
    )
    return list(slopes.index[np.abs(slopes - within.params) > noise])


def fixed_effects_section(fit: "Fit") -> Section:
    within = fit.fixed_effects
    assert within is not None
    slopes = fit.coefficients["estimate"].iloc[fit.layout.size :]
    columns = {"this fit": slopes, "fixed effects": within.params, "its std err": within.errors}
    return Section(
        "The slopes with an intercept for each entity", pd.DataFrame(columns).map(number)
    )


def too_noisy(fit: "Fit") -> str:
    """Why the entities' own estimates cannot carry a grouping; empty if they can."""
    if not (fit.selected and fit.structure.from_entity_estimates):
        return ""
    wrong = diagnostics.misassigned_share(fit)
    if wrong <= _MISASSIGNED:
        return ""
    return (
        f"The entities' own estimates are too noisy to group reliably: at least {wrong:.0%} of "
        "them are expected in a wrong group."
    )
