"""The density f of the outcome at its conditional quantile, which every quantile variance needs.

The sparsity is s = 1 / f. Hendricks and Koenker read it off the distance between the fits at q - h
and q + h. Where entities have coefficients of their own, those fits rest on a few rows each, and
``Band``, which is ours, takes over. Phi and phi are the standard normal distribution and density.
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

# Fitted quantiles that touch or cross would give an infinite or negative density. These floors, our
# choices, are shares of the typical sparsity: for a row's own, and for one pooled over entities.
SPREAD_FLOOR, _POOLED_FLOOR = 0.1, 0.25
_ZERO = 1e-4  # numerical: a residual below this share of its entity's mean size is on the fit
_CLIP = 5.0  # our choice: six standard deviations of normal errors, which leaves a crisis visible
# Our choices: a shape counts from two standard errors on, and may fall to this share of its mean.
_CLEAR, _SHAPE_FLOOR = 4.0, 0.04
_DF_PER_ROW = 3.0  # of a mean |residual|; we chose it between the normal's 3.5 and Laplace's 2


def bandwidth(q: float, nobs: float | Floats, rule: str = "hsheather") -> Floats:
    """h for n rows, with z = Phi^-1(q). Our cap keeps q +- h inside (0, 1).

    Hall and Sheather: h^3 = 1.5 Phi^-1(0.975)^2 phi(z)^2 / ((2 z^2 + 1) n)
    Bofinger:          h^5 = 4.5 phi(z)^4 / ((2 z^2 + 1)^2 n)
    """
    z, density = ndtri(q), _normal_density(q)
    if rule == "hsheather":
        h = (1.5 * ndtri(0.975) ** 2 * density**2 / (2 * z**2 + 1) / nobs) ** (1 / 3)
    else:
        h = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / nobs) ** (1 / 5)
    return np.minimum(h, 0.95 * min(q, 1 - q))


def entity_bandwidth(q: float, nobs: Floats) -> Floats:
    """h = 1.13 sqrt(q (1 - q)) T^(-1/3). Hall and Sheather's would span most of a short series.

    We chose 1.13 = 2 * 30^(-1/6): at T = 30, h is two standard errors of the quantile's rank.
    """
    return 1.13 * np.sqrt(q * (1 - q)) / np.cbrt(nobs)


def around(q: float, h: float | Floats) -> tuple[Floats, Floats]:
    """q - h and q + h, each at most 19/20 of the way to 0 or 1 (our choice)."""
    return np.maximum(q - h, q / 20), np.minimum(q + h, 1 - (1 - q) / 20)


def hendricks_koenker(sparsity: Floats, groups: Ints, fallback: float) -> Floats:
    """(n,): f = 1 / s for s = x'(b(q + h) - b(q - h)) / (2 h), as in Yu, Gu and Volgushev's (8).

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
    """The distance d_it between the fits at two quantiles. Roughly, s_it = d_it / mass_i.

    A fit to a few rows moves in steps and leans towards the median, so its probability is
    counted, not taken from its quantile: with k coefficients and r of T rows below it, a new
    outcome falls below with probability (r + k/2) / (T + k). Rows on the fit count as half.

    Attributes
    ----------
    width : (N,)
        Each entity's mean of d_it.
    deviation : (n,)
        d_it - width_i.
    start, mass : (N,)
        The probability below the band, and in it. The mass is zero where the fits coincide.
    rows, k : (N,)
        T = (sum w)^2 / sum w^2, and the number of the entity's own coefficients.
    """

    width: Floats
    deviation: Floats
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
        deviation = low - high - segments.expand(width)
        return cls(width, deviation, start, mass, rows, k, segments, weights)

    @property
    def measured(self) -> Bools:
        """(N,): False where the two fits coincide."""
        return self.mass > 0

    def shared_slope_densities(self, resid: Floats, n_slopes: int) -> Floats:
        """(n,): 1 / f_it = level_i + c deviation_it / mean(mass), for a fit with shared slopes.

        The band spans few outcomes in each entity, so level_i = width_i / mass_i is shrunk towards
        a common multiple of the entity's residual scale. c is a James-Stein factor.
        """
        segments, measured = self.segments, self.measured
        scale = entity_scales(resid, segments, self.k)
        own = self.width / np.where(measured, self.mass, np.inf)
        # A gap between consecutive outcomes is exponential: two degrees of freedom.
        levels = scale * _shrink_ratios(own / scale, 2 * self.mass * (self.rows + self.k))
        # The reciprocal of a noisy sparsity is too large; the densities must give back the mass.
        total_mass = self.mass @ segments.sizes
        levels *= (measured * self.width / levels) @ segments.sizes / total_mass
        level = segments.expand(levels)
        deviation = self.deviation * segments.n_rows / total_mass
        # Noise in the deviations would inflate the densities, and each slope adds one unit of it.
        signal = total_mass * np.mean((deviation / level).clip(-1, 1) ** 2)
        deviation *= 1 - n_slopes / max(signal, n_slopes, 1e-300)
        return 1 / np.maximum(level + deviation, _POOLED_FLOOR * level)

    def entity_densities(
        self, resid: Floats, columns: Floats, leverage: Floats, q: float
    ) -> Floats:
        """(n,): 1 / f_it = level_i shape_it, for the entities' own fits on ``columns`` x.

        shape_it = base_i + (x_it - mean x_i)'g + c_i r_it, where g and r are the slopes and
        residuals of one pooled regression of the relative deviations on x, and c_i = signal /
        (signal + noise_i). At the entity's mean x the sparsity, level_i base_i, is width_i / span_i
        shrunk towards a common multiple of base_i times the entity's residual scale.
        """
        segments, measured = self.segments, self.measured
        end = self.start + self.mass
        noise = _relative_variance(*around(q, entity_bandwidth(q, self.rows))) / self.rows
        # The span is the width that normal errors would give this band, for a sparsity of one.
        p = (q * self.rows + self.k / 2) / (self.rows + self.k)
        span = np.where(measured, self._normal_fit(end) - self._normal_fit(self.start), 1)
        span *= _normal_density(p) * np.sqrt(q * (1 - q) / (p * (1 - p)))
        own, deviation = self.width / span, self.deviation / segments.expand(span)
        df = 2 / noise * measured  # of a chi-squared variable with that relative variance

        row_weights = self.weights * segments.expand(measured / segments.mean(self.weights))
        means = segments.sum(columns * self.weights) / segments.sum(self.weights)
        centred = columns - segments.expand(means)
        lengths = np.sqrt(columns**2 @ row_weights)
        transform, kept = whitening(centred * np.sqrt(row_weights), lengths)
        centred, means = transform[:, kept].T @ centred, transform[:, kept].T @ means
        slopes = centred @ (row_weights * deviation / segments.expand(shrink_variances(own, df)))
        base = _mean_shapes(slopes @ means, own, measured)

        scale = base * entity_scales(resid / segments.expand(base), segments, self.k)
        levels = segments.expand(scale * _shrink_ratios(own / scale, df) / base)
        deviation /= levels
        shared = (centred @ (row_weights * deviation)) @ centred
        rest = (deviation - shared) * segments.expand(measured)
        dimensions = (self.k - 1) * measured * segments.sizes
        signal = max(0.0, row_weights @ rest**2 - dimensions @ noise) / max(dimensions.sum(), 1)
        shape = segments.expand(base) + shared + rest * segments.expand(signal / (signal + noise))
        # No density can be sharper than the fit's own error, of order sqrt(k / T). We chose 0.35.
        floor = base * np.maximum(0.35 * np.sqrt(self.k / self.rows), SPREAD_FLOOR)
        # A row far out decides its own fit, so the band says nothing there. We chose 4.
        far = (4 * (leverage - segments.expand(2 * self.k / self.rows))).clip(0, 1)
        floor = np.maximum(segments.expand(floor), far * segments.expand(base))
        return 1 / (levels * np.maximum(shape, floor))

    def _normal_fit(self, p: Floats) -> Floats:
        """Phi^-1(p) sqrt(1 + v): the mean of a fit of variance v with P(N(0, 1) < fit) = p."""
        variance = self.k * p * (1 - p) / (_normal_density(p) ** 2 * (self.rows + self.k + 1))
        return ndtri(p) * np.sqrt(1 + variance)


def powell(resid: Floats, y: Floats, q: float, h: float) -> Floats:
    """(n,): f = 3/4 max(1 - (e / c)^2, 0) / c, with the window c of Stata and statsmodels."""
    window = _window(resid, y.std(), q, h)
    return 0.75 * (1 - (resid / window) ** 2).clip(0) / window


def powell_with_effects(resid: Floats, q: float, h: float, basis: EntityBasis) -> Floats:
    """(n,): f = 1{|e| <= c_i / 2} / c_i, in a window c_i that follows each entity's scale.

    An entity's own coefficients put some of its rows on the fit. Under a uniform kernel,
    eliminating those coefficients takes exactly that many rows out again.
    """
    segments = basis.segments
    scale = segments.expand(entity_scales(resid, segments, basis.active.sum(axis=1)))
    half_width = scale * _window(resid / scale, np.inf, q, h) / 2
    # The trace of weight keeps defined the coefficients of an entity with an empty window.
    return ((np.abs(resid) <= half_width) + 1e-9) / (2 * half_width)


def clipped(resid: Floats, segments: Segments) -> Floats:
    """(n,): around each entity's median, in units of the 80th percentile of their size, clipped.

    A quantile hardly feels how far off an outlier is.
    """
    ones, every = np.ones(len(resid)), np.ones(segments.n_entities)
    centred = resid - segments.expand(sample_quantiles(resid, ones, segments, 0.5 * every))
    sizes = np.abs(centred)
    scale = sample_quantiles(sizes, ones, segments, 0.8 * every)
    scale = np.where(scale > 1e-6 * segments.max(sizes), scale, segments.max(sizes))
    scale = np.where(scale > 1e-7 * np.median(scale), scale, np.inf)
    return (centred / segments.expand(scale)).clip(-_CLIP, _CLIP)


def shared_shape(resid: Floats, columns: Floats, segments: Segments) -> Floats:
    """(n,): 1 + c (x_it - mean x_i)'g, from a regression of the residuals' relative sizes on x.

    c is a James-Stein factor. Where the density moves with x, an entity's fitted intercept leaks
    into the scores of x unless they are weighted by it.
    """
    sizes = np.abs(clipped(resid, segments))
    sizes = sizes / segments.expand(segments.mean(sizes)).clip(1e-150) - 1
    centred = columns - segments.expand(segments.mean(columns))
    transform, kept = whitening(centred, np.linalg.norm(columns, axis=1))
    centred = transform[:, kept].T @ centred
    slopes = centred @ sizes
    noise = (segments.sum(centred * sizes) ** 2).sum() - slopes @ slopes / segments.n_entities
    slopes *= max(0.0, 1 - _CLEAR * noise / max(slopes @ slopes, 1e-300))
    return (1 + slopes @ centred).clip(_SHAPE_FLOOR)


def _window(resid: Floats, most: float, q: float, h: float) -> float:
    """c = min(most, IQR / 1.34) (Phi^-1(q + h) - Phi^-1(q - h)); 1.34 is a normal's IQR."""
    quartiles, size = np.percentile(resid, [25, 75]), np.abs(winsorised(resid)).mean()
    spread = min(most, (quartiles[1] - quartiles[0]) / 1.34)
    if spread <= 1e-6 * size:  # most residuals are tied at zero
        spread = size
    return float((spread or 1.0) * (ndtri(q + h) - ndtri(q - h)))


def _mean_sizes(sizes: Floats, segments: Segments) -> Floats:
    """(N,): means, capped against outliers at 20 times a positive 80th percentile (our choice)."""
    upper = sample_quantiles(
        sizes, np.ones(len(sizes)), segments, np.full(segments.n_entities, 0.8)
    )
    cap = np.where(upper > 1e-10 * segments.max(sizes), 20 * upper, np.inf)
    return segments.mean(np.minimum(sizes, segments.expand(cap)))


def entity_scales(resid: Floats, segments: Segments, k: Floats) -> Floats:
    """(N,): sum_t |e_it| / (T_i - k_i), shrunk across entities and scaled to average one."""
    df = segments.sizes - k
    sizes = _mean_sizes(np.abs(resid), segments) * segments.sizes / df.clip(1)
    df = df * (sizes > 1e-7 * sizes.max())
    if not df.any():
        return np.ones(segments.n_entities)
    scales = shrink_variances(sizes, _DF_PER_ROW * df)
    return scales / scales.mean()


def _shrink_ratios(ratios: Floats, df: Floats) -> Floats:
    """Shrinks on df / (1 + 2 / sqrt(N)): our margin, so that only clear differences survive."""
    return shrink_variances(ratios, df / (1 + 2 / np.sqrt(np.count_nonzero(df))))


def _mean_shapes(index: Floats, levels: Floats, measured: Bools) -> Floats:
    """(N,): base_i = 1 + c index_i, the shape at each entity's mean regressors.

    ``index`` extrapolates the slopes within entities to their means. c in [0, 1] is the slope of
    the relative ``levels`` on it, under our prior N(1, 1/4).
    """
    index = index - index[measured].mean()
    x, relative = index[measured], levels[measured] / levels[measured].mean() - 1
    prior = 4 * relative.var() + 1e-12
    share = np.clip((x @ relative + prior) / (x @ x + prior), 0, 1)
    return (1 + share * index).clip(_POOLED_FLOOR)


def _normal_density(q: float | Floats) -> Floats:
    return np.exp(-(ndtri(q) ** 2) / 2) / np.sqrt(2 * np.pi)


def _relative_variance(low: Floats, high: Floats) -> Floats:
    """T Var(d) / E(d)^2, for the distance d between two sample quantiles of T normal rows."""
    a, b = 1 / _normal_density(low), 1 / _normal_density(high)
    variance = low * (1 - low) * a**2 + high * (1 - high) * b**2 - 2 * low * (1 - high) * a * b
    return variance / (ndtri(high) - ndtri(low)) ** 2
