"""Convex clustering of quantile intercepts: Algorithm 1 of Gu and Volgushev (2019)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from grouppanel._checks import listing, positive_numbers
from grouppanel.data.panel import Panel
from grouppanel.grouping.criteria.ic import group_penalty
from grouppanel.grouping.methods.convex.solver import ConvexSolution, PenalisedIntercepts
from grouppanel.grouping.problem import Method, Partition, Problem, partition_each_draw
from grouppanel.losses.base import Loss
from grouppanel.losses.quantile.loss import QuantileLoss

MAX_ENTITIES = 500  # a limit on work: each of the N (N - 1) / 2 pairs is a row of the regression
_RATIO = 1.5  # between neighbouring penalties; this grid is ours, not the paper's
_RESOLUTION = 1.002  # groups that merge at penalties this close count as merging at once
_MAX_STEPS = 120  # a limit on work


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """For each number of groups, the partition on the path whose refit has the least loss."""
    return partition_each_draw(_partition_one, problem, counts)


def _partition_one(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    loss, panel, estimates = problem.loss, problem.panel, problem.estimates
    assert isinstance(loss, QuantileLoss) and panel is not None
    slots = problem.for_all(np.arange(estimates.n_entities))
    program = PenalisedIntercepts(panel, loss.q, slots, estimates.params @ estimates.basis[0])
    given = problem.options["lam"]
    if given is None:
        solutions = _trace(program, counts)
    else:
        solutions = {lam: program.solve(lam) for lam in positive_numbers("lam", given)}
    lams = sorted(solutions)
    found = [solutions[lam] for lam in lams]

    distinct = {solution.labels.tobytes(): solution.labels for solution in found}
    refits = {}
    for key, labels in distinct.items():
        refit = problem.refit(labels)
        refits[key] = refit.objective, refit.converged
    losses = np.array([refits[solution.labels.tobytes()][0] for solution in found])
    sizes = np.array([solution.n_groups for solution in found])
    path = {
        "lam": np.array(lams),
        "n_groups": sizes,
        "objective": np.array([solution.objective for solution in found]),
        "loss": losses,
        "ic": losses + sizes * (group_penalty(problem) or np.nan),
    }
    converged = all(s.converged for s in found) and all(done for _, done in refits.values())
    partitions = []
    for n_groups in counts:
        if n_groups not in sizes:
            remedy = f"Its path has {listing(np.unique(sizes), 12)} groups."
            partitions.append(Partition.missing(problem, n_groups, path=path, remedy=remedy))
            continue
        best = int(np.where(sizes == n_groups, losses, np.inf).argmin())
        notes = [f"The convex path gave these groups at lam={lams[best]:.3g}: see results.path."]
        if problem.refine and n_groups > 1:
            notes[0] += " Each entity was then moved to its nearest group."
        partitions.append(
            Partition.of(found[best].labels, n_groups, converged, path=path, notes=notes)
        )
    return partitions


def _trace(program: PenalisedIntercepts, counts: Sequence[int]) -> dict[float, ConvexSolution]:
    """From one group to more than are wanted, and then into the gaps that hide a wanted number."""
    # The bound is often a breakpoint, where the solution is not unique; 1.07 just steps off it.
    top, idle = 1.07 * program.fusing_penalty(), program.idle_penalty()
    solutions = {top: program.solve(top)}
    for _ in range(_MAX_STEPS):
        lam = max(solutions)
        if solutions[lam].n_groups == 1:
            break
        solutions[lam * _RATIO] = program.solve(lam * _RATIO)
    for _ in range(_MAX_STEPS):
        lam = min(solutions)
        if solutions[lam].n_groups > min(max(counts), len(program.effects) - 1) or lam < idle:
            break
        solutions[lam / _RATIO] = program.solve(lam / _RATIO)
    while True:
        absent = set(counts) - {solution.n_groups for solution in solutions.values()}
        between = [
            float(np.sqrt(low * high))
            for low, high in pairwise(sorted(solutions))
            if high > _RESOLUTION * low
            and any(solutions[high].n_groups < g < solutions[low].n_groups for g in absent)
        ]
        if not between:
            return solutions
        solutions.update({lam: program.solve(lam) for lam in between})


def _objection(loss: Loss, panel: Panel) -> str | None:
    if isinstance(loss, QuantileLoss) and panel.groups_only_intercept:
        return None
    return (
        "it is for quantile regression with only the intercept grouped (intercept='grouped', and "
        "every slope in common=)"
    )


def _check_options(options: Mapping[str, Any]) -> None:
    if options["lam"] is not None:
        positive_numbers("lam", options["lam"])


METHOD = Method(
    "convex",
    "convex clustering",
    partition,
    options={"lam": None},
    check_options=_check_options,
    objection=_objection,
    max_entities=MAX_ENTITIES,
    uses_raw_data=True,
)
