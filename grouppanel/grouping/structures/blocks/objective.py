"""The sum of squares when each block of coefficients has its own groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping import hartigan, lloyd
from grouppanel.grouping.metric import Metric, Points
from grouppanel.population.slots import MAX_COMBINATIONS, Slots, combinations


class BlockedMetric(Metric):
    """The objective of ``local_search`` for ``aligned`` estimates.

    Blocks are solved jointly. They are assigned jointly too, in sets with at most
    ``max_combinations`` combinations of types.
    """

    def __init__(
        self,
        estimates: Estimates,
        blocks: tuple[Ints, ...],
        counts: tuple[int, ...],
        informed: Bools,
        max_combinations: int = MAX_COMBINATIONS,
        single_moves: bool = False,
    ) -> None:
        super().__init__(estimates.weight, estimates.coupling)
        self.counts, self.informed = counts, informed
        self.single_moves = single_moves
        self.slots = Slots.of(blocks, counts)
        column = self.slots.column
        self._by_slot = np.ascontiguousarray(self.weight[:, :, column].transpose(1, 2, 0))
        if self.coupled:
            self._slot_cross = np.ascontiguousarray(self._cross_hessian[:, column].swapaxes(0, 1))
        sets: list[list[int]] = [[]]
        for b, n_groups in enumerate(counts):
            if sets[-1] and n_groups * prod(counts[a] for a in sets[-1]) > max_combinations:
                sets.append([])
            sets[-1].append(b)
        self._sets = [self._block_set(members) for members in sets]
        self.cells = self.n_entities * (len(column) + max(len(s.types) for s in self._sets))
        self.place(estimates.params)

    def place(self, params: Floats) -> None:
        """Take other (N, p) estimates with the same weights and coupling."""
        self._points = self.points(params[None])
        self.tolerance = 1e-11 * float(self._points.squares.sum())
        self._weighted = self._points.weighted[0][:, self.slots.column].T
        if self.coupled:
            self._score = np.tensordot(params, self._cross_hessian, axes=2)

    def solution(self, labels: Ints) -> tuple[Floats, Floats, Points]:
        """For (R, B, N) labels: the loss, the (R, K) coefficients, and the moved estimates."""
        slots, points, runs = self.slots, self._points, len(labels)
        uses = (labels[:, slots.block] == slots.group[:, None]).astype(float)
        system = np.empty((runs, len(slots.column), len(slots.column)))
        for j, weight in enumerate(self._by_slot):
            rows = slots.column == j
            system[:, rows] = uses[:, rows] @ (uses * weight).swapaxes(1, 2)
        right, total = np.einsum("rkn,kn->rk", uses, self._weighted), points.squares.sum()
        # Starts leave most entities out, and keep the pooled common coefficients.
        if not self.coupled or labels.min() < 0:
            params = slots.solve(system, right)
            return total - (params * right).sum(axis=1), params, points
        cross = (uses.swapaxes(0, 1) @ self._slot_cross).swapaxes(0, 1)
        right -= cross @ self._score
        params = slots.solve(system - cross @ cross.swapaxes(1, 2), right)
        shift = self._score - (params[:, None] @ cross)[:, 0]
        moved = self.points(points.params - np.tensordot(shift, self._response, axes=(1, 2)))
        moved = replace(moved, penalty=((shift @ self._curvature) * shift).sum(axis=1))
        return total - self._score @ self._score - (params * right).sum(axis=1), params, moved

    def step(self, labels: Ints) -> tuple[Floats, Ints, Floats]:
        loss, params, moved = self.solution(labels)
        before, labels = labels, labels.copy()
        for block_set in self._sets:
            points = self._partial_residuals(block_set, labels, params, moved)
            distances = block_set.metric.distances(points, params[:, block_set.slots])
            labels[:, block_set.blocks] = block_set.types[lloyd.cheapest(distances)].swapaxes(1, 2)
        labels *= self.informed
        for b in range(labels.shape[1]) if self.single_moves else ():
            stuck = np.flatnonzero((labels == before).all(axis=(1, 2)))
            if len(stuck) and self.counts[b] > 1:
                own = moved.take(stuck % len(moved.params))  # runs share them unless coupled
                costs = self._move_costs(b, labels[stuck], params[stuck], own) * self.informed[b]
                labels[stuck, b] = hartigan.best_move(costs, labels[stuck, b], self.tolerance)
        return loss, labels, distances.min(axis=1)

    def margins(self, labels: Ints) -> list[Floats]:
        _, params, moved = self.solution(labels[None])
        return [self._move_costs(b, labels[None], params, moved)[0] for b in range(len(labels))]

    def _move_costs(self, block: int, labels: Ints, params: Floats, moved: Points) -> Floats:
        """Hartigan's, with the other blocks held fixed. Refitting all costs more than it finds."""
        one = self._single_blocks[block]
        points = self._partial_residuals(one, labels, params, moved)
        return hartigan.move_costs(one.metric, points, params[:, one.slots], labels[:, block])

    @cached_property
    def _single_blocks(self) -> list["_BlockSet"]:
        return [self._block_set([b]) for b in range(len(self.counts))]

    def _block_set(self, blocks: list[int]) -> "_BlockSet":
        inside = np.isin(self.slots.owner, blocks)
        types = combinations(tuple(k if b in blocks else 1 for b, k in enumerate(self.counts)))
        metric = Metric(np.ascontiguousarray(self.weight[:, inside][:, :, inside]))
        metric.pull = None if self.pull is None else self.pull[:, inside][:, :, inside]
        return _BlockSet(
            blocks, inside, types[:, blocks], self.slots.used_by(types)[:, inside], metric
        )

    def _partial_residuals(
        self, block_set: "_BlockSet", labels: Ints, params: Floats, moved: Points
    ) -> Points:
        """The estimates less the other blocks' coefficients, as labelled."""
        inside = block_set.inside
        if not inside.all():
            types = labels.swapaxes(1, 2)
            held = params[np.arange(len(labels))[:, None, None], self.slots.used_by(types)]
            held *= ~inside & (types[:, :, self.slots.owner] >= 0)
            moved = self.points(moved.params - held)
            moved = replace(moved, weighted=moved.weighted[:, :, inside])
        return moved


@dataclass(frozen=True)
class _BlockSet:
    """Blocks that are assigned together: their columns, and their combinations of types."""

    blocks: list[int]
    inside: Bools
    types: Ints
    slots: Ints
    metric: Metric
