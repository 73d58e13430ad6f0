"""The classifier-Lasso of Su, Shi and Phillips (2016)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grouppanel._checks import count, integer, number_above, positive_numbers, proportion
from grouppanel._typing import Floats
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping import lloyd
from grouppanel.grouping.criteria.ic import penalised_deviance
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


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """For each number of groups, the classification at the lambda whose refit is best."""
    estimates, options = problem.estimates, problem.options
    if options["lam"] is None:
        grid = np.array(CONSTANTS) * _periods(estimates) ** (-1 / 3)
    else:
        grid = np.array(positive_numbers("lam", options["lam"]))
    solver = Solver(estimates, options["tolerance"], options["max_iterations"])
    draws = standardised(estimates, problem.draws)
    # Starting every centre at the pooled estimate would not do: with equal precisions and two
    # groups that is a stationary point.
    return [
        _classify(problem, solver, draws, grid, start) if start.n_groups > 1 else start
        for start in kmeans.partition(problem, counts)
    ]


def standardised(estimates: Estimates, draws: Floats) -> Floats:
    """The (B, N, p) estimates, free of all units.

    They are those of regressors with identity covariance, and of an outcome whose residuals from
    the pooled fit have variance one. Distances are then at most of order one, so a product of
    them does not explode when the groups are far apart.
    """
    metric, everybody = Metric.of(estimates), np.zeros(draws.shape[:2], dtype=np.intp)
    spread = metric.loss(metric.points(draws), everybody, 1).clip(0) / estimates.n_entities
    return draws / np.sqrt(_periods(estimates) * estimates.error_variance + spread)[:, None, None]


def information_criterion(problem: Problem, candidates: Sequence[Partition]) -> CriterionValues:
    """Post-Lasso -2 log L / n + rho p G / sqrt(n). docs/classo.md gives the source of rho."""
    if len(problem.draws) > 1:
        return evaluate_each_draw(information_criterion, problem, candidates)
    assert problem.panel is not None
    return penalised_deviance(
        problem, candidates, problem.options["rho"] / np.sqrt(problem.panel.n_rows)
    )


def _classify(
    problem: Problem, solver: Solver, draws: Floats, grid: Floats, start: Partition
) -> Partition:
    shape, n_groups = (len(draws), len(grid)), start.n_groups
    draws, metric = np.repeat(draws, len(grid), axis=0), Metric.of(problem.estimates)
    points = metric.points(draws)
    centres, _ = metric.fit(points, np.repeat(start.labels, len(grid), axis=0), n_groups)
    fit = solver.solve(draws, np.tile(grid, shape[0]), centres)
    occupied = one_hot(lloyd.cheapest(fit.distances), n_groups).any(axis=2).sum(axis=1)
    labels = lloyd.assign(fit.distances)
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
    number_above("rho", options["rho"])
    proportion("tolerance", options["tolerance"])
    integer("max_iterations", options["max_iterations"], 1)


METHOD = Method(
    "classo",
    "C-Lasso",
    partition,
    options={"lam": None, "rho": 2 / 3, "tolerance": 1e-3, "max_iterations": 500},
    check_options=_check_options,
    information_criterion=information_criterion,
)
