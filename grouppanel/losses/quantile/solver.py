"""Exact quantile regressions, each by the quickest method that its structure allows."""

from functools import partial

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.segments import Segments
from grouppanel.losses.quantile.interior import EXACT, QuantileFit, check_loss, interior_point
from grouppanel.losses.quantile.reduction import fit_reduced
from grouppanel.losses.quantile.simplex import sample_quantiles, vertices

__all__ = ["EXACT", "QuantileFit", "check_loss", "fit_by_entity", "fit_jointly", "interior_point"]


def fit_by_entity(
    basis: EntityBasis, y: Floats, weights: Floats, q: float | Floats, tolerance: float = EXACT
) -> QuantileFit:
    """Each entity's own regression, at one quantile or at one for each entity."""
    segments = basis.segments
    quantiles = np.broadcast_to(q, segments.n_entities)
    if not len(basis.q):
        return QuantileFit(y, weights * (segments.expand(quantiles) - (y < 0)), True)
    if _only_intercepts(basis):
        return _fit_intercepts(segments, y, weights, quantiles)
    resid, scores, solved = vertices(basis, y, weights, quantiles)
    converged, rest = True, np.flatnonzero(~solved)
    if len(rest):
        hard, hard_rows = basis.take(rest)
        for piece, entities, part in hard.segments.chunks(16_000):  # rows, to fit the cache
            rows = hard_rows[part]
            fit = interior_point(
                partial(WeightedLeastSquares, hard.piece(piece, entities, part)),
                y[rows],
                weights[rows],
                piece.expand(quantiles[rest[entities]]),
                piece,
                tolerance,
            )
            resid[rows], scores[rows] = fit.resid, fit.scores
            converged &= fit.converged
    return QuantileFit(resid, scores, converged)


def fit_jointly(
    design: Design, y: Floats, weights: Floats, q: float, tolerance: float = EXACT
) -> QuantileFit:
    """One regression on all of a design."""
    profile = partial(fit_by_entity, design.basis, weights=weights, q=q, tolerance=tolerance)
    if not design.shared_rank:
        return profile(y)
    fit = fit_reduced(design, y, weights, q, tolerance, profile) or interior_point(
        design.factor, y, weights, q, Segments(np.array([len(y)])), tolerance
    )
    if _only_intercepts(design.basis):  # of several best intercepts, take the middle one
        return QuantileFit(profile(fit.resid).resid, fit.scores, fit.converged)
    return fit


def _only_intercepts(basis: EntityBasis) -> bool:
    if len(basis.q) != 1 or not basis.active.all():
        return False
    return bool((basis.segments.max(basis.q) == basis.segments.min(basis.q)).all())


def _fit_intercepts(segments: Segments, y: Floats, weights: Floats, q: Floats) -> QuantileFit:
    resid = y - segments.expand(sample_quantiles(y, weights, segments, q))
    on_fit = weights * (resid == 0)
    scores = (weights - on_fit) * (segments.expand(q) - (resid < 0))
    # The rows on the fit share the score that balances the others.
    balance = segments.sum(scores) / segments.sum(on_fit).clip(1e-300)
    return QuantileFit(resid, scores - on_fit * segments.expand(balance), True)
