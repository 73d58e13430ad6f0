"""What a fitted model of the population says of each entity, whatever its likelihood."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.losses.base import Loss


class Posterior(ABC):
    """For all N entities of a panel. One without information gets the population's moments."""

    converged: bool

    @property
    @abstractmethod
    def membership(self) -> Floats:
        """(N, groups of all blocks)."""

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """(N, p), (N, p, p): the true coefficients' mean and covariance, in the user's units."""

    @property
    def pooled(self) -> Floats:
        """(p,): the coefficients to give to everybody alike."""
        return self.moments[0].mean(axis=0)

    @abstractmethod
    def again(self, loss: Loss, panel: Panel, estimates: Estimates, entities: Ints) -> "Posterior":
        """A model of this kind for a ``panel`` with some of the rows of some ``entities``."""

    def sd(self) -> Floats:
        """(p,): of the true coefficients across the entities."""
        mean, cov = self.moments
        return np.sqrt(mean.var(axis=0) + np.einsum("npp->p", cov).clip(0) / len(cov))

    def misassigned(self, layout: Layout, informed: Bools, sets: Layout | None = None) -> float:
        """The share of the ``informed`` entities expected in a wrong group, in the worst block.

        With ``sets`` of whole groups, the share in a wrong one of those.
        """
        blocks, right = np.split(self.membership, np.cumsum(layout.counts[:-1]), axis=1), []
        for b, (chances, known) in enumerate(zip(blocks, informed, strict=True)):
            labels, joined = layout.labels[b], np.arange(chances.shape[1])
            joined[labels] = (sets or layout).labels[b]
            overlap = np.eye(chances.shape[1])[labels[known]].T @ chances[known]
            overlap = overlap[:, linear_sum_assignment(overlap, maximize=True)[1]]
            right.append(overlap[joined[:, None] == joined].sum() / known.sum())
        return float(1 - min(right))
