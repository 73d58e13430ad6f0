"""Average marginal effects of a GLM within each group, with their delta-method covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.panel import Panel
from grouppanel.losses.base import Refit, Sandwich
from grouppanel.losses.glm.family import Family
from grouppanel.losses.identification import determined_individual


@dataclass(frozen=True)
class Effect:
    """One average effect, which is NaN if the data do not determine it.

    Attributes
    ----------
    gradient : (K,)
        By the shared coefficients, which the entities' coefficients and the fixed effects follow.
    by_score : (n,)
        How each row's score moves it through those, when the shared coefficients are held.
    """

    estimate: float
    gradient: Floats
    by_score: Floats


class Margins:
    """Averages over the rows of each group's ``assigned`` entities."""

    def __init__(self, family: Family, panel: Panel, refit: Refit, assigned: Bools) -> None:
        self.family, self.panel, self.refit = family, panel, refit
        layout, segments = refit.layout, panel.segments
        self.curvature = panel.weights * family.score_and_curvature(panel.y, refit.linear)[1]
        self._effects = panel.with_common_effects(layout.labels[0]).effects_only()
        self._nuisance = Design.of(self._effects, layout.for_columns(0)).factor(self.curvature)
        members = (layout.labels[0] == np.arange(layout.counts[0])[:, None]) & assigned
        self._shares = panel.weights * segments.expand(members)
        self._shares /= self._shares.sum(axis=1, keepdims=True)

        common = np.tile(layout.size + np.arange(len(panel.common)), (panel.n_entities, 1))
        self._slots = np.hstack([layout.slots()[:, : len(panel.grouped)], common])
        ones = np.ones((panel.n_entities, 1))  # the offset's coefficient
        self._coefficients = np.hstack([refit.params[self._slots], refit.individual, ones])
        self._known = np.hstack(
            [refit.design.estimable[self._slots], determined_individual(refit), ones > 0]
        )

    def absorbs(self, values: Floats, *, entity_effects: bool) -> bool:
        """Whether the fixed effects contain a variable, whose own effect is then unknown."""
        individual = self._effects.individual[: int(entity_effects)]
        left = Nuisance.of(replace(self._effects, individual=individual)).residuals(values[None])
        return bool(np.abs(left).max() <= 1e-8 * np.abs(values).max())

    def effects(self, to: Floats, base: Floats | None) -> list[Effect]:
        """For each group, the mean of mu(eta + to'b) - mu(eta + base'b), or of mu'(eta) to'b.

        ``to`` and ``base`` stack changes in the grouped, common and individual columns and the
        offset. Without a ``base``, ``to`` is their derivative.
        """
        family, segments, linear = self.family, self.panel.segments, self.refit.linear
        difference = to if base is None else to - base
        unknown = np.isnan(difference) | (difference != 0) & ~segments.expand(self._known.T)
        to = np.nan_to_num(to)
        shift = segments.dot(to, self._coefficients)
        if base is None:
            first, second = family.derivatives(linear)
            values, by_index, by_column = first * shift, second * shift, first * to
        else:
            base = np.nan_to_num(base)
            on, off = linear + shift, linear + segments.dot(base, self._coefficients)
            slope_on, slope_off = family.derivatives(on)[0], family.derivatives(off)[0]
            values, by_index = family.mean(on) - family.mean(off), slope_on - slope_off
            by_column = slope_on * to - slope_off * base
        values = np.where(unknown.any(axis=0), np.nan, values)
        return [
            Effect(
                float(share[share > 0] @ values[share > 0]),
                *self._gradient(share * by_index, segments.sum(share * by_column).T),
            )
            for share in self._shares
        ]

    def covariance(self, effects: Sequence[Effect], cov: Floats, robust: Sandwich | None) -> Floats:
        """J ``cov`` J', for the leading coefficients, and the noise of the fixed effects.

        That noise is the model's own, or with ``robust`` White's. The part of White's that moves
        with the coefficients then goes through ``cov`` too.
        """
        free = ~self.refit.layout.dummies(self.panel)[: len(cov)]
        jacobian = np.array([effect.gradient[: len(cov)] * free for effect in effects])
        noise = np.array([effect.by_score for effect in effects])
        noise *= np.sqrt(self.curvature) if robust is None else robust.scores
        if robust is not None:
            known = np.flatnonzero(free & np.isfinite(np.diag(cov)))
            influence = robust.columns.times_matrix(robust.bread[:, known]) * robust.scores
            lengths = np.linalg.norm(influence, axis=1).clip(1e-150)
            slopes = np.linalg.lstsq(influence.T / lengths, noise.T, rcond=1e-10)[0].T / lengths
            jacobian[:, known] += slopes
            noise -= slopes @ influence
        return jacobian @ np.nan_to_num(cov) @ jacobian.T + noise @ noise.T

    def _gradient(self, by_index: Floats, direct: Floats) -> tuple[Floats, Floats]:
        """From the slope by each row's eta, and the (N, m) slope by coefficients at fixed eta."""
        n_shared = self._slots.shape[1]
        by_score = self._nuisance.fitted(by_index) + self._through_own(direct[:, n_shared:-1])
        gradient = self.refit.design.original.transposed_times(by_index - self.curvature * by_score)
        np.add.at(gradient, self._slots, direct[:, :n_shared])
        return gradient, by_score

    def _through_own(self, slopes: Floats) -> Floats | float:
        """D (D'CD)^-1 g for the nuisance columns D, if g is zero but for these (N, k) slopes."""
        if not slopes.any():
            return 0.0
        basis, system = self.refit.design.basis, self._nuisance.system
        units = [np.tile(unit, (len(slopes), 1)) for unit in np.eye(slopes.shape[1])]
        right = np.column_stack([(slopes * basis.coefficients(u)).sum(axis=1) for u in units])
        solved = np.linalg.solve(basis.gram(basis.q * self.curvature), right[:, :, None])
        own = basis.segments.combine(basis.q, solved)[0]
        if system is None:
            return own
        return own - system.net(system.solve(system.effects.sums(self.curvature * own))[:, None])[0]
