"""The t mixture of ``mixture``, with one latent type for each block."""

from dataclasses import dataclass
from math import prod

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.mixture import DF, MAX_ITERATIONS, MIN_SCALE
from grouppanel.grouping.structures.blocks.objective import BlockedMetric, combinations

_TOLERANCE = 0.01  # in deviance
_MAX_COMBINATIONS = 64


@dataclass(frozen=True)
class BlockedMixture:
    """A fit. ``membership`` is (N, sum k), by block and then group."""

    deviance: float
    scale: float
    membership: Floats
    converged: bool


def fit_blocked_mixture(
    estimates: Estimates, metric: BlockedMetric, labels: Ints, *, move_centres: bool = True
) -> BlockedMixture:
    """EM from the (B, N) ``labels``. The types have independent shares."""
    slots, precision, n_entities = metric.slots, estimates.precision, estimates.n_entities
    _, (params,), moved = metric.solution(labels[None])
    observed, penalty = moved.params[0], moved.penalty[0] / estimates.noise
    types = _candidates(labels, metric.counts)
    used = slots.used_by(types)
    block = np.repeat(np.arange(len(labels)), metric.counts)
    group = np.concatenate([np.arange(k) for k in metric.counts])
    holds = (types[:, :, block] == group).astype(float)  # (N or 1, C, sum k)
    of_slot = np.searchsorted(block, slots.block) + slots.group
    by_slot = precision[:, slots.column][:, :, slots.column]
    pull = (precision @ observed[:, :, None])[:, slots.column, 0]

    def distances_from(fitted: Floats) -> Floats:
        gap = observed[:, None] - fitted
        return np.einsum("ncp,ncp->nc", gap @ precision, gap).clip(0)

    rank = estimates.rank.astype(float)[:, None]
    power, dimensions = (DF + rank) / 2, rank.sum()
    # Without residuals the covariances are right only up to a factor.
    floor = MIN_SCALE if estimates.has_variance else 1e-12
    own = distances_from(params[slots.used_by(labels.T[:, None])])
    scale, distances = max(np.median(own / rank), floor), distances_from(params[used])
    membership = (labels.T[:, block] == group).astype(float)
    previous, tolerance = np.inf, _TOLERANCE * max(1, n_entities / 1000)
    for _ in range(MAX_ITERATIONS):
        stretch = 1 + distances / (DF * scale)
        logs = holds @ np.log(membership.mean(axis=0).clip(1e-300)) - power * np.log(stretch)
        peak = logs.max(axis=1, keepdims=True)
        posterior = np.exp(logs - peak)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        membership = (posterior[:, None] @ holds)[:, 0]
        deviance = -2 * (peak + np.log(total)).sum() + dimensions * np.log(scale) + penalty / scale
        converged = previous - deviance < tolerance
        if converged:
            break
        previous, weights = deviance, posterior * (2 * power / DF) / stretch
        if move_centres:
            pairs = (holds.swapaxes(1, 2) * weights[:, None]) @ holds
            system = np.einsum("nkm,nkm->km", pairs[:, of_slot[:, None], of_slot], by_slot)
            params = slots.solve(system, (pairs[:, of_slot, of_slot] * pull).sum(axis=0))
            distances = distances_from(params[used])
        scale = max(((weights * distances).sum() + penalty) / dimensions, floor)
    return BlockedMixture(float(deviance), float(scale), membership, bool(converged))


def _candidates(labels: Ints, counts: tuple[int, ...]) -> Ints:
    """(1 or N, C, B): all combinations, or if many, those within one change of an entity's own."""
    if prod(counts) <= _MAX_COMBINATIONS:
        return combinations(counts)[None]
    single = np.eye(len(counts), dtype=np.intp)
    changes = [0 * single[0], *(s * single[b] for b, k in enumerate(counts) for s in range(1, k))]
    return (labels.T[:, None] + np.array(changes)) % np.array(counts)
