"""The information criterion of Gu and Volgushev (2019), for grouped quantile intercepts."""

from collections.abc import Sequence

import numpy as np

from grouppanel.data.segments import Segments
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping.methods.kmeans.intervals import groups_intercept_only
from grouppanel.grouping.problem import Partition, Problem, Scores
from grouppanel.losses.quantile import solver, sparsity
from grouppanel.losses.quantile.interior import tamed
from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.losses.quantile.simplex import sample_quantiles


def score(problem: Problem, candidates: Sequence[Partition]) -> Scores:
    """The check loss of the refit, plus ``price_of_a_group`` for each group."""
    assert problem.panel is not None
    if not groups_intercept_only(problem.panel.grouped):
        raise OptionError(
            "criterion='ic' for quantile regression is Gu and Volgushev's, which is for grouped "
            "intercepts with common slopes, but this model groups slopes. Use "
            "criterion='mixture', or put every slope in common= with intercept='grouped'."
        )
    price = price_of_a_group(problem)  # moving the intercepts leaves it as it is
    if not price > 0:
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
    return Scores(losses + price * counts, {"loss": losses}, converged)


def price_of_a_group(problem: Problem) -> float:
    """Their (4): q (1 - q) s N T^(1/4) / 10, with s the sparsity of the fixed-effects residuals.

    It is zero if those residuals are tied around the quantile.
    """
    loss, panel = problem.loss, problem.panel
    assert isinstance(loss, QuantileLoss) and panel is not None
    q, n = loss.q, panel.n_rows
    resid = solver.fit_jointly(FirstStage(panel).design, panel.y, panel.weights, q).resid
    # One residual in T is zero by construction, and a bandwidth for all rows would see little else.
    periods, everyone = n / panel.n_entities, Segments(np.array([n]))
    h = float(sparsity.bandwidth(q, periods))
    low, high = (
        sample_quantiles(resid, panel.weights, everyone, np.array([level]))[0]
        for level in (q - h, q + h)
    )
    if high - low <= 1e-8 * tamed(panel.y - np.median(panel.y)).std():
        return 0.0
    size = panel.n_entities * periods**0.25 / 10
    return float(q * (1 - q) * (high - low) / (2 * h) * size)
