"""Everything that the data decide about the groups, as one pure function of the estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Bools, Ints
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import lloyd
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Criterion, Method, Partition, Problem, Scores
from grouppanel.losses.base import Loss


@dataclass(frozen=True)
class Grouping:
    """The groups found in one sample, and the candidates they were chosen from."""

    problem: Problem
    chosen: Partition
    candidates: Sequence[Partition]
    scores: Scores | None

    @property
    def labels(self) -> Ints:
        """(N,): for the problem's members."""
        return self.chosen.labels[0]

    @property
    def converged(self) -> bool:
        partitions = all(candidate.converged.all() for candidate in self.candidates)
        return partitions and (self.scores is None or self.scores.converged)


@dataclass(frozen=True)
class Procedure:
    """A method with its settings, and the rule for the number of groups.

    The bootstrap and the selective tests run this same object again on other estimates.
    """

    method: Method
    criterion: Criterion | None
    n_groups: int | None
    max_groups: int
    refine: bool
    n_starts: int
    seed: int
    options: Mapping[str, Any]

    @property
    def uses_raw_data(self) -> bool:
        return self.method.uses_raw_data or bool(self.criterion and self.criterion.uses_raw_data)

    def with_groups(self, n_groups: int) -> "Procedure":
        """The same, with the number of groups given."""
        return replace(self, n_groups=n_groups, criterion=None)

    def problem(self, estimates: Estimates, loss: Loss | None, panel: Panel | None) -> Problem:
        """The problem of grouping these estimates."""
        members = estimates.canonical_order()
        ordered = estimates.take(members)
        return Problem(
            ordered,
            ordered.params[None],
            members,
            estimates.n_entities,
            loss,
            panel,
            self.n_starts,
            self.seed,
            self.refine,
            self.options,
        )

    def counts(self, problem: Problem) -> list[int]:
        """The numbers of groups to try."""
        n_entities = problem.estimates.n_entities
        if self.n_groups is None:
            return list(range(1, max(1, min(self.max_groups, n_entities - 1)) + 1))
        if self.n_groups > n_entities:
            raise OptionError(
                f"n_groups={self.n_groups} is more than the {count(n_entities, 'entity')} with "
                "information on the grouped terms."
            )
        return [self.n_groups]

    def partitions(self, problem: Problem, counts: Sequence[int]) -> list[Partition]:
        """The method's partitions, refined if that was asked for."""
        partitions = self.method.partition(problem, counts)
        if not self.refine or self.method.refines_itself:
            return partitions
        return [refined(problem, partition) for partition in partitions]

    def choose(
        self, problem: Problem, candidates: Sequence[Partition]
    ) -> tuple[Ints, Scores | None]:
        """For each draw, which candidate wins."""
        if self.criterion is None:
            return np.zeros(len(problem.draws), dtype=np.intp), None
        scores = self.criterion.score(problem, candidates, self.method, self.partitions)
        found: Bools = np.column_stack([candidate.found for candidate in candidates])
        values = np.where(found & ~np.isnan(scores.values), scores.values, np.inf)
        return values.argmin(axis=1), replace(scores, values=values)

    def run(self, problem: Problem) -> Grouping:
        """Group one sample."""
        candidates = self.partitions(problem, self.counts(problem))
        winner, scores = self.choose(problem, candidates)
        chosen = candidates[int(winner[0])]
        if not chosen.found[0]:
            wanted = self.n_groups or f"at most {self.max_groups}"
            sentences = [
                f"method={self.method.name!r} found no partition into {wanted} groups.",
                *dict.fromkeys(c.details["remedy"] for c in candidates if "remedy" in c.details),
                "Try another number, or method='kmeans', which always finds one.",
            ]
            raise IdentificationError(" ".join(sentences))
        return Grouping(problem, chosen, candidates, scores)


def refined(problem: Problem, partition: Partition) -> Partition:
    """Move each entity to the group nearest in its own metric, until nobody moves."""
    found = partition.found
    if partition.n_groups == 1 or not found.any():
        return partition
    metric = Metric.of(problem.estimates)
    points = metric.points(problem.draws[found])
    runs = lloyd.descend(metric, points, partition.labels[found], partition.n_groups)
    labels, converged = partition.labels.copy(), partition.converged.copy()
    labels[found] = runs.labels
    converged[found] &= runs.converged
    return replace(partition, labels=labels, converged=converged)
