"""The BIC of a model of the population, which pays for the labels by integrating them out."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.intervals import best_intervals
from grouppanel.data.panel import Layout
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import (
    ChoiceByRows,
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)
from grouppanel.population import candidates as of_estimates
from grouppanel.population import of_rows
from grouppanel.population.any_shape import with_shape
from grouppanel.population.of_estimates import Population
from grouppanel.population.selection import KINDS


def evaluate(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> CriterionValues:
    """The least BIC with each number of groups. A continuum, of any shape, counts as one group."""
    estimates = problem.estimates
    if not estimates.has_variance:
        raise IdentificationError(
            "The number of groups cannot be chosen, because nothing measures the noise: every "
            "entity fits its own rows exactly. Give n_groups, or use fewer grouped or individual "
            "terms. In a quantile regression, q may be too extreme for so few periods, or the "
            "outcomes tied there: take a q nearer 0.5."
        )
    population = Population(estimates, (np.arange(estimates.n_terms),), problem.members)
    partitions = [((c.n_groups,), c.labels[:, None], c.found) for c in candidates]
    fits = of_estimates.candidates(population, problem.draws, partitions)
    bic = np.array([[fit.bic[kind] for fit in fits] for kind in KINDS]).swapaxes(1, 2)
    no_groups = ~(bic[:2, :, 1:].min(axis=(0, 2), initial=np.inf) < _one_group(bic))
    by_rows, panel = problem.by_rows, problem.panel
    if problem.observed and not (panel and of_rows.rows_decide(problem.loss, panel, estimates)):
        bic[:, 0] = with_shape(population, bic[:, 0], [c.labels[0] for c in candidates])
    elif problem.observed and no_groups[0]:  # groups that show even in damped estimates stand
        by_rows = _by_rows(problem, population, candidates, bic[:, 0])
    if by_rows is not None:
        on_rows = np.nan_to_num(bic, posinf=0) + by_rows.correction[:, None, : len(candidates)]
        bic = np.where(no_groups[:, None], on_rows, bic)

    values, columns = bic[:2].min(axis=0), dict(zip(KINDS, bic, strict=True))
    spread = bic[2].min(axis=1) < values.min(axis=1)
    values[:, 0] = _one_group(bic)
    columns["scale"] = np.column_stack([fit.scale for fit in fits])
    if panel is not None and panel.groups_only_intercept and estimates.coupling:
        columns["scatter_over_noise"] = ratio = _scatter_over_noise(problem, len(candidates))
        surplus = np.cumsum(ratio <= 1, axis=1) > 1
        values[spread] = np.where(surplus, np.inf, ratio)[spread]
    return CriterionValues(values, columns, all(fit.converged for fit in fits), by_rows)


def _one_group(bic: Floats) -> Floats:
    """(kinds, B, candidates) -> (B,): the best of no differences and every continuum."""
    return np.minimum(bic[0, :, 0], bic[2].min(axis=1))


def _by_rows(
    problem: Problem, population: Population, candidates: Sequence[Partition], bic: Floats
) -> ChoiceByRows:
    assert problem.panel is not None
    p, found = population.estimates.n_terms, [c for c in candidates if c.found[0]]
    starts = [Layout.of(problem.for_all(c.labels[0]), p) for c in found]
    fits = of_rows.candidates(problem.loss, problem.panel, population, starts)
    correction, numbers = np.full(bic.shape, np.inf), [c.n_groups for c in candidates]
    for ((g,), kind), (value, _) in fits.items():
        at = KINDS.index(kind), numbers.index(g)
        correction[at] = value - np.nan_to_num(bic[at], posinf=0)
    return ChoiceByRows({key: model for key, (_, model) in fits.items()}, correction)


def _scatter_over_noise(problem: Problem, most: int) -> Floats:
    """(B, most): sum_i A_i (b_i - m_g)^2 / sum_i A_i V_i, for the best 1, ..., ``most`` groups.

    One group in a continuum of intercepts is a pooled regression, whose slopes are biased.
    Bonhomme, Lamadon and Manresa take the fewest groups at which this ratio is at most one.
    """
    estimates, metric = problem.estimates, Metric(problem.estimates.weight)
    weights, points = estimates.weight[:, 0, 0], metric.points(problem.draws)
    best = best_intervals(problem.draws[:, :, 0], weights, most)
    scatter = [metric.loss(points, labels, g) for g, labels in enumerate(best, 1)]
    return np.column_stack(scatter) / (weights @ estimates.cov[:, 0, 0])


CRITERION = Criterion("mixture", "the BIC of a mixture", evaluate)
