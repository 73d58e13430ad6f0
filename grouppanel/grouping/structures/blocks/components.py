"""The mixture with one latent type for each block. The blocks' types are independent."""

from math import prod

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.mixture import MIN_SCALE, Components, Mixture, fit_mixture
from grouppanel.grouping.structures.blocks.objective import (
    MAX_COMBINATIONS,
    BlockedMetric,
    combinations,
)


class _TypeCombinations(Components):
    """A component for each combination of types, in one draw."""

    def __init__(
        self, estimates: Estimates, metric: BlockedMetric, labels: Ints, move: bool
    ) -> None:
        self.slots, self.precision, self.move = metric.slots, estimates.precision, move
        slots, types = metric.slots, _candidates(labels, metric.counts)
        _, (params,), moved = metric.solution(labels[None])
        self.observed, self.common_loss = moved.params[0], moved.penalty / estimates.error_variance
        block = np.repeat(np.arange(len(labels)), metric.counts)
        group = np.concatenate([np.arange(k) for k in metric.counts])
        self.start = (labels[block] == group[:, None]).astype(float)[None]
        self.used = slots.used_by(types)
        self.holds = (types[:, :, block] == group).astype(float)  # (N or 1, C, groups)
        self.group_of_slot = np.searchsorted(block, slots.block) + slots.group
        self.slot_precision = self.precision[:, slots.column][:, :, slots.column]
        self.weighted = (self.precision @ self.observed[:, :, None])[:, slots.column, 0]
        self.own = self._distances(params[slots.used_by(labels.T[:, None])])
        super().__init__(self._distances(params[self.used]))

    def log_shares(self, membership: Floats) -> Floats:
        return (self.holds @ super().log_shares(membership)[0]).T

    def membership(self, posterior: Floats) -> Floats:
        return (posterior[0].T[:, None] @ self.holds)[:, 0].T[None]

    def recentre(self, weights: Floats) -> None:
        if self.move:
            pairs = (self.holds.swapaxes(1, 2) * weights[0].T[:, None]) @ self.holds
            of = self.group_of_slot
            system = np.einsum("nkm,nkm->km", pairs[:, of[:, None], of], self.slot_precision)
            params = self.slots.solve(system, (pairs[:, of, of] * self.weighted).sum(axis=0))
            self.distances = self._distances(params[self.used])

    def _distances(self, centres: Floats) -> Floats:
        gap = self.observed[:, None] - centres
        return np.einsum("ncp,ncp->cn", gap @ self.precision, gap).clip(0)[None]


def mixture_of_types(
    estimates: Estimates, metric: BlockedMetric, labels: Ints, *, move_centres: bool = True
) -> Mixture:
    """From the (B, N) ``labels``. The membership is by block and then group."""
    types, rank = _TypeCombinations(estimates, metric, labels, move_centres), estimates.rank
    # Without residuals the covariances are right only up to a factor.
    floor = MIN_SCALE if estimates.has_variance else 1e-12
    scale = np.median(types.own[:, 0] / rank, axis=1).clip(floor)
    return fit_mixture(
        types, types.start, scale, rank, min_scale=floor, common_loss=types.common_loss
    )


def _candidates(labels: Ints, counts: tuple[int, ...]) -> Ints:
    """(1 or N, C, B): all combinations, or if many, those within one change of an entity's own."""
    if prod(counts) <= MAX_COMBINATIONS:
        return combinations(counts)[None]
    single = np.eye(len(counts), dtype=np.intp)
    changes = [0 * single[0], *(s * single[b] for b, k in enumerate(counts) for s in range(1, k))]
    return (labels.T[:, None] + np.array(changes)) % np.array(counts)
