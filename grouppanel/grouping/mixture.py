"""A mixture of t distributions for the estimates: b_i ~ sum_g share_g t(m_g, scale * cov_i)."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.metric import Metric, one_hot

DF = 6.0  # heavy tails absorb the noise in the estimated covariances
MIN_SCALE = 0.8  # a free scale absorbs what they miss, but may not shrink to fit a selected group
MAX_ITERATIONS = 2000
_TOLERANCE = 0.01  # in deviance, beside a penalty of several units for each group


@dataclass(frozen=True)
class Mixture:
    """A fit to each of B draws.

    Attributes
    ----------
    deviance : (B,)
        Minus twice the log-likelihood, up to a constant that the groups do not affect.
    scale : (B,)
    membership : (B, G, N)
    """

    deviance: Floats
    scale: Floats
    membership: Floats
    converged: Bools


def fit_mixture(
    estimates: Estimates, draws: Floats, labels: Ints, n_groups: int, *, move_centres: bool = True
) -> Mixture:
    """EM from the partition ``labels`` of each draw."""
    grouping, metric = Metric.of(estimates), Metric(estimates.precision)
    centres, moved = grouping.fit(grouping.points(draws), labels, n_groups)
    points, penalty = metric.points(moved.params), moved.penalty / estimates.noise
    rank = estimates.rank.astype(float)
    power, dimensions = (DF + rank) / 2, rank.sum()

    membership = one_hot(labels, n_groups)
    distances = metric.distances(points, centres).clip(0)
    own = (distances * membership).sum(axis=1)
    scale = np.median(own / rank, axis=1).clip(MIN_SCALE)
    n_draws = len(draws)
    result = Mixture(
        np.full(n_draws, np.inf), scale.copy(), membership.copy(), np.zeros(n_draws, bool)
    )
    active = np.arange(n_draws)
    # Extra groups creep towards their optimum, gaining in proportion to the number of entities.
    tolerance = _TOLERANCE * max(1, estimates.n_entities / 1000)
    for _ in range(MAX_ITERATIONS):
        shares = membership.mean(axis=2, keepdims=True).clip(1e-300)
        stretch = 1 + distances / (DF * scale[:, None, None])
        logs = np.log(shares) - power * np.log(stretch)
        peak = logs.max(axis=1, keepdims=True)
        membership = np.exp(logs - peak)
        total = membership.sum(axis=1, keepdims=True)
        membership /= total
        deviance = -2 * (peak + np.log(total)).sum(axis=(1, 2)) + dimensions * np.log(scale)
        deviance += penalty / scale

        done = result.deviance[active] - deviance < tolerance
        result.deviance[active], result.scale[active] = deviance, scale
        result.membership[active], result.converged[active] = membership, done
        if done.all():
            break
        if done.any():
            going = np.flatnonzero(~done)
            active, points, penalty = active[going], points.take(going), penalty[going]
            membership, stretch, distances = membership[going], stretch[going], distances[going]
        weights = membership * (2 * power / DF) / stretch
        if move_centres:
            distances = metric.distances(points, metric.centres(points, weights)).clip(0)
        spread = np.einsum("bgn,bgn->b", weights, distances) + penalty
        scale = (spread / dimensions).clip(MIN_SCALE)
    return result
