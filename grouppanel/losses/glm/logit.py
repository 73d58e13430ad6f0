"""The logit: P(y = 1) = 1 / (1 + exp(-eta))."""

import numpy as np
from scipy.special import expit, logit

from grouppanel._typing import Floats
from grouppanel.losses.glm.family import TINY, Family


class Logit(Family):
    """The Bernoulli distribution with its canonical link."""

    label, binary, bounds = "Logit", True, (0, 1)
    has_conditional_likelihood = True

    def link(self, mean: float) -> float:
        return float(logit(mean))

    def mean(self, linear: Floats) -> Floats:
        return expit(linear)

    def derivatives(self, linear: Floats) -> tuple[Floats, Floats]:
        p = expit(linear)
        return p * (1 - p), p * (1 - p) * (1 - 2 * p)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return 2 * np.logaddexp(0, (1 - 2 * y) * linear)

    def score_and_information(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """y - p and p (1 - p), accurate also where p rounds to 0 or 1."""
        sign = 2 * y - 1
        p_other, p_observed = expit(-sign * linear), expit(sign * linear)
        return sign * p_other, np.maximum(p_other * p_observed, TINY)

    def firth_adjustment(self, linear: Floats) -> Floats:
        """1/2 - p: half a success and half a failure."""
        return 0.5 - expit(linear)
