"""Quantile regression by a primal-dual interior-point method, for many problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grouppanel._typing import Floats
from grouppanel.data.segments import Segments

MAX_ITERATIONS = 200
EXACT = 1e-11  # the duality gap, relative to the absolute residuals of least squares
_STEP_BACK = 0.9995
_GROSS = 300


class Projection(Protocol):
    """Weighted least squares: see ``WeightedLeastSquares``."""

    def fitted(self, scores: Floats) -> Floats: ...


@dataclass(frozen=True)
class QuantileFit:
    """A solution.

    Attributes
    ----------
    resid : (n,)
    scores : (n,)
        The dual solution: weight times q above the fit, weight times (q - 1) below it, and
        between the two on it.
    """

    resid: Floats
    scores: Floats
    converged: bool


def check_loss(resid: Floats, q: float) -> Floats:
    """Koenker and Bassett's check function."""
    return resid * (q - (resid < 0))


def winsorised(resid: Floats) -> Floats:
    """Residuals with the gross outliers drawn in, so that tolerances can be set by the rest.

    A quantile regression sees only on which side of the fit an outlier lies.
    """
    size = np.abs(resid)
    size = size[size > 1e-11 * size.max()]
    bound = _GROSS * np.percentile(size, 90) if len(size) else np.inf
    return resid.clip(-bound, bound)


def interior_point(
    factorise: Callable[[Floats], Projection],
    y: Floats,
    weights: Floats,
    q: float | Floats,
    problems: Segments,
    tolerance: float = EXACT,
) -> QuantileFit:
    """Mehrotra's predictor-corrector method on the dual, a in [0, weights].

    The design enters only through ``factorise``, which prepares weighted least squares. Each
    segment of ``problems`` is a regression of its own, and takes its own steps.
    """
    fit = _solve(factorise, y, weights, q, problems, tolerance)
    mild = winsorised(fit.resid)
    gross = mild != fit.resid
    if fit.converged and gross.any():  # the outliers set the tolerance: solve again without them
        again = _solve(factorise, mild, weights, q, problems, tolerance)
        if again.converged and (again.resid[gross] / mild[gross] > 0.5).all():
            return QuantileFit(again.resid + (fit.resid - mild), again.scores, True)
    return fit


def _solve(
    factorise: Callable[[Floats], Projection],
    y: Floats,
    weights: Floats,
    q: float | Floats,
    problems: Segments,
    tolerance: float,
) -> QuantileFit:
    spread = problems.expand if problems.n_entities > 1 else np.asarray
    resid = y - factorise(weights).fitted(weights * y)
    size = problems.sum(weights * np.abs(resid))
    exact_fit = size <= 1e-13 * problems.sum(weights * np.abs(y))
    scale = spread(np.where(exact_fit, 1, size / problems.sum(weights)))
    resid /= scale
    target = np.where(exact_fit, np.inf, tolerance * problems.sum(weights))

    dual, slack = (1 - q) * weights, q * weights
    above, below = resid.clip(0) + 0.25, (-resid).clip(0) + 0.25
    for _ in range(MAX_ITERATIONS):
        gap = problems.sum(dual * below + slack * above)
        going = gap > target
        if not going.any():
            break
        lower, upper = below / dual, above / slack
        curvature = 1 / (lower + upper)
        factor = factorise(curvature)

        # The predictor aims straight at a gap of zero.
        move = curvature * (resid - factor.fitted(curvature * resid))
        rise, fall = move / dual, move / slack
        most_rise, least_rise = problems.max(rise), problems.min(rise)
        most_fall, least_fall = problems.max(fall), problems.min(fall)
        dual_step = 1 / np.maximum(np.maximum(-least_rise, most_fall), 1)
        primal_step = 1 / np.maximum(np.maximum(1 + most_rise, 1 - least_fall), 1)
        below_term, above_term = -below * (1 + rise) * move, above * (1 - fall) * move
        first_order = problems.sum(move * resid)
        predicted = (
            (1 - primal_step) * gap
            + (primal_step - dual_step) * first_order
            + primal_step * dual_step * problems.sum(below_term + above_term)
        )

        # The corrector re-centres, the more the less the predictor achieved.
        centre = spread((predicted / gap).clip(0, 1) ** 3 * gap / (2 * problems.sizes))
        below_pull, above_pull = (centre - below_term) / dual, (centre - above_term) / slack
        aim = resid + below_pull - above_pull
        change = factor.fitted(curvature * aim)
        move = curvature * (aim - change)
        below_move = below_pull - below - lower * move
        above_move = above_pull - above + upper * move
        dual_reach = np.maximum(-problems.min(move / dual), problems.max(move / slack))
        primal_reach = -np.minimum(
            problems.min(below_move / below), problems.min(above_move / above)
        )
        move *= spread(going / np.maximum(dual_reach / _STEP_BACK, 1))
        step = spread(going / np.maximum(primal_reach / _STEP_BACK, 1))
        dual += move
        slack -= move
        below += step * below_move
        above += step * above_move
        resid -= step * change
    converged = not going.any() and bool(np.isfinite(gap).all())
    return QuantileFit(resid * scale, dual - (1 - q) * weights, converged)
