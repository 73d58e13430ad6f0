"""Tail probabilities of chi and normal variables confined to a union of intervals, in logs."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaln, log_ndtr, logsumexp, xlogy

from grouppanel._typing import Floats

# Sets are arrays of shape (k, 2): disjoint intervals in ascending order.


def intersect(first: Floats, second: Floats | tuple[float, float]) -> Floats:
    """The intersection of two sets."""
    second = np.reshape(second, (-1, 2))
    low = np.maximum(first[:, None, 0], second[:, 0]).ravel()
    high = np.minimum(first[:, None, 1], second[:, 1]).ravel()
    return np.column_stack([low, high])[low < high]


def chi_log_tail(z: Floats, df: int) -> Floats:
    """log P(chi_df > z). SciPy's underflows near z = 38; whole ``df`` give a finite sum."""
    finite = np.isfinite(z)
    z = np.where(finite, z, 0.0)
    half = z[..., None] ** 2 / 2
    powers = np.arange(df % 2 / 2, df / 2 - 0.5)
    terms = xlogy(powers, half) - half - gammaln(powers + 1)
    if df % 2:
        terms = np.concatenate([terms, np.log(2) + log_ndtr(-z)[..., None]], axis=-1)
    return np.where(finite, np.logaddexp.reduce(terms, axis=-1), -np.inf)


def chi_log_masses(intervals: Floats, df: int) -> Floats:
    """(k,): the log probability of each interval."""
    tails = chi_log_tail(intervals, df)
    below = gammainc(df / 2, intervals**2 / 2)
    with np.errstate(divide="ignore"):
        near_zero = np.log((below[:, 1] - below[:, 0]).clip(0))
    return np.where(below[:, 1] < 0.5, near_zero, _log_difference(tails[:, 0], tails[:, 1]))


def chi_log_pvalue(observed: float, support: Floats, df: int) -> float:
    """log P(chi >= observed | chi in support): Wan, Sun and Xu's (3.8), for our line."""
    above = _total(chi_log_masses(intersect(support, (observed, np.inf)), df))
    below = _total(chi_log_masses(intersect(support, (0, observed)), df))
    return 0.0 if below == -np.inf else float(above - np.logaddexp(above, below))


def normal_interval(observed: float, support: Floats, alpha: float) -> tuple[float, float]:
    """The means that the test of ``chi_log_pvalue`` accepts, for a N(mean, 1) on ``support``.

    That test conditions on the side of the mean on which the observation falls. Inverting it
    gives an interval that excludes zero exactly when the p-value is below ``alpha``.
    """
    lower = observed - _largest_mean(observed - support[::-1, ::-1], alpha)
    return lower, observed + _largest_mean(support - observed, alpha)


def _largest_mean(support: Floats, alpha: float) -> float:
    """The largest mean accepted when the observation is zero."""

    def excess(mean: float) -> float:
        beyond = _total(_normal_log_masses(intersect(support, (-np.inf, 0)) - mean))
        between = _total(_normal_log_masses(intersect(support, (0, mean)) - mean))
        if between == -np.inf:
            return -np.log(alpha)
        return max(beyond - np.logaddexp(beyond, between), -1e300) - np.log(alpha)

    high = 1.0
    while excess(high) > 0:
        high *= 2
        if high > 1e7:
            return np.inf
    return float(brentq(excess, 0, high, xtol=1e-10))


def _normal_log_masses(intervals: Floats) -> Floats:
    """For intervals below zero."""
    return _log_difference(log_ndtr(intervals[:, 1]), log_ndtr(intervals[:, 0]))


def _log_difference(larger: Floats, smaller: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = larger + np.log(-np.expm1(np.minimum(smaller - larger, 0)))
    return np.where(larger > -np.inf, difference, -np.inf)


def _total(logs: Floats) -> float:
    logs = logs[logs > -np.inf]
    return float(logsumexp(logs)) if len(logs) else -np.inf
