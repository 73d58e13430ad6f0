"""k-means in each entity's own metric (Wan, Sun and Xu, Algorithm 1), with restarts."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Bools
from grouppanel.grouping import lloyd
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Method, Partition, Problem
from grouppanel.losses.estimates import Estimates

# Past this many entities the restarts use a sample, and only the best goes on with everybody.
SAMPLE = 5000


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """The lowest loss that the restarts find, for each number of groups."""
    if uses_restarts(problem):
        return by_restarts(problem, counts, lloyd.cheapest)
    return _from_sample(problem, counts)


def uses_restarts(problem: Problem) -> bool:
    """Whether ``by_restarts`` is the whole algorithm for this problem."""
    return problem.estimates.n_entities <= SAMPLE


def by_restarts(problem: Problem, counts: Sequence[int], choose: lloyd.Chooser) -> list[Partition]:
    """Lloyd's algorithm from every start, with ``choose`` making its decisions."""
    estimates = problem.estimates
    best = lloyd.restarts(
        Metric.of(estimates),
        problem.draws,
        counts,
        problem.n_starts,
        problem.seed,
        _eligible(estimates),
        choose,
    )
    return [Partition.of(r.labels, g, r.converged) for g, r in zip(counts, best, strict=True)]


def _eligible(estimates: Estimates) -> Bools:
    """Entities with a whole estimate make the best centres, if they are the majority."""
    complete = estimates.complete
    enough = complete.sum() >= max(estimates.n_entities / 2, 20)
    return complete if enough else np.ones_like(complete)


def _from_sample(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    estimates = problem.estimates
    sample = np.linspace(0, estimates.n_entities - 1, SAMPLE).astype(np.intp)
    few, draws = estimates.take(sample), problem.draws[:, sample]
    small, whole = Metric(few.weight), Metric.of(estimates)
    best = lloyd.restarts(small, draws, counts, problem.n_starts, problem.seed, _eligible(few))
    points = whole.points(problem.draws)
    partitions = []
    for n_groups, runs in zip(counts, best, strict=True):
        centres, _ = small.fit(small.points(draws), runs.labels, n_groups)
        labels = lloyd.assign(whole.distances(points, centres))
        runs = lloyd.descend(whole, points, labels, n_groups)
        partitions.append(Partition.of(runs.labels, n_groups, runs.converged))
    return partitions


METHOD = Method("kmeans", "k-means", partition, refines_itself=True)
