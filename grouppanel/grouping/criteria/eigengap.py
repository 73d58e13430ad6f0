"""The relative eigen-gap: equation (2) of Yu, Gu and Volgushev (2022)."""

from collections.abc import Sequence

import numpy as np

from grouppanel.exceptions import OptionError
from grouppanel.grouping import graph
from grouppanel.grouping.problem import (
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)

# Our floor. The adjacency need not be positive definite, and a gap over nearly zero would win.
_SMALLEST_EIGENVALUE = 0.01


def evaluate(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> CriterionValues:
    """-(l_G - l_(G+1)) / l_(G+1), for the ``graph.spectrum`` l of 2 V / sqrt(log N log T)."""
    estimates = problem.estimates
    inside = graph.vertices(estimates, 3)
    periods = estimates.nobs[inside].mean()
    if not periods > 1:
        raise OptionError(
            "criterion='eigengap' scales by the observations behind each estimate: give nobs= "
            "(more than 1), or use criterion='mixture'."
        )
    dissimilarity = graph.dissimilarities(problem.draws[:, inside], estimates.cov[inside])
    dissimilarity *= 2 / np.sqrt(np.log(len(inside)) * np.log(periods))
    counts = np.array([candidate.n_groups for candidate in candidates])
    eigenvalues, _ = graph.spectrum(dissimilarity, min(counts.max() + 1, len(inside)))
    usable = counts < len(inside)
    last, following = eigenvalues[:, counts[usable] - 1], eigenvalues[:, counts[usable]]
    values = np.full((len(problem.draws), len(counts)), np.inf)
    values[:, usable] = -(last - following) / following.clip(_SMALLEST_EIGENVALUE)
    shown = np.full_like(values, np.nan)
    shown[:, usable] = last
    return CriterionValues(values, {"eigenvalue": shown})


CRITERION = Criterion("eigengap", "the relative eigen-gap", evaluate)
