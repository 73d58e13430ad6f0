"""Seasonal patterns that differ between entities, which no process in the dictionary has."""

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.data.segments import Segments, evenly

_LENGTHS = (4, 5, 7, 12)  # quarters, working days, days and months
_MOST_ROWS = 20_000  # a limit on work


def seasons(resid: Floats, segments: Segments, period: Ints) -> tuple[int, float]:
    """The length m of the cycle, or zero; and its share of the variance of ``resid``.

    That share is the peak of their autocorrelation at lag m, over that at m - 1 and m + 1.
    """
    scale = np.sqrt(segments.mean(resid**2))
    chosen = evenly(scale.argsort(kind="stable"), max(_MOST_ROWS * len(scale) // len(resid), 10))
    segments, rows = segments.take(chosen)
    resid, period, scale = resid[rows], period[rows], segments.expand(scale[chosen])
    resid = resid / np.where(scale > 0, scale, np.inf)
    keys = segments.entity * (np.ptp(period) + max(_LENGTHS) + 2) + period
    consecutive = segments.gaps(period).max() <= 1

    def earlier(lag: int) -> Floats:
        rows = np.arange(len(keys)) - lag if consecutive else np.searchsorted(keys, keys - lag)
        return np.where(keys[rows % len(keys)] == keys - lag, resid[rows % len(keys)], np.nan)

    peaks = {}
    for length in _LENGTHS:
        terms = resid * (earlier(length) - (earlier(length - 1) + earlier(length + 1)) / 2)
        known = ~np.isnan(terms)
        terms = terms[known]
        # One surprising period must not pass for a pattern, so the error is clustered by period.
        by_period = np.bincount(
            period[known] - period.min(), terms - terms.sum() / max(len(terms), 1)
        )
        error = np.sqrt(max(by_period @ by_period, terms @ terms / 2))
        if np.count_nonzero(by_period) >= length and terms.sum() > tuning.CLEAR_SEASON * error:
            peaks[length] = float(terms.mean())
    near = [
        length for length, peak in peaks.items() if peak >= tuning.NEAR_SEASON * max(peaks.values())
    ]
    return (near[0], peaks[near[0]]) if near else (0, 0.0)
