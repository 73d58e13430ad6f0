"""Pairwise fusion with a concave penalty: F-clust of Rho, Liu and Ahn (2021)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from grouppanel._checks import (
    count,
    integer,
    listing,
    number_above,
    one_of,
    positive_numbers,
    proportion,
)
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import SizeLimitError
from grouppanel.grouping import lloyd
from grouppanel.grouping.criteria.ic import constant, penalised_deviance
from grouppanel.grouping.methods.fusion import penalty_path
from grouppanel.grouping.methods.fusion.admm import FusionSolution, Penalty, Solver
from grouppanel.grouping.metric import Metric, one_hot
from grouppanel.grouping.problem import (
    CriterionValues,
    Method,
    Partition,
    Problem,
    evaluate_each_draw,
)

MAX_ENTITIES, MAX_MULTIPLIERS = 3000, 40_000_000  # limits on memory: N, and N * N * p
_THETA = {"mcp": 3.0, "scad": 3.7}  # customary defaults; the paper tunes theta by its (13)
# Ours: theta="search" raises theta by this factor, up to this multiple of N. At the last value even
# an entity with a quarter of the average information passes (13) by itself.
_THETA_RATIO, _MOST_THETA = 1.5, 4


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """A partition for each number of groups."""
    _check_size(*problem.draws.shape[1:])
    if _searches(problem.options):
        return _search_theta(problem, counts)
    return _from_one_path(problem, counts, _penalty(problem.options), convex_only=False)


def _search_theta(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """Section 3.3.2: raise theta until each number of groups has a solution that meets (13)."""
    penalty, limit = _penalty(problem.options), _MOST_THETA * problem.draws.shape[1]
    remedy = (
        f"No theta up to {limit:,} has such a solution that passes the convexity check. A fixed "
        "theta does not need to."
    )
    partitions = [Partition.missing(problem, n_groups, remedy=remedy) for n_groups in counts]
    while True:
        waiting = ~np.array([partition.found for partition in partitions])
        wanted, live = np.flatnonzero(waiting.any(axis=1)), np.flatnonzero(waiting.any(axis=0))
        if not len(live):
            return partitions
        some = replace(problem, draws=problem.draws[live])
        tried = _from_one_path(some, [counts[int(c)] for c in wanted], penalty, convex_only=True)
        for c, new in zip(wanted, tried, strict=True):
            won, kept = new.found & waiting[c, live], partitions[c]
            kept.labels[live[won]], kept.converged[live[won]] = new.labels[won], new.converged[won]
            kept.found[live[won]] = True
            if live[0] == 0 and won[0]:
                partitions[c] = replace(kept, details=new.details)
        if penalty.theta >= limit:
            return partitions
        penalty = replace(penalty, theta=min(penalty.theta * _THETA_RATIO, limit))


def _from_one_path(
    problem: Problem, counts: Sequence[int], penalty: Penalty, *, convex_only: bool
) -> list[Partition]:
    estimates, options = problem.estimates, problem.options
    solver = Solver(estimates, penalty, options["tolerance"], options["max_iterations"])
    draws = problem.draws / np.sqrt(estimates.error_variance)  # in typical standard errors
    path = _path(solver, draws, problem, counts)
    converged = np.all([solution.converged for solution in path], axis=0)
    table = _table(solver, path)
    eligible = np.ones((len(path), len(draws)), dtype=bool)
    if convex_only:
        curvature = np.array([penalty_path.least_curvature(solver.weight, s.labels) for s in path])
        eligible = penalty.theta > penalty_path.theta_needed(penalty, curvature)
    partitions = []
    for n_groups in counts:
        if problem.refine:
            labels, steps, found = _largest_clusters(
                solver, Metric.of(estimates), draws, path, eligible, n_groups
            )
        else:
            labels, steps, found = _exactly(path, eligible, n_groups)
        details = _details(solver.penalty, table, path[steps[0]], n_groups, bool(found[0]))
        partitions.append(Partition(n_groups, labels, converged, found, details))
    return partitions


def bic(problem: Problem, candidates: Sequence[Partition]) -> CriterionValues:
    """The paper's log(SSR / n) + G p log(n) / n on the path's own clusters, but n counts rows."""
    if len(problem.draws) > 1:
        return evaluate_each_draw(bic, problem, candidates)
    assert problem.panel is not None
    if problem.refine:
        # This criterion does not pay for the labels, so it would reward every reassignment.
        candidates = partition(replace(problem, refine=False), [c.n_groups for c in candidates])
    n_rows = problem.panel.n_rows
    return penalised_deviance(problem, candidates, constant(problem, 1) * np.log(n_rows) / n_rows)


def _path(
    solver: Solver, draws: Floats, problem: Problem, counts: Sequence[int]
) -> list[FusionSolution]:
    """The solutions that a partition may come from."""
    lam, start = problem.options["lam"], penalty_path.unpenalised(problem.estimates, draws)
    if isinstance(lam, Real):
        path = penalty_path.automatic(solver, draws, start, float(lam))
        converged = np.all([solution.converged for solution in path], axis=0)
        return [replace(path[-1], lam=np.full(len(draws), float(lam)), converged=converged)]
    if lam is not None:
        return penalty_path.along(solver, draws, start, positive_numbers("lam", lam))
    path = penalty_path.automatic(solver, draws, start)
    if problem.refine:  # any solution with enough clusters will do, and the first has the most
        short = [g for g in counts if (path[1].counts < g).any()] if len(path) > 1 else []
        extra = [penalty_path.fill(solver, draws, path[:2], g) for g in short]
    else:
        extra = [penalty_path.fill(solver, draws, path, g) for g in counts]
    return path + [solution for solution in extra if solution is not None]


def _exactly(
    path: Sequence[FusionSolution], eligible: Bools, n_groups: int
) -> tuple[Ints, Ints, Bools]:
    """Each draw's first eligible solution of that size: labels, its place, and if it exists."""
    matches = eligible & np.array([solution.counts == n_groups for solution in path])
    steps, found = matches.argmax(axis=0), np.count_nonzero(matches, axis=0) > 0
    labels = np.array([path[step].labels[draw] for draw, step in enumerate(steps)])
    return labels * found[:, None], steps, found


def _largest_clusters(
    solver: Solver,
    metric: Metric,
    draws: Floats,
    path: Sequence[FusionSolution],
    eligible: Bools,
    n_groups: int,
) -> tuple[Ints, Ints, Bools]:
    """The same, for the solution whose largest clusters fit best once all entities join them."""
    n_draws, n_entities, _ = draws.shape
    labels, steps = np.zeros((n_draws, n_entities), dtype=np.intp), np.zeros(n_draws, dtype=np.intp)
    best, points = np.full(n_draws, np.inf), metric.points(draws)
    for step, solution in enumerate(path):
        # Without a penalty no cluster is larger than another.
        enough = (solution.counts >= n_groups) & ((solution.lam > 0) | (n_groups == n_entities))
        live = np.flatnonzero(enough & eligible[step])
        if not len(live):
            continue
        params = solution.params[live]
        members = one_hot(solution.labels[live], int(solution.counts[live].max()))
        largest = np.argsort(-members.sum(axis=2), axis=1, kind="stable")[:, :n_groups]
        first_members = np.take_along_axis(members.argmax(axis=2), largest, axis=1)
        centres = np.take_along_axis(params, first_members[:, :, None], axis=1)
        adjusted = metric.points(solver.adjusted(draws[live], params))
        joined = lloyd.assign(metric.distances(adjusted, centres))
        loss = metric.loss(points.take(live), joined, n_groups)
        # Solutions that give one partition tie but for rounding; the later is nearer to it.
        better = loss <= best[live] + 1e-9 * points.squares[live].sum(axis=1)
        won = live[better]
        labels[won], steps[won], best[won] = joined[better], step, loss[better]
    return labels, steps, np.isfinite(best)


def _table(solver: Solver, path: Sequence[FusionSolution]) -> dict[str, Any]:
    """The first draw's path."""
    by_lam = {solution.lam[0]: solution for solution in reversed(path)}
    rows = [by_lam[lam] for lam in sorted(by_lam)]
    curvature = np.concatenate(
        [penalty_path.least_curvature(solver.weight, row.labels[:1]) for row in rows]
    )
    needed = penalty_path.theta_needed(solver.penalty, curvature)
    return {
        "lam": np.array([row.lam[0] for row in rows]),
        "n_groups": np.array([row.counts[0] for row in rows]),
        "largest": np.array([np.bincount(row.labels[0]).max() for row in rows]),
        "curvature": curvature,
        "theta": np.full(len(rows), solver.penalty.theta),
        "theta_needed": needed,
        "convex": solver.penalty.theta > needed,
        "iterations": np.array([row.iterations[0] for row in rows]),
        "converged": np.array([row.converged[0] for row in rows]),
    }


def _details(
    penalty: Penalty, table: Mapping[str, Any], solution: FusionSolution, n_groups: int, found: bool
) -> dict[str, Any]:
    if not found:
        sizes = listing(sorted(set(table["n_groups"])), 10)
        return {
            "remedy": f"The numbers of clusters on its path are {sizes}. With refine=True it keeps "
            "the largest clusters and reassigns the rest; a smaller lam gives more clusters."
        }
    chosen = table["lam"] == solution.lam[0]
    row = {name: column[chosen][0] for name, column in table.items()}
    note = (
        f"Fusion with {penalty.name.upper()} at theta = {penalty.theta:g} and lambda = "
        f"{row['lam']:.4g} gave {count(row['n_groups'], 'cluster')}"
    )
    if row["n_groups"] > n_groups:
        note += f"; the other entities joined the largest {n_groups}"
    verdict = "holds" if row["convex"] else "fails, so this may be one of several local minima"
    check = f"The convexity check, theta > {row['theta_needed']:.3g}, {verdict}."
    return {"path": {**table, "chosen": chosen}, "notes": [f"{note}. {check}"]}


def _searches(options: Mapping[str, Any]) -> bool:
    theta = options["theta"]
    return isinstance(theta, str) and bool(one_of("theta", theta, ("search",)))


def _penalty(options: Mapping[str, Any]) -> Penalty:
    """For a search, the first to try."""
    name = one_of("penalty", options["penalty"], _THETA)
    theta = _THETA[name] if options["theta"] is None or _searches(options) else options["theta"]
    return Penalty(name, number_above(f"theta for {name.upper()}", theta, 1 + (name == "scad")))


def _check_options(options: Mapping[str, Any]) -> None:
    _penalty(options)
    if options["lam"] is not None:
        positive_numbers("lam", options["lam"])
    proportion("tolerance", options["tolerance"])
    integer("max_iterations", options["max_iterations"], 1)


def _check_size(n_entities: int, n_terms: int) -> None:
    if n_entities**2 * n_terms > MAX_MULTIPLIERS:
        raise SizeLimitError(
            f"With {n_terms:,} grouped coefficients method='fusion' handles at most "
            f"{int(np.sqrt(MAX_MULTIPLIERS / n_terms)):,} entities, and there are {n_entities:,}. "
            "method='kmeans' has no limit."
        )


METHOD = Method(
    "fusion",
    "pairwise fusion",
    partition,
    options={
        "penalty": "mcp",
        "theta": None,
        "lam": None,
        "tolerance": 1e-4,
        "max_iterations": 10_000,
    },
    check_options=_check_options,
    max_entities=MAX_ENTITIES,
    information_criterion=bic,
)
