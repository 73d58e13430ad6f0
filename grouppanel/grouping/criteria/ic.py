"""The information criterion of the method's own paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grouppanel._checks import number_above
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import (
    Criterion,
    CriterionValues,
    Method,
    Partition,
    Partitioner,
    Problem,
)

OPTIONS = {"rho": None}  # the keys of method_kwds that every method takes, for this criterion
_KMEANS_CONSTANT = 1 / 5  # docs/methods/grouping.md discusses the source
_INTERCEPTS_CONSTANT = 1 / 10  # Gu and Volgushev's choice in their section 5.2


def evaluate(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> CriterionValues:
    """The method's criterion, or else the one that belongs to the loss."""
    assert problem.panel is not None
    if method.information_criterion is not None:
        return method.information_criterion(problem, candidates)
    if problem.loss.quadratic:
        return _penalised_squares(problem, candidates)
    penalty = group_penalty(problem)  # moving the estimates leaves it as it is
    if penalty is None:
        raise OptionError(
            f"criterion='ic' is not defined for this model with method={method.name!r}. Use "
            "criterion='mixture', or method='classo', which has a criterion of its own."
        )
    return _penalised_objective(problem, candidates, penalty)


def constant(problem: Problem, default: float) -> float:
    """The factor of the penalty: the user's ``rho``, or else that of the criterion's source."""
    rho = problem.options.get("rho")
    return default if rho is None else number_above("rho", rho)


def group_penalty(problem: Problem) -> float | None:
    """What the loss's own criterion charges for each group; None if it has none."""
    assert problem.panel is not None
    rate = problem.loss.group_penalty(problem.panel)
    return None if rate is None else constant(problem, _INTERCEPTS_CONSTANT) * rate


def check_use(method: Any, method_kwds: Any, criterion: Any) -> None:
    """Refuse an option of this criterion where it would have no effect."""
    given = method_kwds if isinstance(method_kwds, Mapping) else {}
    if given.get("rho") is not None:
        number_above("rho", given["rho"])
    # C-Lasso was released with a rho that it takes under any criterion.
    keys = ["g"] if str(method).lower() == "classo" else ["g", "rho"]
    idle = [key for key in keys if given.get(key) is not None]
    if idle and str(criterion).lower() != "ic":
        raise OptionError(
            f"method_kwds[{idle[0]!r}] sets the penalty of criterion='ic', which this fit does "
            "not use. Give that criterion in place of n_groups, or remove the key."
        )


def penalised_deviance(
    problem: Problem, candidates: Sequence[Partition], penalty: float
) -> CriterionValues:
    """For one draw: the refit's -2 log L / n + ``penalty`` p G."""
    loss, panel = problem.loss, problem.panel
    assert panel is not None
    misfits, converged = np.full((1, len(candidates)), np.nan), True
    for c, candidate in enumerate(candidates):
        if candidate.found[0]:
            refit = problem.refit(candidate.labels[0])
            mean = float(loss.row_losses(panel, refit.linear).sum() / panel.weights.sum())
            misfits[0, c] = loss.deviance_per_row(mean)
            converged &= refit.converged and bool(candidate.converged[0])
    sizes = problem.estimates.n_terms * np.array([candidate.n_groups for candidate in candidates])
    return CriterionValues(misfits + penalty * sizes, {"misfit": misfits}, converged)


def _penalised_objective(
    problem: Problem, candidates: Sequence[Partition], penalty: float
) -> CriterionValues:
    """The refit's objective + ``penalty`` G."""
    if not penalty > 0:
        raise IdentificationError(
            "criterion='ic' scales its penalty by the spread of the residuals around the "
            "quantile, but they are tied there. Give n_groups, or use criterion='mixture'."
        )
    losses, converged = np.full((len(problem.draws), len(candidates)), np.nan), True
    for b in range(len(problem.draws)):
        single = problem.single(b)
        for c, candidate in enumerate(candidates):
            if candidate.found[b]:
                refit = single.refit(candidate.labels[b])
                losses[b, c], converged = refit.objective, converged and refit.converged
    counts = np.array([candidate.n_groups for candidate in candidates])
    return CriterionValues(losses + penalty * counts, {"loss": losses}, converged)


def _penalised_squares(problem: Problem, candidates: Sequence[Partition]) -> CriterionValues:
    """k-means loss / (n s^2) + rho G / (T^(1/8) log T)."""
    estimates = problem.estimates
    if not estimates.has_variance:
        raise IdentificationError(
            "criterion='ic' needs the error variance, but every entity fits its own rows "
            "exactly. Give n_groups."
        )
    metric, periods = Metric.of(estimates), estimates.nobs.mean()
    points = metric.points(problem.draws)
    losses = np.column_stack([metric.loss(points, c.labels, c.n_groups) for c in candidates])
    losses /= estimates.error_variance * estimates.nobs.sum()
    counts = np.array([candidate.n_groups for candidate in candidates])
    penalty = constant(problem, _KMEANS_CONSTANT) / (np.log(periods) * periods**0.125)
    return CriterionValues(losses + penalty * counts, {"loss": losses})


CRITERION = Criterion("ic", "the information criterion", evaluate, uses_raw_data=True)
