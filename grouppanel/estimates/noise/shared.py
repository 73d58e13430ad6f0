"""Shocks that the entities share, which move their estimates together and not apart."""

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import whitening
from grouppanel.data.segments import Segments

# Limits on work: the share of the squares that is worth removing, and the correlation that is worth
# modelling.
_LEAST_SHARE, _LEAST_CORRELATION = 0.02, 0.05
_LEAST_FREEDOM = 0.1  # with less, a row is nearly alone in its period, and stays as it is


def without_period_means(
    resid: Floats, sd: Floats, segments: Segments, ranks: Ints
) -> Floats | None:
    """(n,): less ``sd`` times what each period's rows share; None if that is nothing or all."""
    squares = segments.mean(resid**2)
    # One entity in other units must not become everybody's shock.
    typical = np.median(squares[squares > 1e-20 * squares.max()])
    weights = segments.expand(1 / (squares + typical))
    totals = np.bincount(ranks, weights * sd**2).clip(1e-300)[ranks]
    free = 1 - weights * sd**2 / totals
    left = resid - sd * np.bincount(ranks, weights * sd * resid)[ranks] / totals
    left = np.where(free > _LEAST_FREEDOM, left / np.sqrt(free.clip(_LEAST_FREEDOM)), resid)
    kept = (weights @ left**2) / (weights @ resid**2)
    return left if 1e-12 < kept < 1 - _LEAST_SHARE else None


def mean_correlation(columns: Floats, resid: Floats, segments: Segments, ranks: Ints) -> float:
    """Between two entities' scores on some ``columns``; zero if it is too small to matter."""
    transform, kept = whitening(columns, np.linalg.norm(columns, axis=1))
    scores = transform[:, kept].T @ columns * resid
    lengths = np.sqrt(segments.sum((scores**2).sum(axis=0)))
    used = lengths > 1e-9 * lengths.max()
    scores *= segments.expand(used / lengths.clip(1e-150))
    total, n = sum(float((np.bincount(ranks, row) ** 2).sum()) for row in scores), int(used.sum())
    correlation = (total - n) / max(n * (n - 1), 1)
    return correlation if correlation > _LEAST_CORRELATION else 0.0
