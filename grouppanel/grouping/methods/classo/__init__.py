"""The classifier-Lasso of Su, Shi and Phillips (2016)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grouppanel._checks import count, integer, one_of, positive_numbers, proportion
from grouppanel._typing import Floats
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping import lloyd
from grouppanel.grouping.criteria.ic import constant, penalised_deviance
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.methods.classo.solver import Solver
from grouppanel.grouping.metric import Metric, one_hot
from grouppanel.grouping.problem import (
    CriterionValues,
    Method,
    Partition,
    Problem,
    evaluate_each_draw,
)

# lambda = c T^(-1/3), the rate in Yu, Gu and Volgushev's section 4.1. The values of c are ours.
CONSTANTS = (1 / 32, 1 / 8, 1 / 2, 2)
_ASSUMED_PERIODS = 30.0  # our choice, for published estimates that come without nobs
# The constants of the criterion in the authors' code: for savings, and for civil wars.
_LINEAR_CONSTANT, _BINARY_CONSTANT = 2 / 3, 1 / 3
_DISTANCES = ("relative", "absolute")


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """For each number of groups, the classification at the lambda whose refit is best."""
    estimates, options = problem.estimates, problem.options
    if options["lam"] is None:
        grid = np.array(CONSTANTS) * _periods(estimates) ** (-1 / 3)
    else:
        grid = np.array(positive_numbers("lam", options["lam"]))
    solver = Solver(estimates, options["tolerance"], options["max_iterations"])
    scale = scales(estimates, problem.draws)[:, None, None]
    draws, zero = problem.draws / scale, None
    if _distance(problem) == "relative":
        zero = estimates.in_working_units(np.zeros(estimates.n_terms)) / scale
    # Starting every centre at the pooled estimate would not do: with equal precisions and two
    # groups that is a stationary point.
    return [
        _classify(problem, solver, draws, zero, grid, start) if start.n_groups > 1 else start
        for start in kmeans.partition(problem, counts)
    ]


def scales(estimates: Estimates, draws: Floats) -> Floats:
    """(B,): the divisors that free (B, N, p) estimates of all units.

    They become those of regressors with identity covariance, and of an outcome whose residuals from
    the pooled fit have variance one. Distances are then at most of order one, so a product of
    them does not explode when the groups are far apart.
    """
    metric, everybody = Metric.of(estimates), np.zeros(draws.shape[:2], dtype=np.intp)
    spread = metric.loss(metric.points(draws), everybody, 1).clip(0) / estimates.n_entities
    return np.sqrt(_periods(estimates) * estimates.error_variance + spread)


def information_criterion(problem: Problem, candidates: Sequence[Partition]) -> CriterionValues:
    """Post-Lasso -2 log L / n + rho p G r: r is 1 / sqrt(n), or log log T / T for 0-1 data."""
    if len(problem.draws) > 1:
        return evaluate_each_draw(information_criterion, problem, candidates)
    panel = problem.panel
    assert panel is not None
    if not problem.loss.binary_outcome:
        penalty = constant(problem, _LINEAR_CONSTANT) / np.sqrt(panel.n_rows)
        return penalised_deviance(problem, candidates, penalty)
    periods = panel.n_rows / panel.n_entities
    if periods <= np.e:
        raise IdentificationError(
            f"criterion='ic' charges log(log(T)) / T for a coefficient, which is not positive at "
            f"T = {periods:.3g} rows an entity. Give n_groups."
        )
    penalty = constant(problem, _BINARY_CONSTANT) * np.log(np.log(periods)) / periods
    return penalised_deviance(problem, candidates, penalty)


def _distance(problem: Problem) -> str:
    """By default as in the authors' code, which divides by |alpha_k| in its linear models only."""
    given = problem.options["distance"]
    if given is not None:
        return one_of("distance", given, _DISTANCES)
    return "absolute" if problem.loss.binary_outcome else "relative"


def _classify(
    problem: Problem,
    solver: Solver,
    draws: Floats,
    zero: Floats | None,
    grid: Floats,
    start: Partition,
) -> Partition:
    """Given (B, 1, p) ``zero`` coefficients, distances count relative to a centre's length."""
    shape, n_groups = (len(draws), len(grid)), start.n_groups
    draws, metric = np.repeat(draws, len(grid), axis=0), Metric.of(problem.estimates)
    points = metric.points(draws)
    centres, _ = metric.fit(points, np.repeat(start.labels, len(grid), axis=0), n_groups)
    fit = solver.solve(draws, np.tile(grid, shape[0]), centres)
    distances = fit.distances
    if zero is not None:
        lengths = np.linalg.norm(fit.centres - np.repeat(zero, len(grid), axis=0), axis=2)
        distances = distances / lengths.clip(1e-100)[:, :, None]
    occupied = one_hot(lloyd.cheapest(distances), n_groups).any(axis=2).sum(axis=1)
    labels = lloyd.assign(distances)
    losses = metric.loss(points, labels, n_groups).reshape(shape)
    # A lambda that leaves a group empty, or that did not converge, is a last resort.
    flaws = (2 * (occupied < n_groups) + ~fit.converged).reshape(shape)
    # Equal partitions tie but for rounding; the larger lambda leaves fewer entities unclassified.
    tie_break = 1e-10 * points.squares.sum(axis=1).reshape(shape) * np.arange(len(grid))
    best = np.where(flaws == flaws.min(axis=1, keepdims=True), losses - tie_break, np.inf)
    winner = best.argmin(axis=1) + len(grid) * np.arange(shape[0])
    first = slice(len(grid))
    path = {
        "lam": grid,
        "n_groups": occupied[first],
        "unclassified": (fit.distances[first] > 0).all(axis=1).sum(axis=1),
        "loss": losses[0] / problem.estimates.n_entities,
        "iterations": fit.sweeps[first],
        "converged": fit.converged[first],
        "chosen": np.arange(len(grid)) == winner[0],
    }
    details = {
        "path": path,
        "notes": [_note({name: column[winner[0]] for name, column in path.items()}, n_groups)],
        "remedy": "Every lambda left a group empty. A smaller lam may not, and refine=True gives "
        "an empty group the worst-fitted entity.",
    }
    found = (occupied[winner] == n_groups) | problem.refine
    return Partition(n_groups, labels[winner], fit.converged[winner] | ~found, found, details)


def _note(row: Mapping[str, Any], n_groups: int) -> str:
    note = (
        f"C-Lasso at lambda = {row['lam']:.4g} left {count(row['unclassified'], 'entity')} off "
        "the group centres, to join the nearest."
    )
    if row["n_groups"] < n_groups:
        note += (
            f" It filled only {count(row['n_groups'], 'group')}; each other one started from the "
            "worst-fitted entity."
        )
    return note + " The coefficients are refitted without the penalty (post-Lasso)."


def _periods(estimates: Estimates) -> float:
    known = estimates.nobs[np.isfinite(estimates.nobs)]
    return float(known.mean()) if len(known) else _ASSUMED_PERIODS


def _check_options(options: Mapping[str, Any]) -> None:
    if options["lam"] is not None:
        positive_numbers("lam", options["lam"])
    if options["distance"] is not None:
        one_of("distance", options["distance"], _DISTANCES)
    proportion("tolerance", options["tolerance"])
    integer("max_iterations", options["max_iterations"], 1)


METHOD = Method(
    "classo",
    "C-Lasso",
    partition,
    options={"lam": None, "distance": None, "tolerance": 1e-3, "max_iterations": 500},
    check_options=_check_options,
    information_criterion=information_criterion,
)
