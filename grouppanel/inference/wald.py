"""Intervals and Wald statistics, given coefficients and their covariance."""

import numpy as np
from scipy import special

from grouppanel._checks import proportion
from grouppanel._typing import Floats
from grouppanel.exceptions import IdentificationError


def critical_value(alpha: float, df: float) -> float:
    """The 1 - alpha / 2 quantile of Student's t; of the normal if ``df`` is infinite."""
    level = 1 - proportion("alpha", alpha) / 2
    return special.stdtrit(df, level) if np.isfinite(df) else special.ndtri(level)


def wald_statistic(difference: Floats, cov: Floats) -> float:
    """d' V^-1 d."""
    sd = np.sqrt(np.diag(cov))
    if (sd <= 0).any() or np.linalg.eigvalsh(cov / np.outer(sd, sd))[0] < 1e-12:
        raise IdentificationError(
            "The restrictions have a singular covariance: some repeat others, or there are "
            "more of them than clusters. Remove some, or use cov_type='HAC'."
        )
    t = difference / sd
    return float(t @ np.linalg.solve(cov / np.outer(sd, sd), t))
