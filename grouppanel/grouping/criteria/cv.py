"""Stability under cross-validation, as in section 4.3 of Yu, Gu and Volgushev (2022)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import OptionError
from grouppanel.grouping.lloyd import cheapest
from grouppanel.grouping.metric import Metric, one_hot
from grouppanel.grouping.problem import (
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)

SPLITS, _TRAINING_SHARE = 100, 0.4  # the paper's 100 splits of 4:4:2
_MIN_ENTITIES = 10  # the fewest that give each training sample two groups of two


def evaluate(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> CriterionValues:
    """The share of held-out pairs on which groupings of two disjoint samples disagree.

    One group is always perfectly stable, so it is never a candidate.
    """
    n_entities = problem.estimates.n_entities
    size = int(_TRAINING_SHARE * n_entities)
    tried = [c for c, one in enumerate(candidates) if 1 < one.n_groups <= size / 2]
    if n_entities < _MIN_ENTITIES or not tried:
        raise OptionError(
            f"criterion='cv' needs at least {_MIN_ENTITIES} entities, and max_groups of 2 or "
            "more. Use criterion='mixture'."
        )
    counts = [candidates[c].n_groups for c in tried]
    total = np.zeros((len(problem.draws), len(tried)))
    converged = True
    for split in range(SPLITS):
        order = np.random.default_rng([problem.seed, 2_000_003, split]).permutation(n_entities)
        held_out, labelled = order[2 * size :], []
        for training in (order[:size], order[size : 2 * size]):
            sample = _subproblem(problem, np.sort(training))
            fits = partition(sample, counts)
            converged &= all(fit.converged.all() for fit in fits)
            labelled.append([_predict(problem, sample, fit, held_out) for fit in fits])
        for j, (first, second) in enumerate(zip(*labelled, strict=True)):
            total[:, j] += _disagreement(first, second, counts[j])
    values = np.full((len(problem.draws), len(candidates)), np.inf)
    values[:, tried] = total / SPLITS
    return CriterionValues(values, converged=converged)


def _subproblem(problem: Problem, entities: Ints) -> Problem:
    """Some of the entities. Their estimates keep the common coefficients of the whole sample."""
    panel = problem.panel and problem.panel.take(problem.members[entities])
    return replace(
        problem,
        estimates=replace(problem.estimates.take(entities), coupling=None),
        draws=problem.draws[:, entities],
        members=np.arange(len(entities)),
        n_total=len(entities),
        panel=panel,
    )


def _predict(
    problem: Problem, sample: Problem, fit: Partition, held_out: Ints
) -> tuple[Ints, Bools]:
    """The nearest of the sample's groups for each held-out entity, and whether there are groups."""
    trained, testing = Metric(sample.estimates.weight), Metric(problem.estimates.weight[held_out])
    centres, _ = trained.fit(trained.points(sample.draws), fit.labels, fit.n_groups)
    points = testing.points(problem.draws[:, held_out])
    return cheapest(testing.distances(points, centres)), fit.found


def _disagreement(first: tuple[Ints, Bools], second: tuple[Ints, Bools], n_groups: int) -> Floats:
    """(B,): the share of pairs together in just one labelling; all of them if either is absent."""
    table = one_hot(first[0], n_groups) @ one_hot(second[0], n_groups).swapaxes(1, 2)
    apart = (table.sum(axis=1) ** 2 + table.sum(axis=2) ** 2).sum(axis=1)
    apart -= 2 * (table**2).sum(axis=(1, 2))
    n_entities = first[0].shape[1]
    return np.where(first[1] & second[1], apart / (n_entities * (n_entities - 1)), 1.0)


CRITERION = Criterion("cv", "stability under cross-validation, which cannot choose 1", evaluate)
