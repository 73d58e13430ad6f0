"""One partition of the entities, found by any method as a pure function of their estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from grouppanel._checks import count, keywords
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import lloyd
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.mixture import mixture_of_estimates
from grouppanel.grouping.problem import CriterionValues, Partition, Problem
from grouppanel.grouping.registry import find_criterion, find_method
from grouppanel.grouping.settings import Counts, Settings
from grouppanel.grouping.structures.base import (
    Event,
    Grouping,
    Membership,
    Structure,
    contains,
    indicators,
)
from grouppanel.losses.base import Loss

_PAIRS_IN_BATCH = 4e6  # a limit on memory: draws times N^2, which the graph holds at once


class OnePartition(Structure):
    """All grouped coefficients share the same groups."""

    def __init__(
        self, settings: Settings, loss: Loss, panel: Panel, blocks: Mapping[str, Ints]
    ) -> None:
        super().__init__(settings, loss, panel, blocks)
        (self.n_groups,), name = settings.n_groups, settings.method
        default = "kmeans" if panel.groups_only_intercept else loss.default_method
        self.method = method = find_method(default if name is None else name, loss, panel)
        owner = f"method={method.name!r}"
        given = keywords("method_kwds", settings.method_kwds, method.options, owner)
        self.label, self.options = method.label, {**method.options, **given}
        if method.check_options is not None:
            method.check_options(self.options)
        self.criterion = None
        if self.n_groups is None:
            self.criterion = find_criterion(settings.criterion, loss)
            self.criterion_name, self.criterion_label = self.criterion.name, self.criterion.label

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.estimates, self.loss, self.panel, self.settings, self.options)

    def search(self) -> Grouping:
        problem = self.problem
        candidates = self.partitions(problem, self._counts())
        winner, criterion = self._choose(problem, candidates)
        chosen = candidates[int(winner[0])]
        if not chosen.found[0]:
            wanted = self.n_groups or f"at most {self.settings.max_groups[0]}"
            sentences = [
                f"method={self.method.name!r} found no partition into {wanted} groups.",
                *dict.fromkeys(c.details["remedy"] for c in candidates if "remedy" in c.details),
                "Try another number, or method='kmeans', which always finds one.",
            ]
            raise IdentificationError(" ".join(sentences))
        converged = all(candidate.converged.all() for candidate in candidates)
        rows: dict[Counts, dict[str, float]] = {}
        if criterion is not None:
            converged &= criterion.converged
            columns = {"criterion": criterion.values, **criterion.columns}
            for c, candidate in enumerate(candidates):
                rows[(candidate.n_groups,)] = {k: values[0, c] for k, values in columns.items()}
        layout = Layout.of(problem.for_all(chosen.labels[0]), problem.estimates.n_terms)
        return Grouping(layout, self.estimates.rank[None] > 0, converged, rows, chosen.details)

    def partitions(self, problem: Problem, counts: Sequence[int]) -> list[Partition]:
        """The method's partitions, refined if that was asked for."""
        partitions = self.method.partition(problem, counts)
        if not problem.refine or self.method.refines_itself:
            return partitions
        return [_refined(problem, partition) for partition in partitions]

    def membership(self, layout: Layout) -> Membership:
        problem, probabilities = self.problem, indicators(layout)
        labels = layout.labels[:, problem.members]
        mixture = mixture_of_estimates(
            problem.estimates, problem.draws, labels, layout.counts[0], move_centres=False
        )
        probabilities[problem.members] = mixture.membership[0].T
        return Membership(probabilities, float(mixture.scale[0]))

    def event(
        self, layout: Layout, block: int, pair: tuple[int, int], columns: Ints, conditioning: str
    ) -> Event:
        estimates, labels = self.problem.estimates, layout.labels[0, self.problem.members]
        if not estimates.has_variance:
            raise IdentificationError(
                "A selective test needs each entity's own noise, but every entity fits its rows "
                "exactly, or q is too extreme for so few. Use a longer panel or fewer grouped "
                "terms, or cov_type='bootstrap' for errors that allow for the grouping."
            )
        raw = self.method.uses_raw_data or bool(self.criterion and self.criterion.uses_raw_data)
        if raw and self.loss.not_shift_equivariant:
            raise OptionError(self.loss.not_shift_equivariant)
        batch = 1 if raw else int(np.clip(_PAIRS_IN_BATCH / estimates.n_entities**2, 1, 64))
        if conditioning == "groups":
            members = np.array([labels == group for group in pair])
            return Event(estimates, labels, partial(self._both_appear, members), batch)
        if self.method != kmeans.METHOD or not kmeans.uses_restarts(self.problem):
            raise OptionError(
                "conditioning='path' follows the steps of Lloyd's algorithm, so it needs "
                f"method='kmeans' on slopes and at most {kmeans.SAMPLE:,} entities. Use "
                "conditioning='groups', which serves every method and has more power."
            )
        same_number = partial(self._chooses, layout.counts[0]) if self.criterion else None
        return Event(estimates, labels, same_number, batch, partial(self._lloyd, layout.counts[0]))

    def _counts(self) -> list[int]:
        """The numbers of groups to try."""
        n_entities = self.problem.estimates.n_entities
        if self.n_groups is None:
            return list(range(1, max(1, min(self.settings.max_groups[0], n_entities - 1)) + 1))
        if self.n_groups > n_entities:
            raise OptionError(
                f"n_groups={self.n_groups} is more than the {count(n_entities, 'entity')} with "
                "information on the grouped terms."
            )
        return [self.n_groups]

    def _choose(
        self, problem: Problem, candidates: Sequence[Partition]
    ) -> tuple[Ints, CriterionValues | None]:
        """For each draw, which candidate wins."""
        if self.criterion is None:
            return np.zeros(len(problem.draws), dtype=np.intp), None
        criterion = self.criterion.evaluate(problem, candidates, self.method, self.partitions)
        found = np.column_stack([candidate.found for candidate in candidates])
        values = np.where(found & ~np.isnan(criterion.values), criterion.values, np.inf)
        return values.argmin(axis=1), replace(criterion, values=values)

    def _both_appear(self, members: Bools, draws: Floats) -> Bools:
        candidates = self.partitions(replace(self.problem, draws=draws), self._counts())
        appear = np.column_stack([c.found & contains(c.labels, members) for c in candidates])
        selected = np.count_nonzero(appear, axis=1) > 0
        if len(candidates) > 1 and selected.any():  # elsewhere the choice cannot matter
            rest = np.flatnonzero(selected)
            remaining = [candidate.of_draws(rest) for candidate in candidates]
            winner, _ = self._choose(replace(self.problem, draws=draws[rest]), remaining)
            selected[rest] = appear[rest, winner]
        return selected

    def _chooses(self, n_groups: int, draws: Floats) -> Bools:
        problem, counts = replace(self.problem, draws=draws), self._counts()
        winner, _ = self._choose(problem, self.partitions(problem, counts))
        return np.array(counts)[winner] == n_groups

    def _lloyd(self, n_groups: int, draws: Floats, choose: lloyd.Chooser) -> None:
        kmeans.by_restarts(replace(self.problem, draws=draws), [n_groups], choose)


def _refined(problem: Problem, partition: Partition) -> Partition:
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
