"""The difference between two groups, and the line of estimates along which only it changes."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import matrix_power
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.metric import Metric


@dataclass(frozen=True)
class Line:
    """b(z) = params + (z - length) * direction, where z is the difference in standard errors.

    Whatever is independent of the difference stays as observed.

    Attributes
    ----------
    length
        The observed z: the root of the Wald statistic.
    difference, cov : (r,), (r, r)
        In the user's units.
    """

    params: Floats
    direction: Floats
    length: float
    difference: Floats
    cov: Floats

    @classmethod
    def between(cls, estimates: Estimates, labels: Ints, a: int, b: int, terms: Ints) -> "Line":
        """For d = sum_i W_i b_i, group ``a`` minus group ``b`` in the coefficients ``terms``.

        With V = Var d, length^2 = d'V^-1 d and direction_i = Cov(b_i, d) V^-1 d / length. This
        replaces the Euclidean projection in Wan, Sun and Xu's (3.6).
        """
        # Any basis of the same contrasts gives the same test; an orthonormal one is accurate.
        rows, triangle = np.linalg.qr(estimates.basis[terms].T)
        contrast = np.zeros((len(terms), labels.max() + 1, estimates.n_terms))
        contrast[:, a], contrast[:, b] = rows.T, -rows.T
        weights = Metric.of(estimates).contrast_weights(labels, contrast)
        covariance = estimates.cov @ weights.swapaxes(1, 2)  # of each estimate with the difference
        coupling = estimates.coupling
        if coupling is not None:
            via_common = np.tensordot(coupling.response, weights, axes=([0, 1], [0, 2]))
            covariance += coupling.response @ (coupling.cov @ via_common)
        difference = np.einsum("nrp,np->r", weights, estimates.params)
        cov = np.einsum("nrp,nps->rs", weights, covariance)
        root = matrix_power(cov, -0.5)
        standardised = root @ difference
        length = float(np.linalg.norm(standardised))
        unit = standardised / length if length else np.eye(len(terms))[0]
        return cls(
            estimates.params,
            covariance @ (root @ unit),
            length,
            triangle.T @ difference,
            triangle.T @ cov @ triangle,
        )

    @property
    def df(self) -> int:
        return len(self.difference)

    def at(self, z: Floats) -> Floats:
        """(B,) -> (B, N, p)."""
        return self.params + (z - self.length)[:, None, None] * self.direction
