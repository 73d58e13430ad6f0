"""The density of the outcome at its conditional quantile, which every quantile variance needs."""

import numpy as np
from scipy.special import ndtri

from grouppanel._typing import Floats
from grouppanel.panel.segments import Segments

BANDWIDTHS = ("hsheather", "bofinger")

# Fitted quantiles that touch or cross would give an infinite or negative density.
SPREAD_FLOOR = 0.1


def bandwidth(q: float, nobs: float | Floats, rule: str = "hsheather") -> Floats:
    """Hall and Sheather's or Bofinger's h, reduced if need be to keep q +- h inside (0, 1)."""
    z = ndtri(q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    if rule == "hsheather":
        h = (1.5 * ndtri(0.975) ** 2 * density**2 / (2 * z**2 + 1) / nobs) ** (1 / 3)
    else:
        h = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / nobs) ** (1 / 5)
    return np.minimum(h, 0.95 * min(q, 1 - q))


def hendricks_koenker(sparsity: Floats, segments: Segments, fallback: float) -> Floats:
    """(n,): densities from difference quotients of fitted quantiles, guarded against ties.

    An entity whose fitted quantiles coincide takes the median sparsity of the others, or
    ``fallback`` if there is none.
    """
    typical = segments.mean(sparsity.clip(0))
    usable = typical > 1e-5 * fallback
    pooled = float(np.median(typical[usable])) if usable.any() else fallback
    floor = segments.expand(np.where(usable, SPREAD_FLOOR * typical, pooled))
    return 1 / np.maximum(sparsity, floor)


def powell(resid: Floats, y: Floats, q: float, h: float) -> Floats:
    """(n,): Epanechnikov kernel densities, with the window that Stata and statsmodels use."""
    quartiles = np.percentile(resid, [25, 75])
    spread = min(y.std(), (quartiles[1] - quartiles[0]) / 1.34) or np.abs(resid).mean() or 1.0
    window = spread * (ndtri(q + h) - ndtri(q - h))
    return 0.75 * (1 - (resid / window) ** 2).clip(0) / window
