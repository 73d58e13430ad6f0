"""The noise along levels, trends, steps and other columns that are functions of time.

No entity's residuals show it, and no data can tell a random walk's slow part from a level. So such
a coefficient is taken to be the entity's own over these periods, and only errors that fade well
within them count in full as its noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.estimates.noise.kalman import Series
from grouppanel.estimates.noise.model import Dependence, ProcessMixture


@dataclass(frozen=True)
class AlongTime:
    """The (N, k, k) covariance of the errors' coordinates on an orthonormal (k, n) ``basis``."""

    basis: Floats
    cov: Floats
    drifts: bool

    @classmethod
    def of(cls, errors: ProcessMixture, columns: Floats, n_individual: int) -> "AlongTime":
        """For the functions of time that were fitted, of which the individual ones come first."""
        segments = errors.series.segments
        basis = EntityBasis.of(columns, segments, np.ones(segments.n_rows)).q
        weights = errors.posterior * errors.scales * segments.mean(errors.sd**2)
        full, cov = (
            (weights[:, :, None, None] * part).sum(axis=0)
            for part in _by_process(errors.series, errors.which, basis)
        )
        before, after = (np.einsum("nii->ni", c)[:, n_individual:].sum(1) for c in (full, cov))
        centred = basis - segments.expand(segments.mean(basis))  # the seasons' mean is the level
        cov += segments.cross(centred, errors.covary_seasons(centred))
        cut = np.mean(before > tuning.DRIFT_CUT * after) > 0.5
        return cls(basis, cov, bool(cut and errors.autocorrelation > tuning.DRIFT_AUTOCORRELATION))

    def with_some_of(self, total: "AlongTime", absent: Floats) -> "AlongTime":
        """Shared shocks cancel only in shared periods, of which each entity misses a share."""
        share = absent[:, None, None]
        return replace(self, cov=(1 - share) * self.cov + share * total.cov)


@dataclass(frozen=True)
class EntityNoise:
    """Omega = D (M Omega_0 M + Z L Z') D, where M projects off Z.

    Attributes
    ----------
    errors
        Omega_0.
    along
        Z and L, if a grouped column is a function of time.
    shared
        See ``Dependence``.
    sd : (n,)
        The diagonal of D.
    """

    errors: ProcessMixture
    along: AlongTime | None
    shared: float
    sd: Floats | float = 1.0

    @property
    def dependence(self) -> Dependence:
        drifts = self.along is not None and self.along.drifts
        return Dependence(self.errors.autocorrelation, drifts, self.shared)

    def scaled(self, factors: Floats) -> "EntityNoise":
        """The noise of the rows times (n,) ``factors``."""
        return replace(self, sd=self.sd * factors)

    def covary(self, columns: Floats, *, roughly: bool = False) -> Floats:
        segments, columns = self.errors.series.segments, columns * self.sd
        if self.along is None:
            return self.errors.covary(columns, roughly=roughly) * self.sd
        basis = self.along.basis
        loadings = segments.cross(basis, columns)
        rest = self.errors.covary(columns - segments.combine(basis, loadings), roughly=roughly)
        along = self.along.cov @ loadings - segments.cross(basis, rest)
        return (rest + segments.combine(basis, along)) * self.sd


def _by_process(series: Series, which: Ints, basis: Floats) -> tuple[Floats, Floats]:
    """(K, N or 1, k, k) each: Z' Omega_k Z, and that with its eigenvalues within the limits.

    Those are relative to white noise of the same volatility, so a crisis is no slow swing.
    """
    if np.ptp(series.segments.sizes) == 0:
        rows = np.vstack([series.period, basis]).reshape(
            len(basis) + 1, -1, series.segments.sizes[0]
        )
        if np.abs(rows - rows[:, :1]).max() < 1e-9:  # one entity then stands for all
            series, first = series.take(np.array([0]))
            basis = basis[:, first]
    processes, scaled = series.processes, EntityBasis.of(basis, series.segments, series.volatility)
    values, vectors = np.linalg.eigh(series.covariances(scaled.q, which))
    vectors = scaled.r.swapaxes(1, 2) @ vectors
    limits = (limit[which, None, None] for limit in (processes.floor, processes.ceiling))
    full, limited = (
        (vectors * v[..., None, :]) @ vectors.swapaxes(2, 3) for v in (values, values.clip(*limits))
    )
    return full, limited
