"""Empirical Bayes variances: each entity's own, shrunk towards those of the others."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from grouppanel._typing import Floats

_PRIOR_DF = (1.0, 1000.0)  # our limits on d_0: from hardly any pooling to nearly complete pooling


def shrink_variances(variances: Floats, df: Floats) -> Floats:
    """(d_0 v_0 + d_i v_i) / (d_0 + d_i), for ``variances`` v_i on ``df`` d_i, rescaled.

    The scaled inverse chi-squared prior (v_0, d_0) matches the mean and variance of z_i = log v_i
    - digamma(d_i/2) + log(d_i/2), so trigamma(d_0/2) = Var z - mean trigamma(d_i/2). The result is
    positive, also where v_i or d_i is zero. In at least one entity both must be positive.
    """
    df = np.where(df > 1e-6, df, 0.0)
    variances = np.where(df > 0, variances, 0.0)
    usable = variances > 1e-12 * np.median(variances[variances > 1e-20 * variances.max()])
    half = np.maximum(df[usable], 1) / 2
    logs = np.log(variances[usable]) - digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - polygamma(1, half).mean() if len(logs) > 1 else 0.0
    low, high = _PRIOR_DF
    excess = np.clip(excess, polygamma(1, high / 2), polygamma(1, low / 2))
    prior_df = 2 * brentq(lambda x: polygamma(1, x) - excess, low / 4, high)
    prior = np.exp(logs.mean() + digamma(prior_df / 2) - np.log(prior_df / 2))
    shrunk = (prior_df * prior + df * variances) / (prior_df + df)
    # Tests add these variances up, so their average must stay unbiased.
    return shrunk * (df @ variances) / (df @ shrunk)
