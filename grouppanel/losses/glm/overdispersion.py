"""How the variance of a count grows with its mean: Var y = phi_i (mu + theta mu^2).

One factor on the Poisson's variance is not enough. Errors that multiply the mean, as most do, make
the rows with large means much noisier, and those rows decide the slopes.
"""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.segments import Segments
from grouppanel.estimates.shrinkage import shrink_variances
from grouppanel.losses.glm.family import TINY
from grouppanel.losses.glm.poisson import NegativeBinomial, Poisson

# Our choices: the values of theta that are tried, and the likelihood-ratio statistic below which
# it is zero.
_CANDIDATES, _EVIDENCE = 14, 4.0
_PASSES, _NEARLY = 2, 0.8  # our choices: between theta and phi; and a margin for phi's error
_EXACT = 1e-20  # numerical: a squared relative residual that is rounding
_SMALLEST_MEAN = 1e-4  # of the entity's; our floor, so that no one row decides the variance


@dataclass(frozen=True)
class Overdispersion:
    """theta, and phi_i as the (N,) ``scales``. Both follow the outcome's units."""

    quadratic: float
    scales: Floats
    segments: Segments

    @property
    def family(self) -> Poisson:
        """Whose likelihood, over ``scales``, has that variance."""
        return NegativeBinomial(self.quadratic) if self.quadratic else Poisson()

    def ratio(self, mean: Floats) -> Floats:
        """(n,): the variance over the mean."""
        return self.segments.expand(self.scales) * (1 + self.quadratic * mean)

    def standardised(self, y: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """(n,) each: the residuals, and the means, over the standard deviation."""
        floored = _floored(mean, self.segments)
        sd = np.sqrt(floored * self.ratio(floored))
        return (y - mean) / sd, floored / sd


def learn_overdispersion(
    y: Floats, mean: Floats, columns: Floats, segments: Segments, shared_rank: int
) -> Overdispersion | None:
    """Around a fit of each entity's ``columns``, and ``shared_rank`` more; None if that is exact.

    theta maximises the restricted normal likelihood of how the residuals' size changes within
    entities. Each phi_i is shrunk towards the others'.
    """
    floored = _floored(mean, segments)
    relative = (y - mean) / floored
    basis = EntityBasis.of(columns, segments, floored)
    df = segments.sizes - basis.active.sum(axis=1)
    left = basis.residuals(relative[None], floored)[0]
    if df.sum() <= shared_rank or floored @ left**2 <= _EXACT * floored.sum():
        return None

    # 1 / theta is the mean at which the two parts of the variance are equal.
    means = np.geomspace(4 * floored.max(), np.quantile(floored, 0.1) / 4, _CANDIDATES)
    thetas, size = np.append(0, 1 / means), segments.mean(floored)
    fits = [_restricted_fit(relative, floored / (1 + theta * floored), basis) for theta in thetas]
    squares, volumes = np.array([fit[0] for fit in fits]) * (df > 0), np.array([f[1] for f in fits])
    levels = 1 + thetas[:, None] * size  # what theta does to an entity as a whole is phi's business
    volumes -= np.log(levels) @ df
    # Between zeros, outcomes of at least m have a variance of at least m mu - mu^2.
    possible = squares.sum(axis=1) / df.sum() >= _NEARLY * one_event(y) * (not y.all())
    best = 0
    for _ in range(_PASSES):
        scales = _shrunk(squares[best], df, size, thetas[best]) * levels[best]
        deviances = df.sum() * np.log((squares * levels) @ (1 / scales)) + volumes
        best = int(np.where(possible, deviances, np.inf).argmin())
        best *= bool(deviances[0] - deviances[best] > _EVIDENCE)
    scales = _shrunk(squares[best], df, size, thetas[best]) / (1 - shared_rank / df.sum())
    return Overdispersion(float(thetas[best]), scales, segments)


def one_event(y: Floats) -> float:
    """The smallest positive outcome."""
    return float(y[y > 0].min()) if y.any() else 1.0


def _restricted_fit(values: Floats, weights: Floats, basis: EntityBasis) -> tuple[Floats, float]:
    """Each entity's weighted sum of squares, and log |X'WX| - log |W|."""
    own = EntityBasis.of(basis.q, basis.segments, weights)
    squares = basis.segments.sum(weights * own.residuals(values[None], weights)[0] ** 2)
    pivots = np.where(own.active, np.einsum("nii->ni", own.r), 1)
    return squares, float(2 * np.log(pivots).sum() - np.log(weights).sum())


def _shrunk(squares: Floats, df: Floats, size: Floats, theta: float) -> Floats:
    """Rare events and long tails make a sum of squares noisier than normal errors do.

    So it counts for fewer degrees of freedom, by the kurtosis of a negative binomial.
    """
    variances = squares / df.clip(1)
    typical = float(np.median(variances[variances > 0]))
    kurtosis = 6 * theta * typical + typical / (size * (1 + theta * size))
    return shrink_variances(variances, df * 2 / (2 + kurtosis))


def _floored(mean: Floats, segments: Segments) -> Floats:
    return np.maximum(mean, _SMALLEST_MEAN * segments.expand(segments.mean(mean))).clip(TINY)
