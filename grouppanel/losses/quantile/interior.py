"""Quantile regression by a primal-dual interior-point method, for many problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grouppanel._typing import Floats
from grouppanel.data.segments import Segments

MAX_ITERATIONS = 200  # a limit on work
EXACT = 1e-11  # tolerance of the duality gap, relative to the absolute residuals of least squares
_STEP_BACK = 0.9995  # the share of the way to the boundary that a step may go; our choice
_OUTLIER = 300  # times the 90th percentile of |residual|; our choice, far beyond ordinary tails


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
    """Koenker and Bassett's rho_q(u) = u (q - 1{u < 0})."""
    return resid * (q - (resid < 0))


def winsorised(resid: Floats) -> Floats:
    """Residuals with the extreme outliers clipped, so that tolerances can be set by the rest.

    A quantile regression sees only on which side of the fit an outlier lies.
    """
    size = np.abs(resid)
    size = size[size > 1e-11 * size.max()]
    bound = _OUTLIER * np.percentile(size, 90) if len(size) else np.inf
    return resid.clip(-bound, bound)


def interior_point(
    factorise: Callable[[Floats], Projection],
    y: Floats,
    weights: Floats,
    q: float | Floats,
    problems: Segments,
    tolerance: float = EXACT,
) -> QuantileFit:
    """Mehrotra's predictor-corrector on the dual: max y'a with D'a = (1 - q) D'w, 0 <= a <= w.

    The design enters only through ``factorise``, which prepares weighted least squares. Each
    segment of ``problems`` is a regression of its own, and takes its own steps.
    """
    fit = _solve(factorise, y, weights, q, problems, tolerance)
    clipped = winsorised(fit.resid)
    outlier = clipped != fit.resid
    if fit.converged and outlier.any():  # the outliers set the tolerance: solve again without them
        again = _solve(factorise, clipped, weights, q, problems, tolerance)
        if again.converged and (again.resid[outlier] / clipped[outlier] > 0.5).all():
            return QuantileFit(again.resid + (fit.resid - clipped), again.scores, True)
    return fit


def _solve(
    factorise: Callable[[Floats], Projection],
    y: Floats,
    weights: Floats,
    q: float | Floats,
    problems: Segments,
    tolerance: float,
) -> QuantileFit:
    expand = problems.expand if problems.n_entities > 1 else np.asarray
    resid = y - factorise(weights).fitted(weights * y)
    size = problems.sum(weights * np.abs(resid))
    exact_fit = size <= 1e-13 * problems.sum(weights * np.abs(y))
    scale = expand(np.where(exact_fit, 1, size / problems.sum(weights)))
    resid /= scale
    target = np.where(exact_fit, np.inf, tolerance * problems.sum(weights))

    dual, slack = (1 - q) * weights, q * weights
    above, below = resid.clip(0) + 0.25, (-resid).clip(0) + 0.25  # any interior start will do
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
        centre = expand((predicted / gap).clip(0, 1) ** 3 * gap / (2 * problems.sizes))
        below_aim, above_aim = (centre - below_term) / dual, (centre - above_term) / slack
        aim = resid + below_aim - above_aim
        change = factor.fitted(curvature * aim)
        move = curvature * (aim - change)
        below_move = below_aim - below - lower * move
        above_move = above_aim - above + upper * move
        dual_ratio = np.maximum(-problems.min(move / dual), problems.max(move / slack))
        primal_ratio = -problems.min(np.minimum(below_move / below, above_move / above))
        move *= expand(going / np.maximum(dual_ratio / _STEP_BACK, 1))
        step = expand(going / np.maximum(primal_ratio / _STEP_BACK, 1))
        dual += move
        slack -= move
        below += step * below_move
        above += step * above_move
        resid -= step * change
    converged = not going.any() and bool(np.isfinite(gap).all())
    return QuantileFit(resid * scale, dual - (1 - q) * weights, converged)
