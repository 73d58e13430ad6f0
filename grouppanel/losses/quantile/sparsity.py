"""The density of the outcome at its conditional quantile, which every quantile variance needs.

The sparsity is the reciprocal of that density. Hendricks and Koenker read it off the distance
between the fits at two nearby quantiles. Where entities have coefficients of their own, those
fits rest on a few rows each: ``Band`` allows for that, and the entities steady each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis, whitening
from grouppanel.data.segments import Segments
from grouppanel.estimates.shrinkage import shrink_variances
from grouppanel.losses.quantile.interior import winsorised
from grouppanel.losses.quantile.simplex import sample_quantiles

BANDWIDTHS = ("hsheather", "bofinger")

# Fitted quantiles that touch or cross would give an infinite or negative density.
SPREAD_FLOOR = 0.1
_POOLED_FLOOR = 0.25
_ZERO = 1e-4  # a residual below this share of its entity's mean size is on the fit
_DF_PER_ROW = 3.0  # of a mean absolute residual: 3.5 for normal errors, 2 for Laplace ones


def bandwidth(q: float, nobs: float | Floats, rule: str = "hsheather") -> Floats:
    """Hall and Sheather's or Bofinger's h, reduced if need be to keep q +- h inside (0, 1)."""
    z, density = ndtri(q), _normal_density(q)
    if rule == "hsheather":
        h = (1.5 * ndtri(0.975) ** 2 * density**2 / (2 * z**2 + 1) / nobs) ** (1 / 3)
    else:
        h = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / nobs) ** (1 / 5)
    return np.minimum(h, 0.95 * min(q, 1 - q))


def entity_bandwidth(q: float, nobs: Floats) -> Floats:
    """For one entity's fit: two standard errors of the quantile's rank at 30 rows.

    It shrinks at Hall and Sheather's rate. Their own constant would span most of a short series.
    """
    return 1.13 * np.sqrt(q * (1 - q)) / np.cbrt(nobs)


def around(q: float, h: float | Floats) -> tuple[Floats, Floats]:
    """q - h and q + h, each kept inside (0, 1)."""
    return np.maximum(q - h, q / 20), np.minimum(q + h, 1 - (1 - q) / 20)


def hendricks_koenker(sparsity: Floats, groups: Ints, fallback: float) -> Floats:
    """(n,): densities from difference quotients of fitted quantiles, for rows in ``groups``.

    Where the fits touch or cross they measure nothing, and a row takes its group's mean sparsity.
    A group whose fits coincide takes the median of the others, or ``fallback`` if there is none.
    """
    typical = np.bincount(groups, sparsity.clip(0)) / np.bincount(groups).clip(1)
    usable = typical > 1e-5 * fallback
    pooled = float(np.median(typical[usable])) if usable.any() else fallback
    typical = np.where(usable, typical, pooled)[groups]
    apart = sparsity > _ZERO * typical
    return 1 / np.where(apart, np.maximum(sparsity, SPREAD_FLOOR * typical), typical)


@dataclass(frozen=True)
class Band:
    """The stretch between the fits at two quantiles, where entities have their own coefficients.

    A fit to a few rows moves in steps and leans towards the median, so its probability is
    counted, not taken from its quantile: with k coefficients and r of T rows below it, a new
    outcome falls below with probability (r + k/2) / (T + k). Rows on the fit count as half.

    Attributes
    ----------
    width : (N,)
        The mean distance between the fits.
    tilt : (n,)
        Each row's distance, less that mean.
    start, mass : (N,)
        The probability below the band, and in it. The mass is zero where the fits coincide.
    rows, k : (N,)
        The effective number of rows, and the entity's own coefficients.
    """

    width: Floats
    tilt: Floats
    start: Floats
    mass: Floats
    rows: Floats
    k: Floats
    segments: Segments
    weights: Floats

    @classmethod
    def between(
        cls, low: Floats, high: Floats, basis: EntityBasis, weights: Floats, scale: float
    ) -> "Band":
        """From the residuals of the two fits. ``scale`` is a rough sparsity, to judge zeros by."""
        segments, k = basis.segments, basis.active.sum(axis=1)
        total = segments.sum(weights)
        rows = total**2 / segments.sum(weights**2)
        size = _mean_sizes(np.abs(low) + np.abs(high), segments)
        zero = segments.expand(_ZERO * np.maximum(size, 1e-3 * scale))

        def probability(resid: Floats) -> Floats:
            below = segments.sum(weights * (1.0 + (resid < -zero) - (resid > zero))) / (2 * total)
            return (rows * below + k / 2) / (rows + k)

        width = segments.sum(weights * (low - high)) / total
        start = probability(low)
        mass = probability(high) - start
        mass *= (mass > 1e-9) & (width > 1e-5 * scale)
        tilt = low - high - segments.expand(width)
        return cls(width, tilt, start, mass, rows, k, segments, weights)

    @property
    def measured(self) -> Bools:
        """(N,): False where the two fits coincide."""
        return self.mass > 0

    def shared_slope_densities(self, resid: Floats, n_slopes: int) -> Floats:
        """(n,): for a fit with shared slopes, whose band spans few outcomes in each entity."""
        segments, measured = self.segments, self.measured
        scale = _entity_scales(resid, segments, self.k)
        own = self.width / np.where(measured, self.mass, np.inf)
        # A gap between consecutive outcomes is exponential: two degrees of freedom.
        levels = scale * _steadied(own / scale, 2 * self.mass * (self.rows + self.k))
        # The reciprocal of a noisy sparsity is too large; the densities must give back the mass.
        total_mass = self.mass @ segments.sizes
        levels *= (measured * self.width / levels) @ segments.sizes / total_mass
        level = segments.expand(levels)
        tilt = self.tilt * segments.n_rows / total_mass
        # Noise in the tilt would inflate the densities, and each slope adds one unit of it.
        strength = total_mass * np.mean((tilt / level).clip(-1, 1) ** 2)
        tilt *= 1 - n_slopes / max(strength, n_slopes, 1e-300)
        return 1 / np.maximum(level + tilt, _POOLED_FLOOR * level)

    def entity_densities(self, resid: Floats, columns: Floats, q: float) -> Floats:
        """(n,): for the entities' own fits on ``columns``.

        An entity's sparsity is a level times a shape that is linear in the regressors. Both are
        shrunk towards what the entities share, the more the less they differ beyond their noise.
        """
        segments, measured = self.segments, self.measured
        end = self.start + self.mass
        noise = _relative_variance(*around(q, entity_bandwidth(q, self.rows))) / self.rows
        # The width, as a multiple of the sparsity, that normal errors would give so wide a band.
        p = (q * self.rows + self.k / 2) / (self.rows + self.k)
        span = np.where(measured, self._normal_height(end) - self._normal_height(self.start), 1)
        span *= _normal_density(p) * np.sqrt(q * (1 - q) / (p * (1 - p)))
        own, tilt, df = self.width / span, self.tilt / segments.expand(span), 2 / noise * measured

        trust = self.weights * segments.expand(measured / segments.mean(self.weights))
        means = segments.sum(columns * self.weights) / segments.sum(self.weights)
        centred = columns - segments.expand(means)
        transform, kept = whitening(centred * np.sqrt(trust), np.sqrt(columns**2 @ trust))
        centred, means = transform[:, kept].T @ centred, transform[:, kept].T @ means
        slopes = centred @ (trust * tilt / segments.expand(shrink_variances(own, df)))
        base = _mean_shapes(slopes @ means, own, measured)

        scale = base * _entity_scales(resid / segments.expand(base), segments, self.k)
        levels = segments.expand(scale * _steadied(own / scale, df) / base)
        tilt /= levels
        shared = (centred @ (trust * tilt)) @ centred
        rest = (tilt - shared) * segments.expand(measured)
        dimensions = (self.k - 1) * measured * segments.sizes
        signal = max(0.0, trust @ rest**2 - dimensions @ noise) / max(dimensions.sum(), 1)
        shape = segments.expand(base) + shared + rest * segments.expand(signal / (signal + noise))
        # No density can be sharper than the error in the fit itself allows.
        floor = base * np.maximum(0.35 * np.sqrt(self.k / self.rows), SPREAD_FLOOR)
        return 1 / (levels * np.maximum(shape, segments.expand(floor)))

    def _normal_height(self, p: Floats) -> Floats:
        """The mean of a noisy fit below which a standard normal falls with probability ``p``."""
        variance = self.k * p * (1 - p) / (_normal_density(p) ** 2 * (self.rows + self.k + 1))
        return ndtri(p) * np.sqrt(1 + variance)


def powell(resid: Floats, y: Floats, q: float, h: float) -> Floats:
    """(n,): Epanechnikov kernel densities, with the window that Stata and statsmodels use."""
    window = _window(resid, y.std(), q, h)
    return 0.75 * (1 - (resid / window) ** 2).clip(0) / window


def powell_with_effects(resid: Floats, q: float, h: float, basis: EntityBasis) -> Floats:
    """(n,): uniform kernel densities, in a window that follows each entity's scale.

    An entity's own coefficients put some of its rows on the fit. Under a uniform kernel,
    eliminating those coefficients takes exactly that many rows out again.
    """
    segments = basis.segments
    scale = segments.expand(_entity_scales(resid, segments, basis.active.sum(axis=1)))
    reach = scale * _window(resid / scale, np.inf, q, h) / 2
    # The trace of weight keeps defined the coefficients of an entity with an empty window.
    return ((np.abs(resid) <= reach) + 1e-9) / (2 * reach)


def _window(resid: Floats, most: float, q: float, h: float) -> float:
    quartiles, size = np.percentile(resid, [25, 75]), np.abs(winsorised(resid)).mean()
    spread = min(most, (quartiles[1] - quartiles[0]) / 1.34)
    if spread <= 1e-6 * size:  # most residuals are tied at zero
        spread = size
    return float((spread or 1.0) * (ndtri(q + h) - ndtri(q - h)))


def _mean_sizes(sizes: Floats, segments: Segments) -> Floats:
    """(N,): means that a gross outlier cannot carry away, unless most rows are on the fit."""
    upper = sample_quantiles(
        sizes, np.ones(len(sizes)), segments, np.full(segments.n_entities, 0.8)
    )
    cap = np.where(upper > 1e-10 * segments.max(sizes), 20 * upper, np.inf)
    return segments.mean(np.minimum(sizes, segments.expand(cap)))


def _entity_scales(resid: Floats, segments: Segments, k: Floats) -> Floats:
    """(N,): relative sizes of the residuals, which all rows measure and not just a band."""
    df = segments.sizes - k
    sizes = _mean_sizes(np.abs(resid), segments) * segments.sizes / df.clip(1)
    df = df * (sizes > 1e-7 * sizes.max())
    if not df.any():
        return np.ones(segments.n_entities)
    scales = shrink_variances(sizes, _DF_PER_ROW * df)
    return scales / scales.mean()


def _steadied(ratios: Floats, df: Floats) -> Floats:
    """Shrinks what the scales leave unexplained, which must exceed its noise clearly to count."""
    return shrink_variances(ratios, df / (1 + 2 / np.sqrt(np.count_nonzero(df))))


def _mean_shapes(index: Floats, levels: Floats, measured: Bools) -> Floats:
    """(N,): the shape at each entity's mean regressors, where ``index`` extrapolates the tilt.

    The tilt within entities is carried over to their means as far as the levels bear it out.
    """
    index = index - index[measured].mean()
    x, relative = index[measured], levels[measured] / levels[measured].mean() - 1
    prior = 4 * relative.var() + 1e-12  # a share of one, give or take a half
    share = np.clip((x @ relative + prior) / (x @ x + prior), 0, 1)
    return (1 + share * index).clip(_POOLED_FLOOR)


def _normal_density(q: float | Floats) -> Floats:
    return np.exp(-(ndtri(q) ** 2) / 2) / np.sqrt(2 * np.pi)


def _relative_variance(low: Floats, high: Floats) -> Floats:
    """Of the distance between two sample quantiles of normal data, times the number of rows."""
    a, b = 1 / _normal_density(low), 1 / _normal_density(high)
    variance = low * (1 - low) * a**2 + high * (1 - high) * b**2 - 2 * low * (1 - high) * a * b
    return variance / (ndtri(high) - ndtri(low)) ** 2
