"""One partition of the entities, found by any method as a pure function of their estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from grouppanel import tuning
from grouppanel._checks import count, keywords
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import lloyd
from grouppanel.grouping.criteria import ic, mixture
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import CriterionValues, Partition, Problem
from grouppanel.grouping.registry import find_criterion, find_method
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Event, Grouping, Structure, contains
from grouppanel.losses.base import Loss
from grouppanel.population.selection import KINDS

_PAIRS_IN_BATCH = 4e6  # a limit on memory: draws times N^2, which the graph holds at once
_LARGE = 200_000  # rows; it affects only the speed
# Along a test's line, restarts stand in for the local search. Fewer miss partitions that it would
# find, which makes p-values too small (docs/methods/midas.md measures this with five starts).
_STARTS_ON_THE_LINE = 20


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
        given = keywords(
            "method_kwds", settings.method_kwds, {**method.options, **ic.OPTIONS}, owner
        )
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
        quick = self._without_variances()
        self.skipped_variances, problem = quick is not None, quick or self.problem
        candidates = self.partitions(problem, self._counts(problem))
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
        chosen = self._polished(
            problem, chosen, None if self.settings.thorough else chosen.labels[:0]
        )
        settled = all(candidate.converged.all() for candidate in candidates)
        settled &= criterion is None or criterion.converged
        rows = {} if criterion is None else criterion.rows(candidates)
        layout = Layout.of(problem.for_all(chosen.labels[0]), problem.estimates.n_terms)
        converged = chosen.n_groups == 1 or bool(chosen.converged[0])
        informed = np.zeros((1, problem.n_total), dtype=bool)
        informed[0, problem.members] = True
        by_rows = None if criterion is None else criterion.by_rows
        return Grouping(layout, informed, converged, rows, chosen.details, settled, by_rows)

    def partitions(self, problem: Problem, counts: Sequence[int]) -> list[Partition]:
        """The method's partitions, refined if that was asked for."""
        partitions = self.method.partition(problem, counts)
        if not problem.refine or self.method.refines_itself:
            return partitions
        return [_refined(problem, partition) for partition in partitions]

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
        members = np.array([labels == group for group in pair])
        n_groups, optimum = layout.counts[0], self.grouping.details.get("optimum")
        optima = None if optimum is None else optimum.rivals[:, 0]
        same_groups = partial(self._both_appear, members, n_groups, optima)
        same_number = partial(self._chooses, n_groups) if self.criterion else None
        if same_number and self.criterion is mixture.CRITERION:
            # The draws are not tested for gaps. Where that test settled G, they cannot replay it.
            same_number = same_number if same_number(estimates.params[None])[0] else None
        if conditioning == "groups":
            return Event(estimates, labels, same_groups, same_number, batch)
        if self.method != kmeans.METHOD or not kmeans.uses_restarts(self.problem):
            raise OptionError(
                "conditioning='path' follows the steps of Lloyd's algorithm, so it needs "
                f"method='kmeans' on slopes and at most {kmeans.SAMPLE:,} entities. Use "
                "conditioning='groups', which serves every method and has more power."
            )
        beyond_steps = None if optimum is None else same_groups
        steps = partial(self._lloyd, n_groups)
        return Event(estimates, labels, beyond_steps, same_number, batch, steps)

    def _without_variances(self) -> Problem | None:
        """The problem for k-means with G given, which never reads them, if they would be costly."""
        panel, known = self.panel, "estimates" in vars(self) or self.loss in self.remembered
        if known or self.criterion or self.method != kmeans.METHOD or panel.n_rows < _LARGE:
            return None
        estimates = self.loss.estimates_for_kmeans(panel)
        if estimates is None:
            return None
        return Problem.of(estimates, self.loss, panel, self.settings, self.options)

    def _polished(self, problem: Problem, partition: Partition, optima: Ints | None) -> Partition:
        polish = self.method.polish
        return partition if polish is None else polish(problem, partition, optima)

    def _counts(self, problem: Problem) -> list[int]:
        """The numbers of groups to try."""
        n_entities = problem.estimates.n_entities
        if not n_entities:
            raise IdentificationError("No grouped term varies within any entity in these rows.")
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

    def _both_appear(
        self, members: Bools, n_groups: int, optima: Ints | None, draws: Floats
    ) -> Bools:
        """Whether the best partition into so many groups has both."""
        problem = replace(self.problem, draws=draws)
        if optima is not None:
            problem = replace(problem, n_starts=max(problem.n_starts, _STARTS_ON_THE_LINE))
        best = self.partitions(problem, [n_groups])[0]
        if optima is not None:
            best = self._polished(problem, best, optima)
        return best.found & contains(best.labels, members)

    def _chooses(self, n_groups: int, draws: Floats) -> Bools:
        problem = replace(self.problem, draws=draws, observed=False, by_rows=self.grouping.by_rows)
        counts = self._rivals(n_groups)
        winner, _ = self._choose(problem, self.partitions(problem, counts))
        return np.array(counts)[winner] == n_groups

    def _rivals(self, n_groups: int) -> list[int]:
        """The numbers of groups that could win once two groups have moved.

        Moving whole groups hardly changes what splitting them gains. So where the criterion is a
        BIC, numbers beyond the next that lost by far are left out.
        """
        if self.criterion is not mixture.CRITERION or self.panel.groups_only_intercept:
            return self._counts(self.problem)
        rows = self.grouping.candidates
        limit = rows[n_groups,]["criterion"] + tuning.VERY_STRONG
        close = [g for (g,), row in rows.items() if min(row[kind] for kind in KINDS) < limit]
        return self._counts(self.problem)[: max(n_groups + 1, *close)]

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
