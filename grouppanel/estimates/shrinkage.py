"""Empirical Bayes variances: each entity's own, shrunk towards those of the others."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from grouppanel import tuning
from grouppanel._typing import Floats


@dataclass(frozen=True)
class VariancePrior:
    """A scaled inverse chi-squared distribution, with ``variance`` v_0 and ``df`` d_0.

    Tests add the shrunk variances up, so a ``factor`` keeps their average unbiased.
    """

    variance: float
    df: float
    factor: float = 1.0

    @classmethod
    def of(cls, variances: Floats, df: Floats) -> "VariancePrior":
        """For ``variances`` v_i on ``df`` d_i, of which at least one pair must be positive.

        It matches the mean and variance of z_i = log v_i - digamma(d_i/2) + log(d_i/2), so
        trigamma(d_0/2) = Var z - mean trigamma(d_i/2).
        """
        df = np.where(df > 1e-6, df, 0.0)
        variances = np.where(df > 0, variances, 0.0)
        usable = variances > 1e-12 * np.median(variances[variances > 1e-20 * variances.max()])
        half = np.maximum(df[usable], 1) / 2
        logs = np.log(variances[usable]) - digamma(half) + np.log(half)
        excess = logs.var(ddof=1) - polygamma(1, half).mean() if len(logs) > 1 else 0.0
        low, high = tuning.VARIANCE_PRIOR_DF
        excess = np.clip(excess, polygamma(1, high / 2), polygamma(1, low / 2))
        prior_df = 2 * brentq(lambda x: polygamma(1, x) - excess, low / 4, high)
        prior = cls(np.exp(logs.mean() + digamma(prior_df / 2) - np.log(prior_df / 2)), prior_df)
        return replace(prior, factor=(df @ variances) / (df @ prior.shrunk(variances, df)))

    def shrunk(self, variances: Floats, df: Floats) -> Floats:
        """``factor`` (d_0 v_0 + d_i v_i) / (d_0 + d_i), which is always positive."""
        squares = df * np.where(df > 1e-6, variances, 0.0)
        return self.factor * (self.df * self.variance + squares) / (self.df + df)


def shrink_variances(variances: Floats, df: Floats) -> Floats:
    """Towards the ``VariancePrior`` of them all."""
    return VariancePrior.of(variances, df).shrunk(variances, df)
