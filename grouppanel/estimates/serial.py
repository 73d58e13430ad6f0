"""One AR(1) coefficient for all entities, for series too short to estimate their own."""

import numpy as np
from scipy.linalg.lapack import dpttrs
from scipy.optimize import brentq

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.segments import Segments

BOUNDS = (-0.9, 0.98)  # our choice: short of a unit root, where the correlation matrix is singular
_MIN_RESIDUAL_DF, _MIN_PAIRS = 3, 10  # our choice: with less to go on, rho is taken as zero
_MAX_ROWS = 100_000  # a limit on work: enough to estimate one number to two decimals


def gaps(period: Ints, segments: Segments) -> Ints:
    """(n - 1,): periods from each row to the next, and zero where the entity changes."""
    steps = np.diff(period)
    steps[segments.starts[1:] - 1] = 0
    return steps


def correlate(columns: Floats, steps: Ints, rho: float) -> Floats:
    """(k, n): ``columns`` times R, with R_st = rho^|s - t| within an entity."""
    if rho == 0 or not columns.size or not steps.size:
        return columns
    # The inverse of that matrix is tridiagonal, gaps or not, and these are its factors.
    link = np.where(steps == 1, rho, 0.0)
    wide = steps > 1
    link[wide] = rho ** steps[wide]
    return dpttrs(np.append(1 / (1 - link**2), 1), -link, columns.T)[0].T


def correlate_differences(columns: Floats, steps: Ints, rho: float) -> Floats:
    """The same for first differences of AR(1) errors: -(1 - rho) rho^(l - 1) / 2 at lag l."""
    rho = max(rho, 1e-6)
    return columns - (1 - rho) / (2 * rho) * (correlate(columns, steps, rho) - columns)


def autocorrelation_in_levels(differences: Floats, steps: Ints) -> float:
    """rho = 1 + 2 r, at least zero, for differenced residuals with the autocorrelation r."""
    adjacent = steps == 1
    if adjacent.sum() < _MIN_PAIRS or not differences.any():
        return 0.0
    first = (differences[1:] * differences[:-1])[adjacent].mean() / (differences**2).mean()
    return float(np.clip(1 + 2 * first, 0, BOUNDS[1]))


def pooled_autocorrelation(
    resid: Floats, columns: Floats, segments: Segments, period: Ints, order: Ints
) -> float:
    """The rho that solves tr(A M R M) / tr(M R) = e'A e / e'e, with R as in ``correlate``.

    A is 1/2 for adjacent periods, so the right side is the residuals' autocorrelation. M projects
    off each entity's ``columns``, so the left side has the same bias, of about -k/T. A large panel
    is thinned, evenly along ``order``.
    """
    segments, rows = segments.take(order[:: 1 + segments.n_rows // _MAX_ROWS])
    resid, steps = resid[rows], gaps(period[rows], segments)
    basis = EntityBasis.of(columns.take(rows, axis=1), segments, np.ones(len(rows)))
    adjacent = (steps == 1).astype(float)
    residual_df = segments.sizes - basis.active.sum(axis=1)
    if residual_df.max() < _MIN_RESIDUAL_DF or adjacent.sum() < _MIN_PAIRS or not resid.any():
        return 0.0
    observed = (resid[1:] * resid[:-1]) @ adjacent / (resid @ resid)

    q = basis.q
    neighbours = np.zeros_like(q)
    neighbours[:, 1:] += q[:, :-1] * adjacent / 2
    neighbours[:, :-1] += q[:, 1:] * adjacent / 2
    kernel = 2 * neighbours - segments.combine(q, segments.cross(q, neighbours))

    def excess(rho: float) -> float:
        correlated = correlate(q, steps, rho)
        covariance = rho * adjacent.sum() - (correlated * kernel).sum()
        return covariance / (len(resid) - (correlated * q).sum()) - observed

    bound = BOUNDS[int(excess(0.0) < 0)]
    if excess(0.0) * excess(bound) > 0:
        return bound
    return float(brentq(excess, *sorted((0.0, bound)), xtol=1e-10))
