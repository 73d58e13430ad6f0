"""The covariance of the rows' scores, from which that of each entity's estimate follows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.estimates.noise.kalman import Series
from grouppanel.estimates.noise.processes import WHITE


@dataclass(frozen=True)
class Dependence:
    """How the errors hang together.

    Attributes
    ----------
    autocorrelation
        At one lag, averaged over the entities.
    drifts
        Whether much of what moves a level or a trend is too slow to be counted as its noise.
    shared
        The mean correlation between two entities' estimates, if it is worth modelling.
    """

    autocorrelation: float = 0.0
    drifts: bool = False
    shared: float = 0.0


class Noise(Protocol):
    """A covariance matrix Omega of the rows, which is zero between entities."""

    @property
    def dependence(self) -> Dependence: ...

    def covary(self, columns: Floats, *, roughly: bool = False) -> Floats:
        """(m, n): ``columns`` times Omega; ``roughly`` will do for sums over all entities."""


@dataclass(frozen=True)
class Independent:
    """Rows that are uncorrelated, with these (n,) variances."""

    variances: Floats
    dependence: Dependence = Dependence()

    def covary(self, columns: Floats, *, roughly: bool = False) -> Floats:
        return columns * self.variances


@dataclass(frozen=True)
class ProcessMixture:
    """Omega_i = D_i (sum_k p_ki s_ki Omega_k) D_i: its posterior mean over some processes.

    Attributes
    ----------
    which : (K,)
        Their places in the dictionary.
    posterior, scales : (K, N)
        p and s.
    sd : (n,)
        The diagonal of D.
    season, seasonal : int, (N,)
        If not zero, ``covary`` adds for each entity an effect of this variance for each period in
        a cycle of that length.
    """

    series: Series
    which: Ints
    posterior: Floats
    scales: Floats
    sd: Floats
    season: int = 0
    seasonal: Floats | None = None

    @property
    def autocorrelation(self) -> float:
        return float((self.series.processes.autocorrelation[self.which] @ self.posterior).mean())

    def covary(self, columns: Floats, *, roughly: bool = False) -> Floats:
        return self._covary_processes(columns, roughly) + self.covary_seasons(columns)

    def covary_seasons(self, columns: Floats) -> Floats:
        """(m, n): the seasons' part of ``covary``."""
        if self.seasonal is None:
            return np.zeros(columns.shape)
        segments = self.series.segments
        cell = segments.entity * self.season + self.series.period % self.season
        sums = np.array([np.bincount(cell, column * self.sd)[cell] for column in columns])
        return sums.reshape(columns.shape) * self.sd * segments.expand(self.seasonal)

    def variances(self) -> Floats:
        """(n,): the diagonal of Omega, seasons aside."""
        series = self.series
        if self._white:
            return series.segments.expand(self.scales[0]) * series.volatility * self.sd**2
        return series.variances(self.which[:, None], self.posterior * self.scales) * self.sd**2

    def residual_variances(self, q: Floats) -> Floats:
        """(n,): the diagonal of M Omega M, where M projects off the orthonormal columns ``q``."""
        segments, covaried = self.series.segments, self._covary_processes(q, False)
        fitted = segments.combine(q, segments.cross(q, covaried))
        return (self.variances() + np.einsum("kn,kn->n", q, fitted - 2 * covaried)).clip(0)

    def whiten(self, columns: Floats, *, backwards: bool = False) -> Floats:
        """(m, n): innovations with a variance of one, under each entity's likeliest process.

        They are what earlier rows do not predict or, ``backwards``, what later rows do not.
        """
        if self._white:
            return columns / np.sqrt(self.variances())
        own, scale = self._likeliest()
        series, step = (self.series.reversed(), -1) if backwards else (self.series, 1)
        white = series.whiten((columns / self.sd)[:, ::step], own[::step])[:, ::step]
        return white / self.series.segments.expand(np.sqrt(scale))

    def _covary_processes(self, columns: Floats, roughly: bool) -> Floats:
        if self._white:
            return columns * self.variances()
        which, weights = self.which[:, None], self.posterior * self.scales
        if roughly:
            own, scale = self._likeliest()
            which, weights = own[None], scale[None]
        return self.series.covary(columns * self.sd, which, weights) * self.sd

    @property
    def _white(self) -> bool:
        return self.which.tolist() == [WHITE]

    def _likeliest(self) -> tuple[Ints, Floats]:
        best = self.posterior.argmax(axis=0)
        return self.which[best], self.scales[best, np.arange(len(best))]
