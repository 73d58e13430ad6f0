"""Seeks the partitions with the least sum of squares by restarts, perturbations and single moves.

Labels have the shape (R, B, N): R runs, each with B partitions of the N entities.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.grouping import lloyd

# All numbers here are our choices. They set how hard the search tries, not what it minimises.
_CELLS = 2_000_000  # held at once
_MAX_SINGLE_MOVES = 100
# With more entities a descent takes hundreds of small steps, so only the best is finished.
_MANY_ENTITIES, _MIN_GAIN = 2000, 1e-3
_MAX_RELOCATED = 0.15  # the largest share of entities that one perturbation moves at random


class Objective(Protocol):
    """A sum of squares as a function of the labels.

    Attributes
    ----------
    counts
        The number of groups in each partition.
    informed : (B, N)
        False where an entity's label changes nothing. It is then zero.
    cells
        Roughly how many numbers one run holds.
    tolerance
        Losses closer than this are equal.
    """

    counts: tuple[int, ...]
    informed: Bools
    cells: int
    tolerance: float

    def step(self, labels: Ints) -> tuple[Floats, Ints, Floats]:
        """The least loss given the labels, better labels, and each entity's misfit under them.

        An entity labelled -1 is left out of the fit, and gets a label.
        """

    def margins(self, labels: Ints) -> list[Floats]:
        """For one run, (G, N) for each partition: roughly the cost of moving an entity there."""


@dataclass
class SearchState:
    """Where R runs stand: labels (R, B, N), losses (R,), misfits (R, N) and convergence (R,)."""

    labels: Ints
    loss: Floats
    misfit: Floats
    converged: Bools

    def best(self, tolerance: float) -> "SearchState":
        """The first run with the least loss."""
        pick = [int(np.argmax(self.loss <= self.loss.min() + tolerance))]
        return SearchState(
            self.labels[pick], self.loss[pick], self.misfit[pick], self.converged[pick]
        )

    def adopt(self, runs: Ints, other: "SearchState", theirs: Bools) -> None:
        """Replace some runs."""
        self.labels[runs], self.loss[runs] = other.labels[theirs], other.loss[theirs]
        self.misfit[runs], self.converged[runs] = other.misfit[theirs], other.converged[theirs]


def search(
    objective: Objective, n_starts: int, n_rounds: int, seed: int, patience: int = 0
) -> SearchState:
    """The best of ``n_starts`` runs, each perturbed up to ``n_rounds`` times.

    A perturbation is kept if the descent from it ends lower. The rounds end early once 90% of the
    runs agree, or 40% do and the best has not improved for ``patience`` rounds.
    """
    rng, tolerance = np.random.default_rng(seed), objective.tolerance
    if max(objective.counts) == 1:
        return descend(objective, np.zeros((1, *objective.informed.shape), dtype=np.intp))
    min_gain = _MIN_GAIN * (objective.informed.shape[1] > _MANY_ENTITIES)
    state = descend(objective, _starts(objective, n_starts, rng), min_gain)
    unimproved = 0
    for _ in range(n_rounds):
        # The runs are independent, so it is rare for many to agree except at the minimum.
        agree = np.count_nonzero(state.loss <= state.loss.min() * (1 + min_gain) + tolerance)
        if agree >= max((0.4 if unimproved >= patience else 0.9) * n_starts, 8):
            break
        perturbed = descend(objective, _perturbed(objective, state, rng), min_gain)
        unimproved = 0 if perturbed.loss.min() < state.loss.min() - tolerance else unimproved + 1
        better = perturbed.loss < state.loss - tolerance
        state.adopt(np.flatnonzero(better), perturbed, better)
    best = state.best(tolerance)
    if min_gain:
        return descend(objective, best.labels)
    return _after_single_moves(objective, best) if n_rounds else best


def descend(objective: Objective, labels: Ints, min_gain: float = 0.0) -> SearchState:
    """Step from ``labels`` for as long as the loss falls by more than the share ``min_gain``."""
    runs, _, n_entities = labels.shape
    ends = SearchState(
        labels.copy(), np.full(runs, np.inf), np.zeros((runs, n_entities)), np.ones(runs, bool)
    )
    active = np.arange(runs)
    for _ in range(lloyd.MAX_ITERATIONS):
        loss, proposal, misfit = _step(objective, labels)
        fell = loss * (1 + min_gain) < ends.loss[active] - objective.tolerance
        ends.adopt(active[fell], SearchState(labels, loss, misfit, np.ones(len(loss), bool)), fell)
        going = fell & (proposal != labels).any(axis=(1, 2))
        active, labels = active[going], proposal[going]
        if not len(active):
            break
    ends.converged[active] = False
    return ends


def _step(objective: Objective, labels: Ints) -> tuple[Floats, Ints, Floats]:
    batch = max(1, _CELLS // objective.cells)
    pieces = [objective.step(labels[i : i + batch]) for i in range(0, len(labels), batch)]
    loss, proposal, misfit = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return loss, _repaired(objective, proposal, misfit), misfit


def _repaired(objective: Objective, labels: Ints, misfit: Floats) -> Ints:
    """Each empty group takes the worst-fitted entity that can inform it."""
    labels = labels * objective.informed
    for b, (n_groups, informed) in enumerate(
        zip(objective.counts, objective.informed, strict=True)
    ):
        inside = (labels[:, b, None] == np.arange(n_groups)[:, None]) & informed
        lacking = np.flatnonzero(~inside.any(axis=2).all(axis=1))
        if len(lacking):
            stay = np.where(inside[lacking], misfit[lacking, None], np.inf)[:, :, informed]
            labels[lacking[:, None], b, np.flatnonzero(informed)] = lloyd.assign(stay)
    return labels


def _starts(objective: Objective, n_starts: int, rng: np.random.Generator) -> Ints:
    """Groups grow from one random entity each in even starts, and from several in odd ones."""
    labels = np.full((n_starts, *objective.informed.shape), -1)
    for b, (n_groups, informed) in enumerate(
        zip(objective.counts, objective.informed, strict=True)
    ):
        orders = rng.permuted(np.tile(np.flatnonzero(informed), (n_starts, 1)), axis=1)
        for start, order in enumerate(orders):
            initial = order[: n_groups * (1 + 4 * (start % 2))]
            labels[start, b, initial] = np.arange(len(initial)) % n_groups
    return _step(objective, labels)[1]


def _perturbed(objective: Objective, state: SearchState, rng: np.random.Generator) -> Ints:
    """Relocate random entities, or merge two groups and start a new one."""
    labels = state.labels.copy()
    blocks = rng.choice(np.flatnonzero(np.array(objective.counts) > 1), len(labels))
    for run, (b, kind) in enumerate(zip(blocks, rng.integers(3, size=len(labels)), strict=True)):
        row, informed, n_groups = labels[run, b], objective.informed[b], objective.counts[b]
        uniform = rng.uniform(size=len(row))
        if kind == 0:
            moved = uniform < rng.uniform(0, _MAX_RELOCATED) + 2 / len(row)
            row[moved] = rng.integers(n_groups, size=len(row))[moved]
            continue
        old, other = rng.permutation(n_groups)[:2]
        row[row == old] = other
        if kind == 1:  # half of some group
            row[(row == row[rng.integers(len(row))]) & (uniform < 0.5)] = old
        else:  # one entity, drawn in proportion to its misfit
            row[np.where(informed, state.misfit[run] / -np.log(uniform), -np.inf).argmax()] = old
    return _repaired(objective, labels, state.misfit)


def _after_single_moves(objective: Objective, best: SearchState) -> SearchState:
    """Lloyd's step holds the coefficients fixed, so it misses moves that pay once they adjust."""
    n_moves = int(np.clip(_CELLS // objective.cells, 5, _MAX_SINGLE_MOVES))
    for _ in range(n_moves):
        current, moves, costs = best.labels[0], [], []
        for b, margins in enumerate(objective.margins(current)):
            elsewhere = current[b] != np.arange(len(margins))[:, None]
            group, entity = np.nonzero(elsewhere & objective.informed[b])
            moves.append(np.column_stack([np.full(len(group), b), entity, group]))
            costs.append(margins[group, entity])
        likeliest = np.concatenate(costs).argsort(kind="stable")[:n_moves]
        block, entity, group = np.concatenate(moves)[likeliest].T
        labels = np.repeat(best.labels, len(block), axis=0)
        labels[np.arange(len(block)), block, entity] = group
        labels = _repaired(objective, labels, np.repeat(best.misfit, len(block), axis=0))
        found = descend(objective, labels).best(objective.tolerance)
        if found.loss[0] >= best.loss[0] - objective.tolerance:
            break
        best = found
    return best
