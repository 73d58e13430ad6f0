"""Tests of a difference between two groups that allow for the groups having been estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.grouping.structures.base import Event
from grouppanel.inference.selective import line_search, same_steps, truncated
from grouppanel.inference.selective.line import Line
from grouppanel.inference.selective.line_search import Condition

CONDITIONINGS = ("groups", "path")


@dataclass(frozen=True)
class ConditionalDifference:
    """A difference, and the event that made it the one to be tested.

    Attributes
    ----------
    exact
        The part of the event that is known in closed form, as a set on the real line. The rest
        is checked by a search along the line.
    """

    line: Line
    event: Event
    exact: Floats | None

    @classmethod
    def of(cls, event: Event, pair: tuple[int, int], columns: Ints) -> "ConditionalDifference":
        """For a test of some grouped ``columns`` between a ``pair`` of groups."""
        line = Line.between(event.estimates, event.labels, *pair, columns)
        return cls(
            line, event, None if event.lloyd is None else same_steps.where(event.lloyd, line)
        )

    def support(self, n_jobs: int = 1, progress: bool | None = False) -> Floats:
        """The z >= 0 at which the event holds."""
        support = np.array([[0, np.inf]])
        if conditions := self._conditions(n_jobs, progress):
            edges = line_search.QUARTERS if self.event.screen is None else line_search.HALVES
            support = line_search.search(*conditions, self.line.length, self.line.df, edges)
        return support if self.exact is None else truncated.intersect(support, self.exact)

    def whole_support(self, support: Floats, n_jobs: int, progress: bool | None) -> Floats:
        """``support`` extended to the whole real line."""
        whole = np.array([[-np.inf, np.inf]])
        if conditions := self._conditions(n_jobs, progress):
            selected = line_search.both(*conditions)
            whole = line_search.search_outside(selected, self.line.length, support)
        return whole if self.exact is None else truncated.intersect(whole, self.exact)

    def _conditions(
        self, n_jobs: int, progress: bool | None
    ) -> tuple[Condition, Condition | None] | None:
        parts: list[Condition] = [
            partial(self._selected, part, n_jobs=n_jobs, progress=progress)
            for part in (self.event.screen, self.event.same_groups, self.event.same_number)
            if part is not None
        ]
        if not parts:
            return None
        cheap, *costly = parts
        return cheap, reduce(line_search.both, costly) if costly else None

    def _selected(
        self, holds: Callable[[Floats], Bools], z: Floats, n_jobs: int, progress: bool | None
    ) -> Bools:
        # Batches do not depend on n_jobs, so neither does any rounding.
        size = self.event.batch
        batches = [z[first : first + size] for first in range(0, len(z), size)]
        task = partial(_on_line, holds, self.line)
        answers = run_tasks(task, batches, n_jobs=n_jobs, progress=progress, label="regrouping")
        return np.concatenate([np.zeros(0, dtype=bool), *answers])


def _on_line(holds: Callable[[Floats], Bools], line: Line, z: Floats) -> Bools:
    return holds(line.at(z))
