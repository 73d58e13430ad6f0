"""Newton's method for GLMs with entity-specific coefficients, with or without Firth's penalty."""

from collections.abc import Callable
from functools import partial

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.losses.glm.family import Family

MAX_ITERATIONS = 500  # a limit on work
_DECREMENT = 1e-16  # tolerance of Firth's fit: squared distance to the optimum, in standard errors
_FLAT = 1e-10  # the same for maximum likelihood
CERTAIN = 1e-7  # numerical: the information of a row that is predicted perfectly
_MANY_ROWS = 10_000  # it affects only the speed
_MAX_STEP = 5.0  # of the linear predictor; our choice, against overshooting


def firth_by_entity(
    family: Family, basis: EntityBasis, y: Floats, weights: Floats, offset: Floats | None
) -> tuple[Floats, bool]:
    """Each entity's own penalised fit: the linear predictor, and whether all converged."""
    linear = np.zeros(len(y)) if offset is None else basis.residuals(offset[None], weights)[0]
    converged = True
    for segments, entities, rows in basis.segments.chunks():
        piece = basis.piece(segments, entities, rows)
        linear[rows], done = _firth_piece(family, piece, y[rows], weights[rows], linear[rows])
        converged &= done
    return linear, converged


def firth_jointly(
    family: Family,
    design: Design,
    y: Floats,
    weights: Floats,
    penalised: Bools,
    offset: Floats | float = 0.0,
) -> tuple[Floats, bool]:
    """Solves sum_t d_t (w_t s_t + h_t mu'' / (2 mu')) = 0, with h_t = 0 unless ``penalised``."""
    linear, segments = _start(design, offset), design.segments
    for iteration in range(MAX_ITERATIONS):
        step, scores, leverage = _firth_step(family, design.factor, y, weights, linear, penalised)
        before, linear = linear, linear + step / max(1, np.abs(step).max() / _MAX_STEP)
        if step @ scores < _DECREMENT * segments.n_entities:
            return linear, True
        if iteration > 1 and len(design.basis.q) > 1 and len(y) > _MANY_ROWS and penalised.all():
            # A few entities converge slowly, and can do so without the others.
            slow = np.argsort(segments.sum(step * scores))[-1 - segments.n_entities // 10 :]
            basis, rows = design.basis.take(slow)
            curvature = weights[rows] * family.score_and_information(y[rows], before[rows])[1]
            shared = leverage[rows] - WeightedLeastSquares(basis, curvature).leverage()
            linear[rows] = _firth_piece(
                family, basis, y[rows], weights[rows], linear[rows], shared
            )[0]
    return linear, False


def maximum_likelihood(
    family: Family, design: Design, y: Floats, weights: Floats, offset: Floats | float = 0.0
) -> tuple[Floats, Bools, bool]:
    """Solves sum_t d_t w_t s_t = 0 by steps (D'WCD)^-1 D'Ws, for scores s and curvature C.

    Returns the linear predictor, the rows in which it diverges, and convergence.
    """
    segments = design.segments
    linear = _start(design, offset)
    loss = weights @ family.deviance(y, linear)
    for _ in range(MAX_ITERATIONS):
        score, curvature = family.score_and_curvature(y, linear)
        own, shared = design.factor(weights * curvature).parts(weights * score)
        # Where an entity's likelihood is nearly flat its step is huge, so cap each by itself.
        # A row that only grows more certain cannot overshoot, and must not hold the others back.
        at_risk = (curvature > CERTAIN) | (own * score < 0) | (own * linear < 0)
        own *= segments.expand(_MAX_STEP / segments.max(np.abs(own) * at_risk).clip(_MAX_STEP))
        step = own + shared
        if step @ (weights * score) < _FLAT:
            # Flat but still moving (by 0.01, our threshold) means that the optimum is at infinity.
            # A lone intercept cannot get there once the outcome varies.
            moving = np.abs(step if len(design.basis.q) > 1 else step - own) > 0.01
            return linear + step, moving, True
        for _ in range(40):  # halvings, to about 1e-12 of the step
            trial = weights @ family.deviance(y, linear + step)
            if trial <= loss * (1 + 1e-12):
                break
            step /= 2
        linear, loss = linear + step, trial
    return linear, np.zeros(len(y), dtype=bool), False


def profile(
    family: Family, basis: EntityBasis, y: Floats, weights: Floats, offset: Floats
) -> Floats:
    """The linear predictor at which each entity's own coefficients, beside ``offset``, fit best.

    Where they separate the outcomes, it stops once the likelihood is flat.
    """
    return profile_from(family, basis, y, weights, basis.residuals(offset[None], weights)[0])


def profile_from(
    family: Family, basis: EntityBasis, y: Floats, weights: Floats, start: Floats
) -> Floats:
    """The same from a linear predictor that is near it."""
    if not len(basis.q):
        return start
    segments, linear = basis.segments, start.copy()
    loss = segments.sum(weights * family.deviance(y, linear))
    damping = np.ones(segments.n_entities)
    for _ in range(MAX_ITERATIONS):
        score, curvature = family.score_and_curvature(y, linear)
        step = WeightedLeastSquares(basis, weights * curvature).fitted(weights * score)
        if (damping * segments.sum(step * weights * score) < _FLAT).all():
            break
        step *= segments.expand(damping * _MAX_STEP / segments.max(np.abs(step)).clip(_MAX_STEP))
        trial = segments.sum(weights * family.deviance(y, linear + step))
        better = trial < loss
        linear += step * segments.expand(better)
        loss, damping = np.minimum(trial, loss), np.where(better, 1, damping / 2)
    return linear


def _start(design: Design, offset: Floats | float) -> Floats:
    """The linear predictor nearest to zero."""
    linear = np.zeros(len(design.weights)) + offset
    if linear.any():
        linear -= design.factor(design.weights).fitted(design.weights * linear)
    return linear


def _firth_step(
    family: Family,
    factorise: Callable[[Floats], WeightedLeastSquares],
    y: Floats,
    weights: Floats,
    linear: Floats,
    penalised: Bools | bool,
    held: Floats | float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """A step, the scores w s + h mu'' / (2 mu'), and the leverage h, of which some is ``held``."""
    score, information = family.score_and_information(y, linear)
    leverage = factorise(weights * information).leverage() * penalised + held
    scores = weights * score + leverage * family.firth_adjustment(linear)
    return factorise((weights + leverage) * information).fitted(scores), scores, leverage


def _firth_piece(
    family: Family,
    basis: EntityBasis,
    y: Floats,
    weights: Floats,
    start: Floats,
    shared: Floats | None = None,
) -> tuple[Floats, bool]:
    solution = np.zeros(len(y))
    rows, linear = np.arange(len(y)), start.copy()
    for _ in range(MAX_ITERATIONS):
        segments = basis.segments
        held = 0.0 if shared is None else shared[rows]
        step, scores, _ = _firth_step(
            family, partial(WeightedLeastSquares, basis), y, weights, linear, True, held
        )
        linear += step * segments.expand(_MAX_STEP / segments.max(np.abs(step)).clip(_MAX_STEP))
        solution[rows] = linear
        going = np.flatnonzero(segments.sum(step * scores) >= _DECREMENT)
        if not len(going):
            return solution, True
        if len(going) < 0.7 * segments.n_entities:  # for speed only: drop those that are done
            basis, kept = basis.take(going)
            rows, linear, y, weights = rows[kept], linear[kept], y[kept], weights[kept]
    return solution, False
