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
_ROUNDS, _BUDGET = (2, 60), 300_000  # the budget is rounds times the cells of one run
PATIENCE = 8
_OVERTIME, _CONFIRMED = 5, 3
_RIVALS = 4
_FEW_ENTITIES, _ALIKE = 500, 1e-3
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
    single_moves
        Whether ``step`` makes Hartigan's moves itself.
    """

    counts: tuple[int, ...]
    informed: Bools
    cells: int
    tolerance: float
    single_moves: bool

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


@dataclass(frozen=True)
class Optimum:
    """The best (B, N) labels that a search found.

    Attributes
    ----------
    found_once
        Whether several runs were made, and only one of them ended there.
    rivals : (R, B, N)
        These labels, then the next best at which runs ended.
    """

    labels: Ints
    loss: float
    converged: bool
    found_once: bool
    rivals: Ints


def search(
    objective: Objective,
    n_starts: int,
    n_rounds: int,
    seed: int,
    patience: int = 0,
    first: Ints | None = None,
    *,
    persist: bool = False,
) -> Optimum:
    """The best of ``n_starts`` runs, each perturbed up to ``n_rounds`` times.

    A perturbation is kept if the descent from it ends lower. The rounds end early once 90% of the
    runs agree, or 40% do and the best has not improved for ``patience`` rounds. ``first`` replaces
    the first random start. To ``persist`` allows more rounds, while few runs have the best.
    """
    rng, tolerance = np.random.default_rng(seed), objective.tolerance
    if max(objective.counts) == 1:
        n_starts, n_rounds = 1, 0
    min_gain = _MIN_GAIN * (objective.informed.shape[1] > _MANY_ENTITIES)
    starts = _starts(objective, n_starts, rng)
    if first is not None:
        starts[0] = first
    state = descend(objective, starts, min_gain)
    unimproved = 0
    for done in range(n_rounds * (_OVERTIME if persist else 1)):
        # The runs are independent, so it is rare for many to agree except at the minimum.
        agree = _agreeing(objective, state)
        if agree >= max((0.4 if unimproved >= patience else 0.9) * n_starts, 8):
            break
        if 1 < n_starts == agree and 0 < patience <= unimproved:
            break
        if done >= n_rounds and agree >= min(_CONFIRMED, n_starts):
            break
        perturbed = descend(objective, _perturbed(objective, state, rng), min_gain)
        unimproved = 0 if perturbed.loss.min() < state.loss.min() - tolerance else unimproved + 1
        better = perturbed.loss < state.loss - tolerance
        state.adopt(np.flatnonzero(better), perturbed, better)
    best = state.best(tolerance)
    if min_gain:
        best = descend(objective, best.labels)
    elif n_rounds and not (objective.single_moves and _agreeing(objective, state) >= _CONFIRMED):
        best = _after_single_moves(objective, best)
    order = state.loss.argsort(kind="stable")
    distinct = order[np.diff(state.loss[order], prepend=best.loss[0]) > tolerance][:_RIVALS]
    rivals = np.concatenate([best.labels, state.labels[distinct]])
    once = _agreeing(objective, state) == 1 < n_starts
    return Optimum(best.labels[0], float(best.loss[0]), bool(best.converged[0]), once, rivals)


def _agreeing(objective: Objective, state: SearchState) -> int:
    """How many runs have the least loss; among many entities, nearly the least."""
    many = objective.informed.shape[1] > _FEW_ENTITIES
    least = state.loss.min() * (1 + _ALIKE * many) + objective.tolerance
    return int(np.count_nonzero(state.loss <= least))


def rounds_within_budget(objective: Objective) -> int:
    """Many rounds on a small problem, and few on a large one, where optima differ little."""
    return int(np.clip(_BUDGET / objective.cells, *_ROUNDS))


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
    divided = np.flatnonzero(np.array(objective.counts) > 1)
    blocks = rng.choice(divided, len(labels))
    for run, (b, kind) in enumerate(zip(blocks, rng.integers(3, size=len(labels)), strict=True)):
        uniform = rng.random(labels[run, b].shape)
        # Where blocks are collinear a change in one pays only with the same change in the others.
        together = len(divided) > 1 and rng.uniform() < 0.5
        for block in divided if together else [b]:
            misfit = np.where(objective.informed[block], state.misfit[run], -np.inf)
            _perturb(labels[run, block], objective.counts[block], kind, uniform, misfit, rng)
    return _repaired(objective, labels, state.misfit)


def _perturb(
    row: Ints, n_groups: int, kind: int, uniform: Floats, misfit: Floats, rng: np.random.Generator
) -> None:
    if kind == 0:
        moved = uniform < rng.uniform(0, _MAX_RELOCATED) + 2 / len(row)
        row[moved] = rng.integers(n_groups, size=len(row))[moved]
        return
    old, other = rng.permutation(n_groups)[:2]
    row[row == old] = other
    if kind == 1:  # half of some group
        row[(row == row[rng.integers(len(row))]) & (uniform < 0.5)] = old
    else:  # one entity, drawn in proportion to its misfit
        row[(misfit / -np.log(uniform)).argmax()] = old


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
