"""Outcomes that are not negative, with E y = exp(eta)."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats
from grouppanel.losses.glm.family import TINY, Family

_LARGEST = 300.0  # keeps exp(eta) and its square within floating point


class Poisson(Family):
    """The Poisson's likelihood, whose maximum needs only the mean to be right."""

    label, bounds = "Poisson", (0,)
    free_variance = True

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def mean(self, linear: Floats) -> Floats:
        return np.exp(np.minimum(linear, _LARGEST))

    def derivatives(self, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(linear)
        return mean, mean

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """2 (y log(y / mu) - y + mu), which is zero at a perfect fit."""
        gap = _log_ratio(y, linear)
        return 2 * np.where(y > 0, y * (np.expm1(gap) - gap), self.mean(linear))

    def score_and_information(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(linear)
        return y - mean, mean.clip(TINY)

    def firth_adjustment(self, linear: Floats) -> Floats:
        """Half an event."""
        return np.full(len(linear), 0.5)


@dataclass
class NegativeBinomial(Poisson):
    """The quasi-likelihood of a variance proportional to mu + ``quadratic`` mu^2."""

    quadratic: float

    # Under a log link, an entity's intercept leaves its slopes' scores no bias of order 1/T.
    profile_power = 0.0

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 + self.quadratic * mean)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        theta = self.quadratic
        change = np.log1p(theta * self.mean(linear)) - np.log1p(theta * y)
        return 2 * ((y + 1 / theta) * change - y * _log_ratio(y, linear))

    def score_and_information(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(linear)
        excess = 1 + self.quadratic * mean
        return (y - mean) / excess, (mean / excess).clip(TINY)

    def score_and_curvature(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(linear)
        excess = 1 + self.quadratic * mean
        return (y - mean) / excess, (mean * (1 + self.quadratic * y) / excess**2).clip(TINY)


def _log_ratio(y: Floats, linear: Floats) -> Floats:
    """log(mu / y), where y is positive."""
    return np.minimum(linear - np.log(np.where(y > 0, y, 1)), _LARGEST)
