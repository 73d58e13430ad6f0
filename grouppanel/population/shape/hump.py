"""The best-fitting spread with one hump, of any shape.

Every unimodal distribution is a mixture of uniforms that end at its mode m (Khinchine 1938). Seen
through normal noise of sd s, the uniform between m and t has the density

    (Phi((b - m) / s) - Phi((b - t) / s)) / (t - m).

Given m, the likelihood is concave in the weights. A few EM steps compare all modes at once, and
Newton's method under the constraints (Wang 2007) finishes the most promising.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from grouppanel._typing import Floats
from grouppanel.population.shape.cells import Cells

_EM_STEPS, _MODES, _NEWTON_STEPS, _TOLERANCE = 25, 3, 30, 0.005  # limits on work
_LEAST_DENSITY = 1e-12  # over the whole range: differences of Phi are no more accurate


@dataclass(frozen=True)
class Hump:
    """Uniforms from the knot at ``mode`` to each of the ``knots``, with their ``weights``."""

    knots: Floats
    mode: int
    weights: Floats
    deviance: float

    def density(self, values: Floats, variances: Floats) -> Floats:
        return self.weights @ _uniforms(self.knots, self.mode, values, variances)


def best_hump(cells: Cells) -> Hump:
    weights, deviances = _all_modes(cells)
    padded = np.pad(deviances, 1, constant_values=np.inf)
    # The best mode of each peak comes first, since EM does not rank distant ones well.
    peaks = (deviances <= padded[2:]) & (deviances <= padded[:-2])
    best = np.argsort(deviances - 2 * peaks, kind="stable")[:_MODES]
    return min((_finished(cells, m, weights[m]) for m in best), key=lambda hump: hump.deviance)


def _uniforms(knots: Floats, mode: int, values: Floats, variances: Floats) -> Floats:
    """(knots, n): their densities. That of no width is a point at the mode."""
    z, widths = (values - knots[:, None]) / np.sqrt(variances), knots - knots[mode]
    widths[mode] = 1
    densities = (ndtr(z[mode]) - ndtr(z)) / widths[:, None]
    densities[mode] = np.exp(-(z[mode] ** 2) / 2) / np.sqrt(2 * np.pi * variances)
    return densities + _LEAST_DENSITY / np.ptp(knots)


def _all_modes(cells: Cells) -> tuple[Floats, Floats]:
    """(modes, knots), (modes,): rough weights and deviances."""
    knots, sd = cells.knots, np.sqrt(cells.variances)
    z = (cells.values - knots[:, None]) / sd
    below, points = ndtr(z), np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * sd)
    widths = knots - knots[:, None]
    np.fill_diagonal(widths, np.inf)
    weights = np.full(widths.shape, 1 / len(knots))
    for _ in range(_EM_STEPS):
        heights = weights / widths
        density = heights.sum(axis=1)[:, None] * below - heights @ below
        density += np.diag(weights)[:, None] * points
        density = density.clip(_LEAST_DENSITY / np.ptp(knots))
        ratios = cells.counts / density
        sums = ratios @ below.T
        gains = (np.diag(sums)[:, None] - sums) / widths
        np.fill_diagonal(gains, (ratios * points).sum(axis=1))
        weights = weights * gains.clip(1e-9)
        weights /= weights.sum(axis=1, keepdims=True)
    return weights, -2 * np.log(density) @ cells.counts


def _finished(cells: Cells, mode: int, weights: Floats) -> Hump:
    densities = _uniforms(cells.knots, mode, cells.values, cells.variances)
    root, steps = np.sqrt(cells.counts), 0.5 ** np.arange(8)[:, None]
    deviance = -2 * np.log(weights @ densities) @ cells.counts
    for _ in range(_NEWTON_STEPS):
        # Once the weights are scaled to a sum of one, this is the quadratic's optimum.
        system = (densities / (weights @ densities) - 2) * root
        system = np.vstack([system.T, np.ones(len(weights))])
        target = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=10_000)[0]
        trials = weights + steps * (target / target.sum() - weights)
        values = -2 * np.log(trials @ densities) @ cells.counts
        if values.min() > deviance - _TOLERANCE:
            break
        weights, deviance = trials[values.argmin()], values.min()
    return Hump(cells.knots, mode, weights, float(deviance))
