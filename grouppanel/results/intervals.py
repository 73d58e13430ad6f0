"""Methods for whatever has ``params``, ``cov_params()`` and ``df_inference``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from grouppanel._typing import Floats
from grouppanel.inference.wald import critical_value


def bse(self: Any) -> pd.Series:
    """Standard errors."""
    variances = np.diag(self.cov_params()).clip(0)
    return pd.Series(np.sqrt(variances), self.params.index)


def tvalues(self: Any) -> pd.Series:
    """Estimates over their standard errors."""
    return self.params / self.bse


def pvalues(self: Any) -> pd.Series:
    """Two-sided p-values against zero. They treat the groups as ``bse`` does."""
    size, dfs = -self.tvalues.abs(), _dfs(self)
    return 2 * special.ndtr(size).where(np.isinf(dfs), special.stdtr(dfs, size))


def conf_int(self: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Confidence intervals that treat the groups as ``bse`` does.

    Parameters
    ----------
    alpha : float
        0.05 gives 95% intervals.

    Returns
    -------
    pandas.DataFrame
        The lower and upper limits, in columns 0 and 1 as in statsmodels.
    """
    margin = np.array([critical_value(alpha, df) for df in _dfs(self)]) * self.bse
    return pd.DataFrame({0: self.params - margin, 1: self.params + margin})


def tidy(self: Any, alpha: float = 0.05) -> pd.DataFrame:
    """One row for each estimate.

    Parameters
    ----------
    alpha : float
        0.05 gives 95% intervals.

    Returns
    -------
    pandas.DataFrame
        Indexed like ``params``, with the columns ``estimate``, ``std_error``, ``statistic``,
        ``pvalue``, ``conf_low`` and ``conf_high``. Coefficients also have ``term`` and ``group``,
        which is missing for a common term.
    """
    limits = self.conf_int(alpha)
    return self._terms.assign(
        estimate=self.params,
        std_error=self.bse,
        statistic=self.tvalues,
        pvalue=self.pvalues,
        conf_low=limits[0],
        conf_high=limits[1],
    )


def _dfs(self: Any) -> Floats:
    return np.broadcast_to(getattr(self, "df_params", self.df_inference), len(self.params))
