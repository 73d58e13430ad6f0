"""Checks of estimated groups that are cheap enough to make in every fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel._typing import Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import evenly
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.estimation import Estimation
from grouppanel.losses.base import Estimator, Refit
from grouppanel.population.em import bayes_rule
from grouppanel.population.of_estimates import Population, RandomCoefficients

_SAMPLE_ROWS, _SAMPLE_ENTITIES = 100_000, 60  # enough to tell a share to a few points


def misassigned_share(fit: Estimation) -> float:
    """The expected share of entities in a wrong group, in the worst block; zero without noise.

    It takes the groups' means for the truth, which flatters them.
    """
    structure = fit.structure
    if structure.skipped_variances:
        population, members = _sample(fit)
    else:
        population, members = structure.population, structure.members
    if not population.estimates.has_variance:
        return 0.0
    labels, informed = fit.layout.labels[:, members], fit.grouping.informed[:, members]
    model = RandomCoefficients(
        population, population.estimates.params[None], fit.layout.counts, labels[None], "none"
    )
    posterior, _ = bayes_rule(model.log_shares(model.start) - model.residuals()[1] / 2)
    right = np.add.reduceat(
        (model.membership(posterior) * model.start)[0], np.cumsum([0, *fit.layout.counts[:-1]])
    )
    return float(1 - ((right * informed).sum(axis=1) / informed.sum(axis=1)).min())


def _sample(fit: Estimation) -> tuple[Population, Ints]:
    """Some entities from every group, beside the fitted common terms and effects."""
    panel, informed = fit.panel, np.flatnonzero(fit.grouping.informed[0])
    keys = panel.segments.max(fit.refit.scores), fit.layout.labels[0]
    most = max(_SAMPLE_ROWS * panel.n_entities // panel.n_rows, _SAMPLE_ENTITIES)
    chosen = evenly(informed[np.lexsort([key[informed] for key in keys])], most)
    sample = panel.take(chosen)
    loss, sample = fit.loss.holding(sample, "common", fit.refit.common_part(sample))
    return Population.of(loss.estimates(sample), fit.layout.blocks), chosen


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


def fixed_effects(fit: Estimation) -> FixedEffects | None:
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
