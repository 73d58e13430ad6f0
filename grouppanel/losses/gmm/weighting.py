"""Entity estimates under any weight matrix: Omega_i in Wan, Sun and Xu's (4.10)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis, matrix_power
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Estimates, assemble

# From an entity's (rows, q) instruments to its (q, q) weight matrix.
WeightMatrix = Callable[[Floats], Floats]


@dataclass(frozen=True)
class WeightedMoments:
    """Each entity's instruments, net of its individual columns, and their weights.

    Attributes
    ----------
    instruments : (q, n)
    omega : (N, q, q)
    """

    panel: Panel
    instruments: Floats
    omega: Floats

    @classmethod
    def of(cls, panel: Panel, instruments: Floats, matrix: WeightMatrix) -> "WeightedMoments":
        net = individual_basis(panel).residuals(instruments, panel.weights)
        own = np.split((net * np.sqrt(panel.weights)).T, panel.segments.starts[1:])
        return cls(panel, net, np.array([matrix(rows) for rows in own]))

    def objective(self, resid: Floats) -> Floats:
        """(N,): u_i'Z_i Omega_i Z_i'u_i."""
        moments = self._moments(resid[None])[:, :, 0]
        return np.einsum("ni,nij,nj->n", moments, self.omega, moments)

    def exact_instruments(self, projected: Floats) -> tuple[EntityBasis, Floats]:
        """A basis on which 2SLS is this GMM, and (N, p, p) roots of X_i'Z_i Omega_i Z_i'X_i.

        The basis is the individual columns and Z_i Omega_i Z_i'X_i. ``projected`` is X on Z.
        """
        panel, own = self.panel, slice(len(self.panel.individual), None)
        segments, weights = panel.segments, panel.weights
        regressors = EntityBasis.of(np.vstack([panel.individual, projected]), segments, weights)
        slopes = self._moments(regressors.q[own])
        combined = segments.combine(self.instruments, self.omega @ slopes)
        basis = EntityBasis.of(np.vstack([panel.individual, combined]), segments, weights)
        active, metric = regressors.active[:, own], slopes.swapaxes(1, 2) @ self.omega @ slopes
        root = matrix_power(metric, 0.5) * (active[:, :, None] & active[:, None, :])
        return basis, root @ regressors.r[:, own, own]

    def _moments(self, columns: Floats) -> Floats:
        return self.panel.segments.cross(self.instruments * self.panel.weights, columns)


def in_metric(estimates: Estimates, roots: Floats) -> Estimates:
    """The same estimates, for k-means to measure by ``roots' roots``.

    A common factor keeps the metric's average size, and so the meaning of ``error_variance``.
    """
    working = roots @ estimates.basis
    cov = working @ estimates.cov @ working.swapaxes(1, 2)
    before = np.einsum("nij,nji->", estimates.weight, estimates.cov)
    scale = np.sqrt(before / np.einsum("nii->", cov))
    coupling = estimates.coupling
    found = assemble(
        scale * roots,
        scale * np.einsum("nij,nj->ni", roots, estimates.in_user_units(estimates.params)),
        scale**2 * cov,
        nobs=estimates.nobs,
        sort_key=estimates.sort_key,
        error_variance=estimates.error_variance,
        coupling=coupling and replace(coupling, response=scale * working @ coupling.response),
    )
    return replace(found, dependence=estimates.dependence, has_variance=estimates.has_variance)
