"""The information criterion of the method's own paper."""

from collections.abc import Sequence

import numpy as np

from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import quantile_ic
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Criterion, Method, Partition, Partitioner, Problem, Scores


def score(
    problem: Problem, candidates: Sequence[Partition], method: Method, partition: Partitioner
) -> Scores:
    """The method's criterion, or else the one that belongs to the loss."""
    assert problem.loss is not None
    if method.information_criterion is not None:
        return method.information_criterion(problem, candidates)
    if problem.loss.name == "check":
        return quantile_ic.score(problem, candidates)
    if problem.loss.name in ("squares", "gmm"):
        return _penalised_loss(problem, candidates)
    raise OptionError(
        f"criterion='ic' is not defined for a {problem.loss.name} with method={method.name!r}. "
        "Use criterion='mixture', or method='classo', which has a criterion of its own."
    )


def _penalised_loss(problem: Problem, candidates: Sequence[Partition]) -> Scores:
    """The k-means loss per row, in units of the error variance, plus G / (5 T^(1/8) log T)."""
    estimates = problem.estimates
    if not estimates.has_variance:
        raise IdentificationError(
            "criterion='ic' needs the error variance, but every entity fits its own rows "
            "exactly. Give n_groups."
        )
    metric, periods = Metric.of(estimates), estimates.nobs.mean()
    points = metric.points(problem.draws)
    losses = np.column_stack([metric.loss(points, c.labels, c.n_groups) for c in candidates])
    losses /= estimates.noise * estimates.nobs.sum()
    counts = np.array([candidate.n_groups for candidate in candidates])
    return Scores(losses + counts / (5 * np.log(periods) * periods**0.125), {"loss": losses})


CRITERION = Criterion("ic", "the information criterion", score, uses_raw_data=True)
