"""Whether grouped intercepts absorb the entity effects, or leave the common slopes biased."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.checks import adjustment
from grouppanel.checks.finding import Finding, Severity
from grouppanel.checks.verdict import cannot_tell
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError, IdentificationWarning
from grouppanel.fit import Fit, remembered
from grouppanel.losses.base import Estimator, Refit
from grouppanel.text.document import number

KIND, _INSTEAD = "fixed effects", "the slopes of fixed effects (intercept='individual')"


def check(fit: Fit) -> Iterator[Finding]:
    """Of the refit."""
    return _apart(fit, fit.refit.estimated, "slopes")


def check_further(fit: Fit) -> Iterator[Finding]:
    """Of the adjusted slopes; and of intercepts that may form no groups, so none absorb them."""
    if fit.given or not (fit.panel.groups_only_intercept and fit.verdict):
        return
    if adjustment.at_hand(fit):
        yield from _apart(fit, fit.adjustment.params, "adjusted slopes")
    if (fit.verdict == "continuum" or cannot_tell(fit)) and fixed_effects(fit):
        cause = "Unlike fixed effects, this fit leaves part of the intercepts in the errors."
        yield Finding(KIND, Severity.OBJECTION, cause, instead=_INSTEAD)


def _apart(fit: Fit, params: Floats, name: str) -> Iterator[Finding]:
    if (within := fixed_effects(fit)) is None:
        return
    slopes, terms = params[fit.layout.size :], fit.sample.common
    # Off by a standard error if the joint test rejects, and otherwise plainly off by itself.
    noise = 2 * np.maximum(within.errors, within.gap_errors)
    noise = within.errors if within.pvalue < tuning.STRICT_LEVEL else noise
    if apart := np.flatnonzero(np.abs(slopes - within.params) > noise).tolist():
        both = (
            f"{terms[j]}: {number(slopes[j])} against {number(within.params[j])}" for j in apart
        )
        cause = (
            f"The {name} differ from those of fixed effects beyond noise ({listing(both)}), so the "
            "groups do not absorb the entity effects."
        )
        numbers = {terms[j]: within.params[j] for j in apart}
        yield Finding(
            KIND, Severity.OBJECTION, cause, "", numbers, "fit", _INSTEAD, IdentificationWarning
        )


@dataclass(frozen=True)
class FixedEffects:
    """The common slopes with an intercept for each entity, and a test that the fit's are the same.

    ``params`` is NaN for a term that the entity effects absorb. ``gap_errors`` are the
    standard errors of the differences from the fit's slopes.
    """

    params: Floats
    errors: Floats
    gap_errors: Floats
    pvalue: float


@remembered
def fixed_effects(fit: Fit) -> FixedEffects | None:
    """For a fit that groups only the intercept, beside common slopes; otherwise None.

    The test is Hausman's, on the difference of the two estimators' influence by entity.
    """
    panel, n_slopes = fit.panel, len(fit.panel.common)
    if not panel.groups_only_intercept or not n_slopes:
        return None
    loss, own = fit.loss.holding(panel, "grouped", np.zeros(panel.n_rows))
    individual = np.concatenate([panel.grouped, panel.individual])
    own = loss.usable(replace(own.numbered(), individual=individual, offset=panel.offset))
    estimator = loss.with_many_effects(own)
    try:
        refit = estimator.refit(own, Layout.pooled(own))
    except IdentificationError:
        return None
    within = np.zeros((panel.n_entities, n_slopes))
    within[own.ids] = _influence(estimator, own, refit, n_slopes)
    params = refit.estimated[:n_slopes]
    errors = np.where(np.isnan(params), np.nan, np.linalg.norm(within, axis=0))
    gap = fit.refit.estimated[fit.layout.size :][:n_slopes] - params
    both = np.isfinite(gap) & (errors > 0)
    if not both.any():
        return None
    moves = _influence(fit.estimator, panel, fit.refit, n_slopes) - within
    gap_errors, moves = np.linalg.norm(moves, axis=0), moves[:, both] / errors[both]
    gap = gap[both] / errors[both]
    statistic = gap @ np.linalg.pinv(moves.T @ moves, hermitian=True) @ gap
    return FixedEffects(params, errors, gap_errors, float(special.chdtrc(both.sum(), statistic)))


def _influence(estimator: Estimator, panel: Panel, refit: Refit, n_slopes: int) -> Floats:
    pieces = estimator.sandwich(panel, refit, {})
    return (
        pieces.columns.entity_sums(pieces.scores)
        @ pieces.bread[:, refit.layout.size :][:, :n_slopes]
    )
