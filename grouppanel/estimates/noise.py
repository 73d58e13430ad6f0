"""The noise in the rows' scores, from which the variance of each entity's estimate follows."""

from dataclasses import dataclass

from grouppanel._typing import Floats, Ints
from grouppanel.estimates import serial


@dataclass(frozen=True)
class Noise:
    """Cov(score_s, score_t) = sd_s sd_t rho^|s - t| within an entity, and zero between entities.

    Attributes
    ----------
    sd : (n,)
    steps : (n - 1,)
        See ``serial.gaps``.
    differenced
        Whether the errors are first differences of such a process.
    """

    sd: Floats
    rho: float
    steps: Ints
    differenced: bool

    def correlate(self, columns: Floats) -> Floats:
        """(k, n): ``columns`` times the correlation matrix of the scores."""
        correlate = serial.correlate_differences if self.differenced else serial.correlate
        return correlate(columns, self.steps, self.rho)
