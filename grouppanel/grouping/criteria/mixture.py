"""A BIC for a mixture of the estimates, which pays for the labels by integrating them out."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Floats
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.methods.kmeans.intervals import best_intervals
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import (
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)
from grouppanel.population import candidates as model_choice
from grouppanel.population.of_estimates import Population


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
    population = Population(estimates, (np.arange(estimates.n_terms),))
    partitions = [((c.n_groups,), c.labels[:, None], c.found) for c in candidates]
    fits = model_choice.candidates(population, problem.draws, partitions)
    columns = {kind: np.column_stack([f.bic[kind] for f in fits]) for kind in model_choice.KINDS}
    values, continuum = np.minimum(columns["exact"], columns["loose"]), columns["continuum"].min(1)
    spread = continuum < values.min(axis=1)
    values[:, 0] = np.minimum(values[:, 0], continuum)
    columns["scale"] = np.column_stack([fit.scale for fit in fits])
    if problem.panel is not None and problem.panel.groups_only_intercept and estimates.coupling:
        columns["scatter_over_noise"] = ratio = _scatter_over_noise(problem, len(candidates))
        surplus = np.cumsum(ratio <= 1, axis=1) > 1
        values[spread] = np.where(surplus, np.inf, ratio)[spread]
    return CriterionValues(values, columns, all(fit.converged for fit in fits))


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


CRITERION = Criterion("mixture", "a BIC for a mixture of the entity estimates", evaluate)
