"""The mixture of t distributions behind ``criterion="mixture"`` and ``membership``.

Entity i has the density sum_c share_c s^(-r_i/2) (1 + d_ic / (df s))^(-(df + r_i)/2), where d_ic is
its squared distance from component c, r_i its dimension and s a scale that all entities share. Each
structure says what the components and the distances are.
"""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.metric import Metric, one_hot

# Both were set by simulation. Heavy tails absorb the noise in the estimated covariances. A free
# scale absorbs what they miss, but may not shrink to fit a selected group.
DF, MIN_SCALE = 6.0, 0.8
MAX_ITERATIONS = 2000  # a limit on work
_TOLERANCE = 0.01  # our choice, in deviance, beside a penalty of several units for each group
# What a group's share costs in the BIC, in units of log N. Schwarz's value is 1. For one partition
# of entity estimates, half of it found many more close or small groups in simulations of 13
# designs, for a few more false ones. Blocks keep 1, since each risks a false split of its own, and
# so do grouped time effects, whose T coefficients for each group outweigh the difference.
SHARE_PENALTY, ONE_PARTITION_SHARE_PENALTY = 1.0, 0.5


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


class Components:
    """One component for each group, at fixed (B, C, N) ``distances``."""

    def __init__(self, distances: Floats) -> None:
        self.distances = distances

    def log_shares(self, membership: Floats) -> Floats:
        """(B, C, 1 or N): the log prior of each component, from the groups' mean membership."""
        return np.log(membership.mean(axis=2, keepdims=True).clip(1e-300))

    def membership(self, posterior: Floats) -> Floats:
        """(B, G, N): the probabilities of the groups, from those of the components."""
        return posterior

    def recentre(self, weights: Floats) -> None:
        """Move the centres to the means under (B, C, N) ``weights``, if they may move."""

    def keep(self, draws: Ints) -> None:
        """Go on with some of the draws."""
        self.distances = self.distances[draws]


def fit_mixture(
    components: Components,
    membership: Floats,
    scale: Floats,
    rank: Ints,
    *,
    min_scale: float = MIN_SCALE,
    df: float = DF,
    common_loss: Floats | None = None,
    expanded: bool = False,
) -> Mixture:
    """EM from a (B, G, N) ``membership`` and a (B,) ``scale``.

    Parameters
    ----------
    common_loss : (B,)
        A squared distance outside the entities': the cost of moving the common coefficients.
    expanded
        Divide the scale by the mean weight (parameter-expanded EM). With fixed centres that
        reaches the same point in far fewer steps.
    """
    n_draws, _, n_entities = membership.shape
    power, dimensions = (df + rank) / 2, rank.sum()
    common_loss = np.zeros(n_draws) if common_loss is None else common_loss
    result = Mixture(
        np.full(n_draws, np.inf), scale.copy(), membership.copy(), np.zeros(n_draws, bool)
    )
    active = np.arange(n_draws)
    # In plain EM extra groups converge slowly, gaining in proportion to the number of entities.
    tolerance = _TOLERANCE * (1 if expanded else max(1, n_entities / 1000))
    for _ in range(MAX_ITERATIONS):
        kernel = 1 + components.distances / (df * scale[:, None, None])
        logs = components.log_shares(membership) - power * np.log(kernel)
        peak = logs.max(axis=1, keepdims=True)
        posterior = np.exp(logs - peak)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        membership = components.membership(posterior)
        deviance = -2 * (peak + np.log(total)).sum(axis=(1, 2)) + dimensions * np.log(scale)
        deviance += common_loss / scale
        done = result.deviance[active] - deviance < tolerance
        result.deviance[active], result.scale[active] = deviance, scale
        result.membership[active], result.converged[active] = membership, done
        if done.all():
            break
        weights = posterior * (2 * power / df) / kernel
        if done.any():
            going = np.flatnonzero(~done)
            active, common_loss = active[going], common_loss[going]
            membership, weights = membership[going], weights[going]
            components.keep(going)
        components.recentre(weights)
        scale = (np.einsum("bcn,bcn->b", weights, components.distances) + common_loss) / dimensions
        scale = (scale / weights.sum(axis=1).mean(axis=1) if expanded else scale).clip(min_scale)
    return result


class _GroupMeans(Components):
    """d_ig = (b_i - m_g)' V_i^-1 (b_i - m_g), with V_i the covariance of the estimate b_i."""

    def __init__(self, precision: Floats, params: Floats, centres: Floats, move: bool) -> None:
        self.metric, self.move = Metric(precision), move
        self.points = self.metric.points(params)
        super().__init__(self.metric.distances(self.points, centres).clip(0))

    def recentre(self, weights: Floats) -> None:
        if self.move:
            centres = self.metric.centres(self.points, weights)
            self.distances = self.metric.distances(self.points, centres).clip(0)

    def keep(self, draws: Ints) -> None:
        super().keep(draws)
        self.points = self.points.take(draws)


def mixture_of_estimates(
    estimates: Estimates, draws: Floats, labels: Ints, n_groups: int, *, move_centres: bool = True
) -> Mixture:
    """b_i ~ sum_g share_g t(m_g, scale V_i), from the partition ``labels`` of each draw."""
    metric, membership = Metric.of(estimates), one_hot(labels, n_groups)
    centres, moved = metric.fit(metric.points(draws), labels, n_groups)
    components = _GroupMeans(estimates.precision, moved.params, centres, move_centres)
    own = (components.distances * membership).sum(axis=1)
    scale = np.median(own / estimates.rank, axis=1).clip(MIN_SCALE)
    common_loss = moved.penalty / estimates.error_variance
    return fit_mixture(components, membership, scale, estimates.rank, common_loss=common_loss)
