"""Sequential binary segmentation, after Wang and Su (2021). See docs/methods/grouping.md."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grouppanel._checks import one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.small_matrices import inverse_quadratic_form
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping import graph
from grouppanel.grouping.problem import Method, Partition, Problem

_ORDERINGS = ("eigenvectors", "coefficients")
_RIDGE = 1e-10  # numerical: a direction that no member determines explains nothing
_CELLS = 2_000_000  # a limit on memory: draws times N times p^2


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """The segments after each cut, so that every partition refines the one before."""
    inside = _sortable(problem.estimates)
    estimates, draws = problem.estimates.take(inside), problem.draws[:, inside]
    sort_by = one_of("sort_by", problem.options["sort_by"], _ORDERINGS)
    keys = draws @ estimates.basis.T if sort_by == "coefficients" else _scores(estimates, draws)
    most, batch = min(max(counts), len(inside)), max(1, _CELLS // estimates.weight.size)
    pieces = [
        segment(estimates.weight, draws[first : first + batch], keys[first : first + batch], most)
        for first in range(0, len(draws), batch)
    ]
    labels = np.concatenate(pieces, axis=1)
    remedy = f"Only {len(inside):,} entities determine every grouped coefficient, to be sorted."
    return [
        Partition.of(graph.extend(problem, inside, labels[n_groups - 1], n_groups), n_groups)
        if n_groups <= most
        else Partition.missing(problem, n_groups, remedy=remedy)
        for n_groups in counts
    ]


def segment(weight: Floats, draws: Floats, keys: Floats, most: int) -> Ints:
    """(most, B, N): the labels with 1 to ``most`` segments, for (B, N, p) draws and sort keys.

    Each step makes the cut that lowers sum_i (b_i - m_g)' A_i (b_i - m_g) most, among all
    segments, all keys, and all places in a segment sorted by that key.
    """
    n_draws, n_entities, _ = draws.shape
    every, orders = np.arange(n_draws), keys.argsort(axis=1, kind="stable")
    weighted = np.einsum("nij,bnj->bni", weight, draws)
    labels = np.zeros((most, n_draws, n_entities), dtype=np.intp)
    gains = np.full((n_draws, most), -np.inf)
    leavers = np.zeros((n_draws, most, n_entities), dtype=bool)
    changed = [np.zeros(n_draws, dtype=np.intp)]
    for new in range(1, most):
        for group in changed:  # the other segments keep their best cuts
            members = labels[new - 1] == group[:, None]
            gains[every, group], leavers[every, group] = _best_cut(
                weight, weighted, orders, members
            )
        cut = gains.argmax(axis=1)
        labels[new] = np.where(leavers[every, cut], new, labels[new - 1])
        changed = [cut, np.full(n_draws, new)]
    return labels


def _best_cut(
    weight: Floats, weighted: Floats, orders: Ints, members: Bools
) -> tuple[Floats, Bools]:
    """(B,), (B, N): what the best cut of a segment gains, and the members above it.

    A segment with sums s = sum A_i b_i and S = sum A_i explains s' S^-1 s of the sum of squares.
    """
    every = np.arange(len(members))[:, None]
    best, above = np.full(len(members), -np.inf), np.zeros_like(members)
    for order in orders.transpose(2, 0, 1):
        inside = members[every, order]
        matrices = np.ascontiguousarray(weight[order].transpose(2, 3, 0, 1) * inside)
        vectors = np.ascontiguousarray(weighted[every, order].transpose(2, 0, 1) * inside)
        lower = _explained(matrices, vectors)
        upper = _explained(matrices[..., ::-1], vectors[..., ::-1])[:, ::-1]
        passed = inside.cumsum(axis=1)
        possible = (inside & (passed < passed[:, -1:]))[:, :-1]
        gains = np.where(possible, lower[:, :-1] + upper[:, 1:] - lower[:, -1:], -np.inf)
        gain, place = gains.max(axis=1), gains.argmax(axis=1)
        better = gain > best
        best[better] = gain[better]
        above[better] = (members & (order.argsort(axis=1) > place[:, None]))[better]
    return best, above


def _explained(matrices: Floats, vectors: Floats) -> Floats:
    """(p, p, B, N), (p, B, N) -> (B, N): s' S^-1 s for the sums up to each place."""
    totals = matrices.cumsum(axis=-1)
    floor = _RIDGE * np.trace(totals) + 1e-200
    return inverse_quadratic_form(totals, vectors.cumsum(axis=-1), floor)


def _scores(estimates: Estimates, draws: Floats) -> Floats:
    """(B, N, p): the principal components, which are the eigenvectors of the outer product b b'.

    Entities count by their precision in finding the axes, or one wild estimate would set them.
    """
    shares = 1 / np.einsum("nii->n", estimates.cov).clip(1e-300)
    shares /= shares.sum()
    centred = draws - (shares @ draws)[:, None]
    return centred @ np.linalg.eigh((centred * shares[:, None]).swapaxes(1, 2) @ centred)[1]


def _sortable(estimates: Estimates) -> Ints:
    """Those with a whole estimate; but everybody if they are too few to stand for the rest."""
    complete = np.flatnonzero(estimates.complete)
    return complete if 2 * len(complete) > estimates.n_entities else np.arange(estimates.n_entities)


def _check_options(options: Mapping[str, Any]) -> None:
    one_of("sort_by", options["sort_by"], _ORDERINGS)


METHOD = Method(
    "sbsa",
    "binary segmentation",
    partition,
    options={"sort_by": "eigenvectors"},
    check_options=_check_options,
)
