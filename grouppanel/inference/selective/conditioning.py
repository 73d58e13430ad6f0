"""Tests of a difference between two groups that allow for the groups having been estimated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.problem import Problem
from grouppanel.grouping.procedure import Procedure
from grouppanel.inference.selective import line_search, truncated
from grouppanel.inference.selective import same_steps as path
from grouppanel.inference.selective.line import Line

CONDITIONINGS = ("groups", "path")

# Given (B, N, p) estimates, says for each whether the selection is the observed one.
Event = Callable[[Floats], Bools]


@dataclass(frozen=True)
class Selection:
    """A difference, and the event that made it the one to be tested.

    Attributes
    ----------
    event
        Checked by a search along the line. None if ``exact`` is the whole event.
    exact
        A part of the event that is known in closed form, as a set on the real line.
    batch
        How many points one call of ``event`` should take.
    """

    line: Line
    event: Event | None
    exact: Floats | None = None
    batch: int = 1

    def support(self, n_jobs: int = 1, progress: bool | None = False) -> Floats:
        """The z >= 0 at which the event holds."""
        support = np.array([[0, np.inf]])
        if self.event is not None:
            selected = partial(self._selected, n_jobs=n_jobs, progress=progress)
            support = line_search.search(selected, self.line.length, self.line.df)
        return support if self.exact is None else truncated.intersect(support, self.exact)

    def whole_support(self, support: Floats, n_jobs: int, progress: bool | None) -> Floats:
        """``support`` extended to the whole real line."""
        whole = np.array([[-np.inf, np.inf]])
        if self.event is not None:
            selected = partial(self._selected, n_jobs=n_jobs, progress=progress)
            whole = line_search.search_outside(selected, self.line.length, support)
        return whole if self.exact is None else truncated.intersect(whole, self.exact)

    def _selected(self, z: Floats, n_jobs: int, progress: bool | None) -> Bools:
        # Batches do not depend on n_jobs, so neither does any rounding.
        batches = [z[first : first + self.batch] for first in range(0, len(z), self.batch)]
        answers = run_tasks(
            self._holds, batches, n_jobs=n_jobs, progress=progress, label="regrouping"
        )
        return np.concatenate([np.zeros(0, dtype=bool), *answers])

    def _holds(self, z: Floats) -> Bools:
        assert self.event is not None
        return self.event(self.line.at(z))


def selection(
    procedure: Procedure,
    problem: Problem,
    labels: Ints,
    pair: tuple[int, int],
    terms: Ints,
    conditioning: str,
) -> Selection:
    """What a test of ``terms`` between a ``pair`` of the groups in ``labels`` conditions on."""
    estimates, n_groups = problem.estimates, int(labels.max()) + 1
    _check_testable(procedure, problem, conditioning)
    line = Line.between(estimates, labels, *pair, terms)
    batch = 1 if procedure.uses_raw_data else int(np.clip(4e6 / estimates.n_entities**2, 1, 64))
    if conditioning == "groups":
        members = np.array([labels == group for group in pair])
        return Selection(line, partial(_both_appear, procedure, problem, members), batch=batch)
    event = partial(_same_number, procedure, problem, n_groups) if procedure.criterion else None
    return Selection(line, event, path.same_path(problem, n_groups, line), batch)


def contains(labels: Ints, members: Bools) -> Bools:
    """(B,): whether each of the (B, N) partitions has every row of ``members`` as a group."""
    anchors = labels[:, members.argmax(axis=1)]
    return ((labels[:, None, :] == anchors[:, :, None]) == members).all(axis=(1, 2))


def _check_testable(procedure: Procedure, problem: Problem, conditioning: str) -> None:
    if not problem.estimates.has_variance:
        raise IdentificationError(
            "A selective test needs each entity's own noise, but every entity fits its rows "
            "exactly, or q is too extreme for so few. "
            "Use a longer panel or fewer grouped terms, or cov_type='bootstrap' for "
            "errors that allow for the grouping."
        )
    if procedure.uses_raw_data and problem.loss is not None and not problem.loss.shift_equivariant:
        raise OptionError(
            "This fit's groups depend on the raw binary outcomes, which cannot be moved along a "
            "line. For selective tests use method='spectral' or 'kmeans' with "
            "criterion='mixture' or 'eigengap'."
        )
    by_restarts = procedure.method.name == "kmeans" and kmeans.uses_restarts(problem)
    if conditioning == "path" and not by_restarts:
        raise OptionError(
            "conditioning='path' follows the steps of Lloyd's algorithm, so it needs "
            f"method='kmeans' on slopes and at most {kmeans.SAMPLE:,} entities. Use "
            "conditioning='groups', which serves every method and has more power."
        )


def _both_appear(procedure: Procedure, problem: Problem, members: Bools, draws: Floats) -> Bools:
    problem = replace(problem, draws=draws)
    counts = procedure.counts(problem)
    candidates = procedure.partitions(problem, counts)
    appear = np.column_stack([c.found & contains(c.labels, members) for c in candidates])
    selected = np.count_nonzero(appear, axis=1) > 0
    if len(candidates) > 1 and selected.any():  # elsewhere the choice cannot matter
        rest = np.flatnonzero(selected)
        remaining = [candidate.of_draws(rest) for candidate in candidates]
        winner, _ = procedure.choose(replace(problem, draws=draws[rest]), remaining)
        selected[rest] = appear[rest, winner]
    return selected


def _same_number(procedure: Procedure, problem: Problem, n_groups: int, draws: Floats) -> Bools:
    problem = replace(problem, draws=draws)
    counts = procedure.counts(problem)
    winner, _ = procedure.choose(problem, procedure.partitions(problem, counts))
    return np.array(counts)[winner] == n_groups
