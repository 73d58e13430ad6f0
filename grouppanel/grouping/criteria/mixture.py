"""A BIC for a mixture of the estimates, which pays for the labels by integrating them out."""

from collections.abc import Sequence

import numpy as np

from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.mixture import ONE_PARTITION_SHARE_PENALTY, mixture_of_estimates
from grouppanel.grouping.problem import (
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)


def evaluate(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> CriterionValues:
    """-2 log L + G (p + 1/2) log N."""
    estimates = problem.estimates
    if not estimates.has_variance:
        raise IdentificationError(
            "The number of groups cannot be chosen, because nothing measures the noise: every "
            "entity fits its own rows exactly or, in a quantile regression, q is too extreme for "
            "so few periods or the outcomes are tied there. Give n_groups, use fewer grouped or "
            "individual terms, or take a q nearer 0.5."
        )
    shape = (len(problem.draws), len(candidates))
    values, scales, converged = np.full(shape, np.inf), np.full(shape, np.nan), True
    per_group = (estimates.n_terms + ONE_PARTITION_SHARE_PENALTY) * np.log(estimates.n_entities)
    for c, candidate in enumerate(candidates):
        found, n_groups = candidate.found, candidate.n_groups
        if found.any():
            fit = mixture_of_estimates(
                estimates, problem.draws[found], candidate.labels[found], n_groups
            )
            values[found, c], scales[found, c] = fit.deviance + n_groups * per_group, fit.scale
            converged &= bool(fit.converged.all())
    return CriterionValues(values, {"scale": scales}, converged)


CRITERION = Criterion("mixture", "a BIC for a mixture of the entity estimates", evaluate)
