"""Selective tests and the bootstrap when each block has its own groups."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping.structures.blocks import BlockedProblem, BlockedProcedure, Counts
from grouppanel.inference.selective.conditioning import Selection, contains
from grouppanel.inference.selective.line import Line
from grouppanel.losses.squares import SquaresLoss

_NEGLIGIBLE = 1e-11  # of an entity's information, which averages one


@dataclass(frozen=True)
class RegroupBlocks:
    """Runs the search on a resample, with the numbers of groups held fixed."""

    procedure: BlockedProcedure
    estimates: Estimates
    blocks: tuple[Ints, ...]
    counts: Counts

    def __call__(self, drawn: Ints, panel: Panel) -> Layout:
        coupled = self.estimates.coupling is not None
        estimates = SquaresLoss().estimates(panel) if coupled else self.estimates.take(drawn)
        problem = BlockedProblem.of(estimates, panel, self.blocks)
        return problem.layout(self.procedure.partition(problem, self.counts))


def block_selection(
    procedure: BlockedProcedure,
    problem: BlockedProblem,
    layout: Layout,
    block: int,
    pair: tuple[int, int],
    terms: Ints,
    conditioning: str,
) -> Selection:
    """What a test of some ``terms`` of a block, between a ``pair`` of its groups, conditions on.

    The difference is taken with the other blocks' coefficients left free for each entity. It then
    depends on the two groups alone, and a wrong type in another block cannot bias it.
    """
    if conditioning == "path":
        raise OptionError(
            "conditioning='path' follows the steps of k-means, and a blocked fit has a local "
            "search besides. Use conditioning='groups', which also has more power."
        )
    estimates, columns = problem.estimates, problem.blocks[block]
    labels = layout.labels[block, problem.members]
    informed = problem.informed[block, problem.members]
    members = np.array([labels == group for group in pair])
    weight = _net_of_other_blocks(estimates.weight, columns)
    wanted = estimates.basis[columns[terms]]
    if not estimates.has_variance or not all(
        _determines(weight[inside].sum(axis=0), wanted) for inside in members
    ):
        raise IdentificationError(
            "A selective test needs each entity's own noise, and entities that estimate the "
            "block's terms from their own rows; here there are too few rows for that. Use a "
            "longer panel or fewer grouped terms, or cov_type='bootstrap' for errors that allow "
            "for the grouping."
        )
    line = Line.between(replace(estimates, weight=weight), labels, *pair, columns[terms])
    event = partial(_both_appear, procedure, problem, layout.counts, block, members[:, informed])
    return Selection(line, event)


def _net_of_other_blocks(weight: Floats, columns: Ints) -> Floats:
    """(N, p, p): each entity's information on ``columns`` once the others are fitted to it."""
    inside = np.isin(np.arange(weight.shape[1]), columns)
    values, vectors = np.linalg.eigh(weight)
    size = values[:, -1:]
    root = vectors * np.sqrt(values * (values > 1e-14 * size))[:, None]
    own = root[:, inside]
    if not inside.all():
        _, singular, rows = np.linalg.svd(root[:, ~inside], full_matrices=False)
        rows = rows * (singular**2 > 1e-14 * size)[:, :, None]
        own = own - own @ rows.swapaxes(1, 2) @ rows
    root = np.zeros_like(root)
    root[:, inside] = own
    return root @ root.swapaxes(1, 2)


def _determines(information: Floats, wanted: Floats) -> bool:
    values, vectors = np.linalg.eigh(information)
    missed = wanted @ vectors[:, values < _NEGLIGIBLE]
    return bool((np.linalg.norm(missed, axis=1) < 1e-5 * np.linalg.norm(wanted, axis=1)).all())


def _both_appear(
    procedure: BlockedProcedure,
    problem: BlockedProblem,
    counts: Counts,
    block: int,
    members: Bools,
    draws: Floats,
) -> Bools:
    """Whether the same numbers of groups are chosen, and the block has both groups."""
    informed = problem.informed[block, problem.members]

    def holds(moved: BlockedProblem) -> bool:
        labels = procedure.partition(moved, counts).labels[block, informed]
        return bool(contains(labels[None], members)[0]) and procedure.choose(moved).counts == counts

    return np.array([holds(problem.moved_to(params)) for params in draws])
