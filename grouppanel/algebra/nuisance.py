"""What every fit projects out first: the individual columns, and the effects."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.effect_system import EffectSystem
from grouppanel.data.effects import dense
from grouppanel.data.panel import Panel


def individual_basis(panel: Panel) -> EntityBasis:
    """Of the individual columns."""
    if "basis" not in panel.cache:
        panel.cache["basis"] = EntityBasis.of(panel.individual, panel.segments, panel.weights)
    return panel.cache["basis"]


def varying(panel: Panel) -> Bools:
    """(N, grouped coefficients): the columns and dummies that an entity's own terms leave."""
    if "varying" not in panel.cache:
        basis, segments = individual_basis(panel), panel.segments
        found = basis.varying(panel.grouped, panel.weights)
        if panel.grouped_effects is not None:
            left = 1 - panel.weights * np.einsum("kn,kn->n", basis.q, basis.q) > 1e-9
            rows = panel.grouped_effects.sums_by(segments.entity, panel.n_entities, 1.0 * left)
            found = np.hstack([found, dense(rows) > 0])
        panel.cache["varying"] = found
    return panel.cache["varying"]


@dataclass(frozen=True)
class Nuisance:
    """Each entity's own columns, and any effects beside them, under the panel's weights."""

    basis: EntityBasis
    system: EffectSystem | None
    weights: Floats

    @classmethod
    def of(cls, panel: Panel) -> "Nuisance":
        if "nuisance" not in panel.cache:
            panel.cache["nuisance"] = cls.beside(individual_basis(panel), panel)
        return panel.cache["nuisance"]

    @classmethod
    def beside(cls, basis: EntityBasis, panel: Panel) -> "Nuisance":
        """With another basis for each entity."""
        effects, weights = panel.effects, panel.weights
        return cls(
            basis, None if effects is None else EffectSystem(effects, basis, weights), weights
        )

    @property
    def effects_rank(self) -> int:
        return 0 if self.system is None else self.system.rank

    def effects(self, columns: Floats) -> Floats:
        """(m, n) -> (L, m): the effects that fit the columns best."""
        system = self.system
        if system is None:
            return np.zeros((0, len(columns)))
        found = np.zeros((system.effects.size, len(columns)))
        left = self.basis.residuals(columns, self.weights)
        for refining in (False, True)[: 2 * bool(len(columns))]:
            own = (left - system.net(found) if refining else left) * self.weights
            found += system.solve(np.column_stack([system.effects.sums(row) for row in own]))
        return found

    def residuals(self, columns: Floats) -> Floats:
        """(m, n): what is left of the columns."""
        left = self.basis.residuals(columns, self.weights)
        return left if self.system is None else left - self.system.net(self.effects(left))
