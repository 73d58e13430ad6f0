"""k-means on the raw loss: refit the groups, move each entity to the one that fits it best.

On the check loss this is the algorithm of Zhang, Wang and Zhu (2019).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grouppanel._checks import integer
from grouppanel._typing import Floats, Ints
from grouppanel.grouping import lloyd
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Method, Partition, Problem, partition_each_draw

MAX_ITERATIONS = 200  # a limit on work


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """The lowest raw loss that the search finds, for each number of groups."""
    if problem.loss.quadratic:
        return kmeans.partition(problem, counts)
    return partition_each_draw(_partition_one, problem, counts)


def _polish(problem: Problem, start: Partition, optima: Ints | None) -> Partition:
    return kmeans.polish(problem, start, optima) if problem.loss.quadratic else start


def _partition_one(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    partitions = []
    for first in kmeans.partition(problem, counts):
        search, n_groups = _Search(problem), first.n_groups
        labels, converged = first.labels[0], True
        if n_groups > 1:
            starts = [labels, *search.other_starts(labels)]
            ends = [search.descend(start) for start in starts]
            # Equal losses differ by rounding; the factor makes the first win.
            losses = [end.loss * (1 + 1e-9 * j) for j, (end, _) in enumerate(ends)]
            end, converged = ends[int(np.argmin(losses))]
            labels = end.labels
        partitions.append(Partition.of(labels, n_groups, converged))
    return partitions


@dataclass(frozen=True)
class _Step:
    """A partition, the loss of its refit, and where the entities would move from there."""

    labels: Ints
    loss: float
    following: Ints
    converged: bool


class _Search:
    """Descents on the raw loss. They soon meet, so each partition is refitted only once."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps: dict[bytes, _Step] = {}

    def other_starts(self, first: Ints) -> list[Ints]:
        """The most promising of the random starts, after a few steps on the estimates alone.

        Those steps cost next to nothing. Run to the end, most would reach ``first`` again.
        """
        problem, n_groups = self.problem, int(first.max()) + 1
        metric = Metric.of(problem.estimates)
        points = metric.points(problem.draws)
        starts, seen = [], {_canonical(first).tobytes()}
        for start in range(1, problem.n_starts):
            rng = np.random.default_rng([problem.seed, n_groups, start])
            picks = rng.choice(metric.n_entities, n_groups, replace=False)
            labels = lloyd.assign(metric.distances(points, problem.draws[:, picks]))
            for _ in range(3):  # our choice
                centres, moved = metric.fit(points, labels, n_groups)
                labels = lloyd.assign(metric.distances(moved, centres))
            key = _canonical(labels[0]).tobytes()
            if key not in seen:
                seen.add(key)
                starts.append((float(metric.loss(points, labels, n_groups)[0]), labels[0]))
        starts.sort(key=lambda start: start[0])
        return [labels for _, labels in starts[: problem.options["descents"] - 1]]

    def descend(self, labels: Ints) -> tuple[_Step, bool]:
        """Where the alternation ends, and whether it did."""
        trail: dict[bytes, _Step] = {}
        labels = _canonical(labels)
        for _ in range(MAX_ITERATIONS):
            key = labels.tobytes()
            if key in trail:
                # A fixed point; or a cycle, if Firth's penalty kept a refit from the least loss.
                cycle = list(trail.values())[list(trail).index(key) :]
                end = min(cycle, key=lambda step: step.loss)
                return end, end.converged
            if key not in self.steps:
                self.steps[key] = self._step(labels)
            trail[key] = step = self.steps[key]
            labels = step.following
        return step, False

    def _step(self, labels: Ints) -> _Step:
        problem = self.problem
        loss, panel = problem.loss, problem.panel
        assert panel is not None
        refit = problem.refit(labels)
        common = refit.common_part(panel)
        costs: Floats = np.array(
            [
                loss.entity_losses(panel, common + refit.params[positions] @ panel.grouped)
                for positions in refit.layout.positions(0)
            ]
        )[:, problem.members]
        # An entity moves only for a gain beyond the solvers' tolerance.
        costs[labels, np.arange(len(labels))] -= 1e-8 * costs.min(axis=0).mean()
        following = _canonical(lloyd.assign(costs[None])[0])
        return _Step(labels, refit.objective, following, refit.converged)


def _canonical(labels: Ints) -> Ints:
    """Groups numbered by their first member, so that equal partitions look alike."""
    return np.unique(labels, return_index=True)[1].argsort().argsort()[labels]


def _check_options(options: Mapping[str, Any]) -> None:
    integer("descents", options["descents"], 1)


METHOD = Method(
    "clusterwise",
    "k-means on the raw loss",
    partition,
    options={"descents": 5},
    check_options=_check_options,
    refines_itself=True,
    uses_raw_data=True,
    polish=_polish,
)
