"""The sum of squares when each block of coefficients has its own groups."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping import lloyd
from grouppanel.grouping.metric import Metric, Points

MAX_COMBINATIONS = 64  # a limit on work: the combinations that one assignment step compares
_RIDGE = 1e-10  # numerical: keeps a coefficient that no member determines at the pooled estimate


def aligned(estimates: Estimates, blocks: tuple[Ints, ...]) -> Estimates:
    """The estimates in coordinates that each belong to one block, and are white within it."""
    scale = np.linalg.norm(estimates.basis, axis=1)
    frame = np.linalg.inv(estimates.basis / scale[:, None])
    within = np.zeros(frame.shape, dtype=bool)
    for columns in blocks:
        frame[:, columns] = np.linalg.qr(frame[:, columns])[0]
        within[np.ix_(columns, columns)] = True
    inverse, coupling = np.linalg.inv(frame), estimates.coupling
    return replace(
        estimates,
        params=estimates.params @ inverse.T,
        weight=frame.T @ estimates.weight @ frame,
        precision=frame.T @ estimates.precision @ frame,
        cov=inverse @ estimates.cov @ inverse.T,
        basis=estimates.basis @ frame * within,
        coupling=coupling and replace(coupling, response=inverse @ coupling.response),
    )


@dataclass(frozen=True)
class Slots:
    """Where the K coefficients are: by block, then group, then column, as in a ``Layout``.

    Attributes
    ----------
    block, group, column : (K,)
        What each coefficient is.
    table : (most groups, p)
        The coefficient of each group for each column.
    owner : (p,)
        The block of each column.
    """

    block: Ints
    group: Ints
    column: Ints
    table: Ints
    owner: Ints

    @classmethod
    def of(cls, blocks: tuple[Ints, ...], counts: tuple[int, ...]) -> "Slots":
        block, group, column = np.array(
            [(b, g, j) for b, terms in enumerate(blocks) for g in range(counts[b]) for j in terms]
        ).T
        table = np.zeros((max(counts), column.max() + 1), dtype=np.intp)
        table[group, column] = np.arange(len(column))
        return cls(block, group, column, table, block[table[0]])

    def used_by(self, types: Ints) -> Ints:
        """(..., B) -> (..., p): the coefficients of each combination of types."""
        return self.table[types[..., self.owner], np.arange(len(self.owner))]

    def solve(self, system: Floats, right: Floats) -> Floats:
        """(..., K, K), (..., K) -> (..., K)."""
        diagonal = np.einsum("...kk->...k", system)
        diagonal += _RIDGE * np.abs(diagonal).mean(axis=-1, keepdims=True) + 1e-200
        return np.linalg.solve(system, right[..., None])[..., 0]


def combinations(counts: tuple[int, ...]) -> Ints:
    """(prod k, B): every combination of types."""
    return np.indices(counts).reshape(len(counts), -1).T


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
    ) -> None:
        super().__init__(estimates.weight, estimates.coupling)
        self.counts, self.informed = counts, informed
        self.slots = Slots.of(blocks, counts)
        self._points = self.points(estimates.params[None])
        self.tolerance = 1e-11 * float(self._points.squares.sum())
        column = self.slots.column
        self._by_slot = np.ascontiguousarray(self.weight[:, :, column].transpose(1, 2, 0))
        self._weighted = self._points.weighted[0][:, column].T
        if self.coupled:
            self._score = np.tensordot(estimates.params, self._cross_hessian, axes=2)
            self._slot_cross = np.ascontiguousarray(self._cross_hessian[:, column].swapaxes(0, 1))
        sets: list[list[int]] = [[]]
        for b, n_groups in enumerate(counts):
            if sets[-1] and n_groups * prod(counts[a] for a in sets[-1]) > max_combinations:
                sets.append([])
            sets[-1].append(b)
        self._sets = [self._block_set(members) for members in sets]
        self.cells = self.n_entities * (len(column) + max(len(s.types) for s in self._sets))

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
        labels = labels.copy()
        for block_set in self._sets:
            distances = self._distances(block_set, labels, params, moved)
            labels[:, block_set.blocks] = block_set.types[lloyd.cheapest(distances)].swapaxes(1, 2)
        return loss, labels, distances.min(axis=1)

    def margins(self, labels: Ints) -> list[Floats]:
        _, params, moved = self.solution(labels[None])
        distances = (
            self._distances(self._block_set([b]), labels[None], params, moved)[0]
            for b in range(len(labels))
        )
        return [d - d.min(axis=0) for d in distances]

    def _block_set(self, blocks: list[int]) -> "_BlockSet":
        inside = np.isin(self.slots.owner, blocks)
        types = combinations(tuple(k if b in blocks else 1 for b, k in enumerate(self.counts)))
        metric = Metric(np.ascontiguousarray(self.weight[:, inside][:, :, inside]))
        return _BlockSet(
            blocks, inside, types[:, blocks], self.slots.used_by(types)[:, inside], metric
        )

    def _distances(
        self, block_set: "_BlockSet", labels: Ints, params: Floats, moved: Points
    ) -> Floats:
        """(R, C, N): from each combination of the set's types, with other blocks as labelled."""
        inside = block_set.inside
        if not inside.all():
            types = labels.swapaxes(1, 2)
            held = params[np.arange(len(labels))[:, None, None], self.slots.used_by(types)]
            held *= ~inside & (types[:, :, self.slots.owner] >= 0)
            moved = self.points(moved.params - held)
            moved = replace(moved, weighted=moved.weighted[:, :, inside])
        return block_set.metric.distances(moved, params[:, block_set.slots])


@dataclass(frozen=True)
class _BlockSet:
    """Blocks that are assigned together: their columns, and their combinations of types."""

    blocks: list[int]
    inside: Bools
    types: Ints
    slots: Ints
    metric: Metric
