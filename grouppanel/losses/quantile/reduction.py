"""A large quantile regression, solved on the rows near its fit.

Rows that are sure to lie above the fit enter the loss only through their weighted mean, and so
do those below. Merging them can only lower the loss, so a solution that leaves every merged row
on its side is exact. The idea is Portnoy and Koenker's; here each entity has its own two means.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.design import Design
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.segments import Segments
from grouppanel.losses.quantile.interior import QuantileFit, check_loss, interior_point

# These and the factors below are our choices. They affect the speed, and never the minimum.
MIN_ROWS, _MAX_KEPT = 10_000, 0.45  # merge only so many rows, and if at most this share remains
_ROUNDS, _NEWTON_STEPS = 4, 12

# Fits each entity's individual columns to an outcome.
Profile = Callable[[Floats], QuantileFit]


def fit_reduced(
    design: Design, y: Floats, weights: Floats, q: float, tolerance: float, profile: Profile
) -> QuantileFit | None:
    """The exact solution, or None if the problem is too small or too tied to gain by this."""
    segments, n = design.segments, len(y)
    share = 0.7 * (design.shared.size * n) ** (2 / 3) / n  # of the rows, to keep unmerged
    always = (2 + 2 * len(design.basis.q)) * segments.n_entities / n
    coded = design.nuisance.system is not None or design.shared.coded is not None
    if coded or n < MIN_ROWS or share + always > _MAX_KEPT:
        return None
    resid = y - design.factor(weights).fitted(weights * y)
    if np.abs(resid).max() <= 1e-10 * np.abs(y).max():
        return None
    resid = _approach(design, resid, weights, q, share, profile)
    kept = _near(resid, design, share)
    for _ in range(_ROUNDS):
        if kept.mean() > _MAX_KEPT:
            break
        fit = _solve_merged(design, resid, weights, q, tolerance, kept)
        if not fit.converged:
            break
        crossed = ~kept & (fit.resid * resid < 0)
        if not crossed.any():
            # Too few rows may leave a coefficient loose; then the scores do not balance.
            imbalance = np.abs(design.shared.transposed_times(fit.scores)).max()
            return fit if imbalance < max(1e-6, 1e3 * tolerance) else None
        kept |= crossed | _near(fit.resid, design, share)
    return None


def _distances(resid: Floats, design: Design) -> tuple[Floats, Floats]:
    """Each row's distance from the fit, in units of its entity's scale; and that scale."""
    segments, size = design.segments, np.abs(resid)
    scale = segments.mean(size)
    scale = segments.expand(scale + 0.01 * scale.mean())
    if len(design.basis.q):  # an entity's own coefficient can move freely up to the nearest row
        size -= segments.expand(segments.min(size))
    return size / scale, scale


def _threshold(distances: Floats, design: Design, share: float) -> float:
    """The distance within which lies that share of the rows, besides those on the fit."""
    on_fit = 2 * len(design.basis.q) * design.segments.n_entities
    rank = min(int(share * len(distances)) + on_fit, len(distances) - 1)
    return max(float(np.partition(distances, rank)[rank]), 1e-9)


def _near(resid: Floats, design: Design, share: float) -> Bools:
    distances, _ = _distances(resid, design)
    return distances <= _threshold(distances, design, share)


def _approach(
    design: Design, resid: Floats, weights: Floats, q: float, share: float, profile: Profile
) -> Floats:
    """Residuals near the optimum, by Newton's method with a kernel estimate of the curvature."""
    fit = profile(resid)
    loss = weights @ check_loss(fit.resid, q)
    for _ in range(_NEWTON_STEPS):
        distances, scale = _distances(fit.resid, design)
        band = _threshold(distances, design, share)
        half_width = 2 * band * scale
        curvature = weights * ((np.abs(fit.resid) <= half_width) + 1e-3) / (2 * half_width)
        step = np.asarray(design.factor(curvature).parts(fit.scores)[1])
        if np.abs(step / scale).max() < band / 2:
            break
        for _ in range(10):
            trial = profile(fit.resid - step)
            trial_loss = weights @ check_loss(trial.resid, q)
            if trial_loss < loss:
                break
            step /= 3
        else:
            break
        fit, loss = trial, trial_loss
    return fit.resid


def _solve_merged(
    design: Design, resid: Floats, weights: Floats, q: float, tolerance: float, kept: Bools
) -> QuantileFit:
    """The fit to the ``kept`` rows and the means of the others, extended to all rows."""
    segments, basis = design.segments, design.basis
    sides = np.stack([weights * (~kept & (resid > 0)), weights * (~kept & (resid <= 0))])
    totals = segments.sum(sides).T
    present, rows = totals > 0, np.flatnonzero(kept)
    owners = np.concatenate([segments.entity[rows], np.nonzero(present)[0]])
    order = np.argsort(owners, kind="stable")
    few = Segments(np.bincount(owners, minlength=segments.n_entities))

    def merged(columns: Floats) -> Floats:
        means = segments.cross(sides, columns)[present].T / totals[present]
        return np.concatenate([columns[:, rows], means], axis=1).take(order, axis=1)

    whole = design.shared
    shared = replace(
        whole, grouped=merged(whole.grouped), common=merged(whole.common), segments=few
    )
    own = replace(basis, q=merged(basis.q), segments=few)
    factorise = partial(WeightedLeastSquares, own, shared=shared, null=design.null)
    y, mass = merged(resid[None])[0], np.concatenate([weights[rows], totals[present]])[order]
    fit = interior_point(factorise, y, mass, q, Segments(np.array([len(y)])), tolerance)

    factor, fitted = factorise(mass), y - fit.resid
    params = factor.shared_solution(mass * fitted)
    left = few.cross(own.q, (mass * (fitted - shared.times(params)))[None])
    coordinates = np.linalg.solve(factor.gram, left)[:, :, 0]
    scores = weights * (q - (resid <= 0))
    scores[rows] = fit.scores[order < len(rows)]
    resid = resid - whole.times(params) - segments.dot(basis.q, coordinates)
    return QuantileFit(resid, scores, fit.converged)
