"""k-means in each entity's own metric (Wan, Sun and Xu, Algorithm 1), with restarts.

Where only the intercept is grouped, groups are intervals, and dynamic programming finds them.
"""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.algebra.intervals import best_intervals
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping import hartigan, lloyd, local_search
from grouppanel.grouping.metric import Metric, Points
from grouppanel.grouping.problem import Method, Partition, Problem

# A limit on work: with more entities the restarts use a sample, and only the best goes on with all.
SAMPLE = 5000


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """The lowest loss that the search finds, for each number of groups."""
    if _on_intercepts(problem):
        return _by_intervals(problem, counts)
    if uses_restarts(problem):
        return by_restarts(problem, counts, lloyd.cheapest)
    return _from_sample(problem, counts)


def polish(problem: Problem, start: Partition, optima: Ints | None) -> Partition:
    """Single moves and perturbations, from Lloyd's partition and from new starts."""
    n_groups, metric = start.n_groups, Metric.of(problem.estimates)
    if not polishes(problem) or n_groups in (1, metric.n_entities):
        return start
    if optima is None:
        objective = hartigan.KMeansObjective(metric, problem.draws[0], n_groups)
        effort = problem.n_starts, local_search.rounds_within_budget(objective)
        best = local_search.search(
            objective, *effort, problem.seed, local_search.PATIENCE, start.labels, persist=True
        )
        return Partition.of(best.labels, n_groups, best.converged, optimum=best)
    n_draws, n_runs = len(problem.draws), 1 + len(optima)
    labels = np.concatenate([np.tile(optima, (n_draws, 1, 1)), start.labels[:, None]], axis=1)
    points = metric.points(problem.draws).take(np.repeat(np.arange(n_draws), n_runs))
    runs = hartigan.descend(metric, points, labels.reshape(-1, metric.n_entities), n_groups)
    winner = runs.loss.reshape(n_draws, n_runs).argmin(axis=1) + n_runs * np.arange(n_draws)
    return Partition.of(runs.labels[winner], n_groups, runs.converged[winner])


def polishes(problem: Problem) -> bool:
    """False for the paper's algorithm (one start, or no refinement), intervals and a large N."""
    return problem.refine and problem.n_starts > 1 and uses_restarts(problem)


def uses_restarts(problem: Problem) -> bool:
    """Whether ``partition`` is ``by_restarts`` for this problem."""
    return problem.estimates.n_entities <= SAMPLE and not _on_intercepts(problem)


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


def _on_intercepts(problem: Problem) -> bool:
    return problem.panel is not None and problem.panel.groups_only_intercept


def _by_intervals(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """The best intervals; with common terms, alternating with the best common coefficients."""
    estimates, draws = problem.estimates, problem.draws
    metric = Metric.of(estimates)
    weights, points = metric.weight[:, 0, 0], metric.points(draws)
    best = best_intervals(draws[:, :, 0], weights, max(counts))
    if not metric.coupled:
        return [Partition.of(best[g - 1], g) for g in counts]
    runs = [lloyd.descend(metric, points, best[g - 1], g) for g in counts]
    if metric.n_entities <= SAMPLE:
        # Among few entities, other common coefficients may have better intervals of their own.
        others = lloyd.restarts(
            metric, draws, counts, problem.n_starts, problem.seed, _eligible(estimates)
        )
        for run, other in zip(runs, others, strict=True):
            _keep_better(run, other, points)
        pending = [c for c, g in enumerate(counts) if g > 1]
        while pending:
            moved = [metric.fit(points, runs[c].labels, counts[c])[1].params for c in pending]
            best = best_intervals(np.concatenate(moved)[:, :, 0], weights, max(counts))
            ends = {
                c: lloyd.descend(metric, points, labels[counts[c] - 1], counts[c])
                for c, labels in zip(pending, np.split(best, len(pending), axis=1), strict=True)
            }
            pending = [c for c, end in ends.items() if _keep_better(runs[c], end, points)]
    return [Partition.of(r.labels, g, r.converged) for g, r in zip(counts, runs, strict=True)]


def _keep_better(runs: lloyd.Runs, others: lloyd.Runs, points: Points) -> bool:
    """Overwrite the runs that ``others`` beat by more than rounding; whether there were any."""
    better = others.loss < runs.loss - 1e-10 * points.squares.sum(axis=1)
    runs.labels[better], runs.loss[better] = others.labels[better], others.loss[better]
    runs.converged[better] = others.converged[better]
    return bool(better.any())


def _eligible(estimates: Estimates) -> Bools:
    """Entities with a whole estimate make the best centres, if they are the majority."""
    complete = estimates.complete
    enough = complete.sum() >= max(estimates.n_entities / 2, 20)  # 20 is our choice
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


METHOD = Method("kmeans", "k-means", partition, refines_itself=True, polish=polish)
