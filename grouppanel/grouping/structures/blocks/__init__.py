"""Cytrynbaum's blocked clusterwise regression, as one pure function of the entity estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping import local_search
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.procedure import Procedure
from grouppanel.grouping.structures.blocks.components import BlockedMixture, fit_blocked_mixture
from grouppanel.grouping.structures.blocks.objective import MAX_COMBINATIONS, BlockedMetric, aligned
from grouppanel.losses.squares import SquaresLoss

Counts = tuple[int, ...]

CRITERIA = {"mixture": "a BIC for a mixture of the entity estimates", "ic": "Cytrynbaum's Cp"}
MAX_GRID = 256  # Cp tries a larger grid one block at a time
_PATIENCE = 2  # further numbers of groups to try after the best so far
_FINAL_CELLS = 20_000_000  # entities times combinations in the last assignment


@dataclass(frozen=True)
class BlockedProblem:
    """Entities to give a type in each block.

    Attributes
    ----------
    estimates
        ``aligned``, of the entities that have any information, in canonical order.
    members : (N,)
        Where those are among all entities.
    informed : (B, all entities)
        Whether some term of the block varies in the entity.
    panel
        As observed; k-means looks at which columns are grouped.
    pooled_ssr, pooled_loss
        The sum of squares with one group, and the part of it that the estimates show.
    """

    estimates: Estimates
    members: Ints
    blocks: tuple[Ints, ...]
    informed: Bools
    panel: Panel
    pooled_ssr: float = np.nan
    pooled_loss: float = np.nan

    @classmethod
    def of(cls, estimates: Estimates, panel: Panel, blocks: tuple[Ints, ...]) -> "BlockedProblem":
        members = estimates.canonical_order()
        ordered = aligned(estimates.take(members), blocks)
        return cls(ordered, members, blocks, informed_blocks(panel, blocks), panel)

    @property
    def n_rows(self) -> int:
        return self.panel.n_rows

    def with_scale(self) -> "BlockedProblem":
        """Able to turn a loss into a sum of squares. Moving the estimates keeps the difference."""
        together = np.zeros((1, len(self.blocks), len(self.members)), dtype=np.intp)
        loss = self.metric((1,) * len(self.blocks)).solution(together)[0][0]
        ssr = SquaresLoss().refit(self.panel, Layout.pooled(self.panel)).objective
        return replace(self, pooled_ssr=ssr, pooled_loss=loss)

    def moved_to(self, params: Floats) -> "BlockedProblem":
        """As if these estimates had been observed."""
        return replace(self, estimates=replace(self.estimates, params=params))

    def metric(self, counts: Counts, max_combinations: int = MAX_COMBINATIONS) -> BlockedMetric:
        informed = self.informed[:, self.members]
        return BlockedMetric(self.estimates, self.blocks, counts, informed, max_combinations)

    def mixture(self, counts: Counts, labels: Ints, *, move_centres: bool = True) -> BlockedMixture:
        metric = self.metric(counts)
        return fit_blocked_mixture(self.estimates, metric, labels, move_centres=move_centres)

    def layout(self, found: "Types") -> Layout:
        """For every entity. Those without information fit any group, and get the first."""
        labels = np.zeros(self.informed.shape, dtype=np.intp)
        labels[:, self.members] = found.labels
        return Layout(labels, found.counts, self.blocks)


@dataclass(frozen=True)
class Types:
    """The (B, N) labels found for some numbers of groups, and their loss."""

    counts: Counts
    labels: Ints
    loss: float
    converged: bool


@dataclass(frozen=True)
class Choice:
    """The numbers of groups chosen, and for each candidate its row of ``results.selection``."""

    counts: Counts
    rows: Mapping[Counts, Mapping[str, float]]
    converged: bool = True


@dataclass(frozen=True)
class BlockedProcedure:
    """The search with its settings, and the rule for the numbers of groups.

    Attributes
    ----------
    fewest, most
        The range to choose from in each block. They are equal where the number was given.
    criterion
        None if all were given.
    """

    fewest: Counts
    most: Counts
    criterion: str | None
    n_starts: int
    n_rounds: int
    seed: int

    def partition(self, problem: BlockedProblem, counts: Counts, *, quick: bool = False) -> Types:
        """The types with the least sum of squares that the search finds."""
        available = problem.informed[:, problem.members].sum(axis=1)
        if (available < counts).any():
            raise IdentificationError("A block has more groups than entities that inform it.")
        if len(counts) == 1:
            return self._by_kmeans(problem, counts[0])
        n_rounds = 0 if quick else self.n_rounds
        best = local_search.search(problem.metric(counts), self.n_starts, n_rounds, self.seed)
        if prod(counts) > MAX_COMBINATIONS and not quick:
            wide = problem.metric(counts, min(_FINAL_CELLS // len(problem.members), 2**14))
            best = local_search.descend(wide, best.labels)
        return Types(counts, best.labels[0], float(best.loss[0]), bool(best.converged[0]))

    def choose(self, problem: BlockedProblem) -> Choice:
        """The numbers of groups. Candidates get the restarts, but not the local search."""
        if self.criterion is None:
            return Choice(self.most, {})
        rows: dict[Counts, dict[str, float]] = {}
        converged = []
        if self.criterion == "ic":
            largest = self.partition(problem, self.most, quick=True)
            periods = problem.n_rows / problem.informed.shape[1]
            price = _risk(problem, largest) * np.log(periods) / periods

        def value(counts: Counts) -> float:
            if counts not in rows:
                found = self.partition(problem, counts, quick=True)
                converged.append(found.converged)
                if self.criterion == "ic":
                    risk = _risk(problem, found)
                    rows[counts] = {"criterion": risk + price * sum(counts), "risk": risk}
                else:
                    fit = problem.mixture(counts, found.labels)
                    bic = fit.deviance + _penalty(problem, counts)
                    rows[counts] = {"criterion": bic, "scale": fit.scale}
                    converged.append(fit.converged)
            return rows[counts]["criterion"]

        ranges = [range(a, b + 1) for a, b in zip(self.fewest, self.most, strict=True)]
        whole = len(ranges) == 1 or (self.criterion == "ic" and prod(map(len, ranges)) <= MAX_GRID)
        counts = min(product(*ranges), key=value) if whole else _block_by_block(value, ranges)
        return Choice(counts, rows, all(converged))

    def _by_kmeans(self, problem: BlockedProblem, n_groups: int) -> Types:
        """One block is the model of ``GroupedOLS``, and gets the same answer."""
        plain = Procedure(kmeans.METHOD, None, n_groups, 1, True, self.n_starts, self.seed, {})
        grouping = plain.run(plain.problem(problem.estimates, None, problem.panel))
        labels = grouping.problem.for_all(grouping.labels)[None]
        loss = problem.metric((n_groups,)).solution(labels[None])[0][0]
        return Types((n_groups,), labels, float(loss), grouping.converged)


def informed_blocks(panel: Panel, blocks: tuple[Ints, ...]) -> Bools:
    """(B, N): whether some term of the block varies beyond the entity's individual terms."""
    basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
    varying = basis.varying(panel.grouped, panel.weights)
    return np.array([varying[:, columns].any(axis=1) for columns in blocks])


def _penalty(problem: BlockedProblem, counts: Counts) -> float:
    """A share costs half as in ``GroupedOLS``, unless several blocks each risk a false split."""
    share = 0.5 if len(counts) == 1 else 1
    size = sum(k * (len(terms) + share) for k, terms in zip(counts, problem.blocks, strict=True))
    return float(size * np.log(len(problem.members)))


def _risk(problem: BlockedProblem, found: Types) -> float:
    """The paper's Q: the mean squared residual."""
    return max(problem.pooled_ssr - problem.pooled_loss + found.loss, 0) / problem.n_rows


def _block_by_block(value: Callable[[Counts], float], ranges: list[range]) -> Counts:
    """Take the best number for all blocks alike, then for one after another until none changes."""
    best, before = tuple(numbers[0] for numbers in ranges), None
    for k in range(2, max(numbers[-1] for numbers in ranges) + 1):
        alike = tuple(min(max(k, numbers[0]), numbers[-1]) for numbers in ranges)
        if value(alike) > value(best):
            break
        best = alike
    while best != before:
        before = best
        for b, numbers in enumerate(ranges):
            for k in numbers:
                if k > best[b] + _PATIENCE:
                    break
                best = min(best, (*best[:b], k, *best[b + 1 :]), key=value)
    return best
