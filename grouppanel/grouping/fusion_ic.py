"""The information criteria of the penalised methods: a refit's misfit, plus a price per group."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Ints
from grouppanel.grouping.problem import Partition, Problem, Scores


def priced(problem: Problem, candidates: Sequence[Partition], price: float) -> Scores:
    """For one draw: each candidate's misfit, plus ``price`` for each grouped coefficient."""
    misfits, converged = np.full((1, len(candidates)), np.nan), True
    for c, candidate in enumerate(candidates):
        if candidate.found[0]:
            misfits[0, c], done = _misfit(problem, candidate.labels[0])
            converged &= done and bool(candidate.converged[0])
    sizes = problem.estimates.n_terms * np.array([candidate.n_groups for candidate in candidates])
    return Scores(misfits + price * sizes, {"misfit": misfits}, converged)


def _misfit(problem: Problem, labels: Ints) -> tuple[float, bool]:
    """Minus twice the log-likelihood of a row, up to a constant, and if the refit converged."""
    loss, panel = problem.loss, problem.panel
    assert loss is not None and panel is not None
    refit = problem.refit(labels)
    mean = float(loss.row_losses(panel, refit.linear).sum() / panel.weights.sum())
    if loss.name == "logit":
        return mean, refit.converged
    # The check loss is the scale of an asymmetric Laplace; a mean square is a variance.
    return (2 if loss.name == "check" else 1) * np.log(max(mean, 1e-300)), refit.converged
