"""The null distribution of a quadratic form in random signs."""

import numpy as np
from scipy import special

from grouppanel._typing import Floats


def skewed_tail(z: float, skewness: float) -> float:
    """P(Z > z) for the chi-squared variable with mean zero, variance one and that skewness."""
    if skewness < 1e-3:
        return float(special.ndtr(-z))
    df = 8 / skewness**2
    return float(special.chdtrc(df, max(df + z * np.sqrt(2 * df), 0)))


def against_signs(total: float, products: Floats) -> tuple[float, float]:
    """How far ``total`` is above w'G w for random signs w, in standard deviations; and p.

    G is block diagonal, and zero wherever the correlation matrix K of the signs is not.
    ``products`` has the (..., B, B) blocks of G K, which gives w'G w the cumulants 0,
    2 tr (G K)^2 and 8 tr (G K)^3. Both results are NaN if it does not vary.
    """
    squared = products @ products
    variance = 2 * float(np.einsum("...ii", squared).sum())
    if variance <= 1e-20:
        return np.nan, np.nan
    z, third = total / np.sqrt(variance), 8 * float((squared * products.swapaxes(-1, -2)).sum())
    return float(z), skewed_tail(z, third / variance**1.5)
