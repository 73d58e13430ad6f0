"""What a grouping method is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.settings import Settings
from grouppanel.losses.base import Loss, Refit
from grouppanel.population.posterior import Posterior


@dataclass(frozen=True)
class ChoiceByRows:
    """The models of the rows that chose the number of groups.

    Rows cannot follow the estimates along a selective test's line. There their BIC is taken to be
    that of the estimates plus the (kinds, candidates) ``correction`` that was observed.
    """

    models: Mapping[tuple[Counts, str], Posterior]
    correction: Floats


@dataclass(frozen=True)
class Problem:
    """Entities to group. A method must be a pure function of this.

    Attributes
    ----------
    estimates
        Of the entities that have any information, in canonical order.
    draws : (B, N, p)
        Versions of ``estimates.params``, each to be grouped by itself. A fit has one; a selective
        test has many, which share the precisions.
    members : (N,)
        Where those entities are among all ``n_total``.
    panel
        None where there are no raw data, or they cannot follow the draws.
    refine
        Whether the user asked for the final reassignment.
    options
        The method's own, checked and completed with defaults.
    observed, by_rows
        False for a selective test's draws, which get what the observed rows decided.
    """

    estimates: Estimates
    draws: Floats
    members: Ints
    n_total: int
    loss: Loss
    panel: Panel | None
    n_starts: int
    seed: int
    refine: bool
    options: Mapping[str, Any]
    observed: bool = True
    by_rows: ChoiceByRows | None = None

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        loss: Loss,
        panel: Panel,
        settings: Settings,
        options: Mapping[str, Any],
    ) -> "Problem":
        """The problem of grouping the observed estimates."""
        members = estimates.canonical_order()
        ordered, rows = estimates.take(members), panel if loss.raw_data else None
        search = settings.n_starts, settings.seed, settings.refine, options
        return cls(ordered, ordered.params[None], members, panel.n_entities, loss, rows, *search)

    def single(self, draw: int) -> "Problem":
        """One draw as if it had been observed: the outcome moves with the estimates."""
        estimates, panel = self.estimates, self.panel
        params = self.draws[draw]
        if panel is not None and not np.array_equal(params, estimates.params):
            shift = np.zeros((self.n_total, estimates.n_terms))
            shift[self.members] = (params - estimates.params) @ estimates.basis.T
            y = panel.y + panel.segments.dot(panel.grouped, shift)
            panel = None if self.loss.not_shift_equivariant else replace(panel, y=y)
        estimates = replace(estimates, params=params)
        return replace(self, estimates=estimates, draws=params[None], panel=panel)

    def for_all(self, labels: Ints) -> Ints:
        """Labels for every entity. Those without information fit any group, and get the first."""
        everyone = np.zeros(self.n_total, dtype=np.intp)
        everyone[self.members] = labels
        return everyone

    def refit(self, labels: Ints) -> Refit:
        """The fit to the raw data, given labels for the members."""
        assert self.panel is not None
        return self.loss.refit(self.panel, Layout.of(self.for_all(labels), self.estimates.n_terms))


@dataclass(frozen=True)
class Partition:
    """Each draw's entities in ``n_groups`` groups.

    Attributes
    ----------
    labels : (B, N)
        From zero, with no group empty.
    converged : (B,)
    found : (B,)
        False where the method has no partition of that size; ``labels`` is then ignored.
    details
        What the method wants to show or to pass to its criterion, for the first draw. The key
        "path" (a mapping of equally long columns) becomes ``results.path``, "notes" (a list of
        sentences) goes into the summary, and "remedy" into the error if nothing was found.
        "optimum" is what a local search found.
    """

    n_groups: int
    labels: Ints
    converged: Bools
    found: Bools
    details: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, labels: Ints, n_groups: int, converged: Bools | bool = True, **details: Any
    ) -> "Partition":
        """From labels of shape (B, N), or (N,) for one draw."""
        labels = np.atleast_2d(labels)
        found = np.ones(len(labels), dtype=bool)
        return cls(n_groups, labels, found & converged, found, details)

    @classmethod
    def missing(cls, problem: Problem, n_groups: int, **details: Any) -> "Partition":
        """The method has no partition of this size."""
        labels = np.zeros(problem.draws.shape[:2], dtype=np.intp)
        found = np.zeros(len(labels), dtype=bool)
        return cls(n_groups, labels, ~found, found, details)

    def of_draws(self, pick: Ints) -> "Partition":
        """The partitions of some draws."""
        return replace(
            self, labels=self.labels[pick], converged=self.converged[pick], found=self.found[pick]
        )


@dataclass(frozen=True)
class CriterionValues:
    """A criterion's verdict: ``values`` is (B, candidates), and the lowest wins.

    ``columns`` are arrays of the same shape for ``results.selection``.
    """

    values: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    converged: bool = True
    by_rows: ChoiceByRows | None = None

    def rows(self, candidates: Sequence[Partition]) -> dict[tuple[int, ...], dict[str, float]]:
        """For the first draw: each candidate's row of ``results.selection``."""
        columns = {"criterion": self.values, **self.columns}
        return {
            (candidate.n_groups,): {name: values[0, c] for name, values in columns.items()}
            for c, candidate in enumerate(candidates)
        }


Partitioner = Callable[[Problem, Sequence[int]], list[Partition]]
Evaluator = Callable[[Problem, Sequence[Partition]], CriterionValues]


def _serves_all(loss: Loss, panel: Panel) -> str | None:
    return None


@dataclass(frozen=True)
class Method:
    """A grouping method.

    Attributes
    ----------
    label
        Its name in a summary.
    partition
        One partition for each number of groups asked for, which may include 1.
    options
        The keys of ``method_kwds``, with their defaults.
    check_options
        Raises ``OptionError`` for a bad value.
    objection
        Why the method cannot serve a model, or None if it can.
    max_entities
        More are refused before any work is done.
    refines_itself
        True if the shared reassignment must not follow.
    uses_raw_data
        True if it reads ``Problem.panel``.
    polish
        Searches harder from a partition, once its number of groups is settled. Given the (R, N)
        optima of a similar sample, it starts from those in place of a whole search.
    information_criterion
        What ``criterion="ic"`` means for it, if not the loss's own.
    """

    name: str
    label: str
    partition: Partitioner
    options: Mapping[str, Any] = field(default_factory=dict)
    check_options: Callable[[Mapping[str, Any]], None] | None = None
    objection: Callable[[Loss, Panel], str | None] = _serves_all
    max_entities: int | None = None
    refines_itself: bool = False
    uses_raw_data: bool = False
    polish: Callable[[Problem, Partition, Ints | None], Partition] | None = None
    information_criterion: Evaluator | None = None


@dataclass(frozen=True)
class Criterion:
    """A way to choose the number of groups.

    ``evaluate`` also receives the function that made the candidates, refinement included.
    """

    name: str
    label: str
    evaluate: Callable[[Problem, Sequence[Partition], Method, Partitioner], CriterionValues]
    uses_raw_data: bool = False


def partition_each_draw(
    partition: Partitioner, problem: Problem, counts: Sequence[int]
) -> list[Partition]:
    """Run a method that handles one draw over all of them."""
    runs = [partition(problem.single(b), counts) for b in range(len(problem.draws))]
    return [
        replace(
            same[0],
            labels=np.concatenate([one.labels for one in same]),
            converged=np.concatenate([one.converged for one in same]),
            found=np.concatenate([one.found for one in same]),
        )
        for same in zip(*runs, strict=True)
    ]


def evaluate_each_draw(
    evaluate: Evaluator, problem: Problem, candidates: Sequence[Partition]
) -> CriterionValues:
    """Run a criterion that handles one draw over all of them."""
    runs = [
        evaluate(problem.single(b), [candidate.of_draws(np.array([b])) for candidate in candidates])
        for b in range(len(problem.draws))
    ]
    return CriterionValues(
        np.concatenate([run.values for run in runs]),
        {name: np.concatenate([run.columns[name] for run in runs]) for name in runs[0].columns},
        all(run.converged for run in runs),
    )
