"""What a distribution and its link must say to be fitted by ``GLMLoss``."""

from abc import ABC, abstractmethod

from grouppanel._typing import Floats

TINY = 1e-150  # keeps a weight positive, and its square within floating point


class Family(ABC):
    """E y = mean(eta) and Var y = variance(E y), for the linear predictor eta.

    Attributes
    ----------
    label
        Its name in the title of a summary.
    binary
        Whether the outcome is zeros and ones, or two labels.
    has_conditional_likelihood
        True for the logit, in which the number of ones is sufficient for an entity's intercept.
    bounds
        The limits of the mean. An entity whose outcome is always at one has an infinite intercept.
    free_variance
        Whether the likelihood is only a means to fit the mean, so that its variance may be wrong.
    profile_power
        The factor on the correction of ``modified_profile``, which is one for a canonical link.
    """

    label: str
    binary: bool = False
    has_conditional_likelihood: bool = False
    bounds: tuple[float, ...] = ()
    free_variance: bool = False
    profile_power: float = 1.0

    @abstractmethod
    def link(self, mean: float) -> float:
        """The eta that gives this mean."""

    @abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """mu(eta)."""

    @abstractmethod
    def derivatives(self, linear: Floats) -> tuple[Floats, Floats]:
        """mu'(eta) and mu''(eta)."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """V(mu)."""

    @abstractmethod
    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """Minus twice each row's log-likelihood, up to a function of y that keeps it positive."""

    def score_and_information(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """(y - mu) mu' / V and mu'^2 / V: the log-likelihood's slope and expected curvature."""
        mean, slope = self.mean(linear), self.derivatives(linear)[0]
        ratio = slope / self.variance(mean).clip(TINY)
        return (y - mean) * ratio, (slope * ratio).clip(TINY)

    def score_and_curvature(self, y: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """The slope, and minus the second derivative: by default, the expectation of that."""
        return self.score_and_information(y, linear)

    def firth_adjustment(self, linear: Floats) -> Floats:
        """mu'' / (2 mu'): what Firth adds to a row's score, for each unit of its leverage."""
        first, second = self.derivatives(linear)
        return second / (2 * first.clip(TINY))

    def information_slope(self, linear: Floats) -> Floats:
        """c' / (2 c) for the information c. A link that is not canonical overrides this."""
        return self.firth_adjustment(linear)
