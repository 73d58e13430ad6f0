"""The probit: P(y = 1) = Phi(eta)."""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from grouppanel._typing import Floats
from grouppanel.losses.glm.family import TINY, Family


class Probit(Family):
    """The Bernoulli distribution with the normal link."""

    label, binary, bounds = "Probit", True, (0, 1)
    # The information c has c'/c = -k eta, where 1 would remove the whole bias. k is 0.73 at zero
    # and 0.88 at 2.5. This is its value at 1.25, our choice of a typical eta.
    profile_power = 1 / 0.78

    def link(self, mean: float) -> float:
        return float(ndtri(mean))

    def mean(self, linear: Floats) -> Floats:
        return ndtr(linear)

    def derivatives(self, linear: Floats) -> tuple[Floats, Floats]:
        density = np.exp(-(linear**2) / 2) / np.sqrt(2 * np.pi)
        return density, -linear * density

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return -2 * log_ndtr((2 * y - 1) * linear)

    def score_and_information(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """From Mills' ratios, which stay accurate where Phi rounds to 0 or 1."""
        one, zero = _inverse_mills(linear), _inverse_mills(-linear)
        return np.where(y > 0, one, -zero), (one * zero).clip(TINY)

    def score_and_curvature(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """The observed curvature, as in Stata's probit and statsmodels' Probit."""
        sign = 2 * y - 1
        ratio = _inverse_mills(sign * linear)
        return sign * ratio, (ratio * (ratio + sign * linear)).clip(TINY, 1)

    def firth_adjustment(self, linear: Floats) -> Floats:
        return -linear / 2

    def information_slope(self, linear: Floats) -> Floats:
        return (_inverse_mills(-linear) - _inverse_mills(linear)) / 2 - linear


def _inverse_mills(linear: Floats) -> Floats:
    """phi / Phi."""
    return np.sqrt(2 / np.pi) / erfcx(-linear / np.sqrt(2))
