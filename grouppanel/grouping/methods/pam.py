"""Partitioning around medoids, on the dissimilarity of Yu, Gu and Volgushev."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.grouping import graph
from grouppanel.grouping.problem import Method, Partition, Problem

MAX_SWAPS = 1000  # a limit on work


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """Each entity with its nearest medoid, for each number of groups."""
    estimates = problem.estimates
    inside = graph.vertices(estimates, max(2, min(counts)))
    matrices = graph.dissimilarities(problem.draws[:, inside], estimates.cov[inside])
    partitions = []
    for n_groups in counts:
        if n_groups > len(inside):
            partitions.append(Partition.missing(problem, n_groups))
            continue
        labels, converged = zip(*(around_medoids(m, n_groups) for m in matrices), strict=True)
        extended = graph.extend(problem, inside, np.array(labels), n_groups)
        partitions.append(Partition.of(extended, n_groups, np.array(converged)))
    return partitions


def around_medoids(dissimilarity: Floats, n_groups: int) -> tuple[Ints, bool]:
    """Minimises sum_i min_g V(i, medoid_g): add medoids greedily, then swap until none helps."""
    medoids: list[int] = []
    for _ in range(n_groups):
        medoids.append(_best_addition(dissimilarity, medoids)[0])
    cost, converged = dissimilarity[medoids].min(axis=0).sum(), False
    for _ in range(MAX_SWAPS):
        swaps = [
            _best_addition(dissimilarity, medoids[:g] + medoids[g + 1 :]) for g in range(n_groups)
        ]
        g = int(np.argmin([after for _, after in swaps]))
        if swaps[g][1] >= cost * (1 - 1e-12):
            converged = True
            break
        medoids[g], cost = swaps[g]
    labels = dissimilarity[medoids].argmin(axis=0)
    labels[medoids] = np.arange(n_groups)  # identical entities may both be medoids
    return labels, converged


def _best_addition(dissimilarity: Floats, medoids: list[int]) -> tuple[int, float]:
    nearest = dissimilarity[medoids].min(axis=0, initial=np.inf)
    costs = np.minimum(dissimilarity, nearest).sum(axis=1)
    costs[medoids] = np.inf
    # Either member of a pair serves it equally well; rounding must not decide which.
    best = int(np.argmax(costs <= costs.min() * (1 + 1e-9)))
    return best, float(costs[best])


METHOD = Method("pam", "medoids (PAM)", partition)
