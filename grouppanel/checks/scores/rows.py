"""A fit's scores and columns, made free of serial correlation and of the individual terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.estimates.noise.model import ProcessMixture
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.base import Instruments, Loss, Refit


def uncorrelated_residuals(values: Floats, columns: Floats, segments: Segments) -> Floats:
    """(m, n): what each segment's ``columns`` leave of ``values``, in one row fewer for each.

    Ordinary residuals are correlated by -1/T, and N such terms add up. Householder's reflections
    move the columns into the first rows, which become zero, and keep the other rows uncorrelated.
    """
    q = EntityBasis.of(columns, segments, np.ones(segments.n_rows)).q
    work, pivot = np.concatenate([q, values]), segments.starts.copy()
    for j in range(len(q)):
        active = segments.sum(work[j] ** 2) > 0.5
        rows, mirror = pivot[active], work[j].copy()
        mirror[rows] += np.where(mirror[rows] < -1e-9, -1, 1)
        mirror *= segments.expand(np.sqrt(2 * active / segments.sum(mirror**2).clip(1)))
        work[j + 1 :] -= segments.expand(segments.sum(work[j + 1 :] * mirror)) * mirror
        work[j + 1 :, rows] = 0
        pivot += active
    return work[len(q) :]


@dataclass(frozen=True)
class Scores:
    """See ``Loss.standardised`` for ``resid`` and ``slope``."""

    panel: Panel
    resid: Floats
    slope: Floats
    instruments: Instruments | None

    @classmethod
    def of(cls, loss: Loss, panel: Panel, refit: Refit) -> "Scores":
        resid, slope = loss.standardised(panel, refit)
        if not loss.linear_mean and panel.y.max() != 1:  # such scores are free of its units
            panel = replace(panel, y=panel.y / panel.y.max())
        return cls(loss.unpenalised(panel), resid, slope, loss.instruments(panel))

    def noise(self, levels: Floats | None = None, *, volatile: bool = True) -> ProcessMixture:
        """Around the fit, and each entity's own coefficients on any further ``levels``.

        Around each entity's own slopes it would depend on the very differences that are tested.
        """
        given, none = self.instruments, self.panel.grouped[:0]
        panel = replace(self.panel.without("grouped"), grouped=none if levels is None else levels)
        stage = FirstStage(panel.without("common"), differenced=bool(given and given.differenced))
        left = self.beyond(stage.basis.q)
        if left @ left <= 1e-22 * ((self.slope * panel.y) @ (self.slope * panel.y)):
            raise IdentificationError(
                "The test needs residuals, but the model fits the rows exactly. Use a longer panel "
                "or fewer terms."
            )
        return stage.errors(left, self.slope, volatile=volatile)[0]

    def beyond(self, columns: Floats) -> Floats:
        """(n,): what each entity's own coefficients on these leave of the residuals."""
        ones = np.ones(len(self.resid))
        basis = EntityBasis.of(columns * self.slope, self.panel.segments, ones)
        return basis.residuals(self.resid[None], ones)[0]

    def net(self, columns: Floats) -> Floats:
        """(m, n): less what the common coefficients take up when the fit moves along these."""
        if not self.panel.has_common:
            return columns
        factor = self._design.factor(self.slope**2)
        return columns - np.array([factor.parts(self.slope**2 * c)[1] for c in columns])

    def whitened(self, noise: ProcessMixture, *parts: Floats) -> list[Floats]:
        """The residuals as (1, n), and then each set of columns times the slope, as innovations.

        An instrument may move with earlier errors, so with instruments the filter runs backwards.
        """
        stacked = np.concatenate([self.resid[None], *(part * self.slope for part in parts)])
        white = noise.whiten(stacked, backwards=self.instruments is not None)
        return np.split(white, np.cumsum([1, *map(len, parts[:-1])]))

    @cached_property
    def _design(self) -> Design:
        return Design.ungrouped(Nuisance.of(self.panel), self.panel.common)


def without(columns: Floats, segments: Segments, *parts: Floats) -> list[Floats]:
    """``uncorrelated_residuals`` of several sets of values."""
    left = uncorrelated_residuals(np.concatenate(parts), columns, segments)
    # What the columns absorb leaves only rounding, which must not pass for a direction.
    before, after = (segments.sum(v**2) for v in (np.concatenate(parts), left))
    left *= segments.expand(after > 1e-18 * before)
    return np.split(left, np.cumsum([len(part) for part in parts[:-1]]))
