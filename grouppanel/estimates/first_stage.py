"""What the losses share when they fit each entity its own grouped coefficients."""

from dataclasses import replace

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis, whitening
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Panel
from grouppanel.estimates import serial
from grouppanel.estimates.entity import Coupling, Estimates, assemble
from grouppanel.estimates.noise import Noise


class FirstStage:
    """The model with individual and grouped coefficients by entity, and common ones jointly.

    Attributes
    ----------
    basis
        The individual columns, then the grouped ones.
    design
        That basis beside the common columns.
    own
        Where the grouped columns are in the basis.
    residual_df : (N,)
        Rows less the entity's own coefficients.
    """

    def __init__(self, panel: Panel, *, differenced: bool = False) -> None:
        self.differenced = differenced
        self.panel, self.segments = panel, panel.segments
        columns = np.concatenate([panel.individual, panel.grouped])
        self.basis = EntityBasis.of(columns, panel.segments, panel.weights)
        self.design = Design.ungrouped(self.basis, panel.common, panel.weights)
        self.own = slice(len(panel.individual), None)
        self.residual_df = panel.segments.sizes - self.basis.active.sum(axis=1)
        self.steps = serial.gaps(panel.period, panel.segments)

    @property
    def separable(self) -> bool:
        """Whether the entities can be fitted one by one."""
        return self.design.shared_rank == 0

    def autocorrelation(self, resid: Floats, score_sd: Floats) -> float:
        """The pooled AR(1) coefficient of standardised residuals."""
        if self.differenced:
            return serial.autocorrelation_in_levels(resid, self.steps)
        order = np.argsort(self.segments.sum(resid**4), kind="stable")
        columns = self.basis.q * score_sd
        return serial.pooled_autocorrelation(
            resid, columns, self.segments, self.panel.period, order
        )

    def noise(self, sd: Floats, rho: float) -> Noise:
        """The noise of scores with these standard deviations and that autocorrelation."""
        return Noise(sd, rho, self.steps, self.differenced)

    def covariance(self, curvature: Floats, noise: Noise) -> Floats:
        """(N, p, p): the grouped block of H_i^-1 X_i' Omega_i X_i H_i^-1, with H_i = X_i' C X_i."""
        scores = self.basis.q * noise.sd
        meat = self.segments.cross(scores, noise.correlate(scores))
        bread = np.linalg.inv(self.basis.gram(self.basis.q * curvature))[:, self.own]
        return bread @ meat @ bread.swapaxes(1, 2)

    def estimates(
        self,
        linear: Floats,
        curvature: Floats,
        noise: Noise,
        *,
        cov: Floats | None = None,
        error_variance: float | None = None,
        sort_key: Floats | None = None,
    ) -> Estimates:
        """Package a fit.

        Parameters
        ----------
        linear : (n,)
            The fitted linear predictor.
        curvature : (n,)
            The expected second derivative of each row's loss.
        cov : (N, p, p), optional
            In place of ``covariance``.
        error_variance, sort_key
            See ``assemble``.
        """
        _, coordinates = self.design.coefficients(linear)
        estimates = assemble(
            self.basis.r[:, self.own, self.own],
            coordinates[:, self.own],
            self.covariance(curvature, noise) if cov is None else cov,
            nobs=self.segments.sizes.astype(float),
            sort_key=sort_key,
            error_variance=error_variance,
            coupling=self._coupling(curvature, noise, by_precision=error_variance is None),
        )
        return replace(estimates, autocorrelation=noise.rho)

    def _coupling(self, curvature: Floats, noise: Noise, *, by_precision: bool) -> Coupling | None:
        """response_i = (X_i'C X_i)^-1 X_i'C Z_i, for the common columns Z and curvature C."""
        panel, basis = self.panel, self.basis
        common = basis.first(len(panel.individual)).residuals(panel.common, panel.weights)
        transform, kept = whitening(
            common * np.sqrt(curvature), np.sqrt(panel.common**2 @ curvature)
        )
        if not kept.any():
            return None
        common = transform[:, kept].T @ common
        weighted = basis.q * curvature
        response = np.linalg.solve(basis.gram(weighted), self.segments.cross(weighted, common))
        common -= self.segments.combine(basis.q, response)
        values, vectors = np.linalg.eigh((common * curvature) @ common.T)
        determined = values > 1e-11
        values, inside = values[determined], vectors[:, determined]
        influence = (inside / values).T @ common * noise.sd
        cov = influence @ noise.correlate(influence).T
        hessian = np.linalg.pinv(cov, hermitian=True) if by_precision else np.diag(values)
        return Coupling(response[:, self.own], inside @ hessian @ inside.T, inside @ cov @ inside.T)
