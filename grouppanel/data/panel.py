"""The panel as arrays: all that losses, grouping methods and covariances see of the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.effects import Effects
from grouppanel.data.segments import Segments
from grouppanel.exceptions import IdentificationError


@dataclass(frozen=True)
class Panel:
    """Complete rows, sorted by entity and then time. Matrices hold one column in each row.

    Attributes
    ----------
    y, weights : (n,)
    grouped, common, individual : (p, n), (c, n), (k, n)
        The regressors by role, with the intercept in its role.
    segments
        The rows of each entity.
    period : (n,)
        Position on the panel's time grid, where consecutive periods differ by one.
    ids : (N,)
        Each entity's number in the index of the user's data.
    rows : (n,)
        Each row's position in the user's data.
    instruments : (m, n) or None
        Excluded instruments.
    effects
        Common time effects and absorbed ones. Their coefficients are in no ``params``.
    grouped_effects
        Grouped time effects. In a ``Layout`` their dummies follow the grouped columns.
    offset : (n,) or None
        A fixed part of a GLM's linear predictor. Other losses take it off the outcome.
    why_no_order
        If the periods are only names, so that ``period`` just tells them apart: what to do.
    """

    y: Floats
    grouped: Floats
    common: Floats
    individual: Floats
    weights: Floats
    segments: Segments
    period: Ints
    ids: Ints
    rows: Ints
    instruments: Floats | None = None
    effects: Effects | None = None
    grouped_effects: Effects | None = None
    offset: Floats | None = None
    why_no_order: str = ""

    @property
    def n_entities(self) -> int:
        return self.segments.n_entities

    @property
    def n_rows(self) -> int:
        return self.segments.n_rows

    @property
    def grouped_dummies(self) -> int:
        return 0 if self.grouped_effects is None else self.grouped_effects.size

    @property
    def n_grouped(self) -> int:
        """The coefficients of one group."""
        return len(self.grouped) + self.grouped_dummies

    @property
    def has_common(self) -> bool:
        """Whether any coefficient or effect is shared by all entities."""
        return bool(len(self.common)) or self.effects is not None

    @cached_property
    def cache(self) -> dict[str, Any]:
        """For factorisations that several fits to these rows need."""
        return {}

    @property
    def groups_only_intercept(self) -> bool:
        """Whether the grouped columns are a constant alone."""
        return len(self.grouped) == self.n_grouped == 1 and bool((self.grouped == 1).all())

    @property
    def fixed_part(self) -> Floats | float:
        """The ``offset``, or zero."""
        return 0.0 if self.offset is None else self.offset

    def effects_part(self, values: Floats) -> Floats | float:
        """(n,): each row's sum of the (L,) ``values`` of its effects."""
        return 0.0 if self.effects is None else self.effects.times(values)

    def take(self, entities: Ints) -> "Panel":
        """The panel of ``entities``; one that is repeated becomes several."""
        segments, rows = self.segments.take(entities)
        return self._subset(rows, segments, self.ids[entities])

    def where(self, keep: Bools) -> "Panel":
        """The panel of the rows in ``keep``, without the entities that lose every row."""
        sizes = self.segments.sum(keep.astype(np.intp))
        return self._subset(np.flatnonzero(keep), Segments(sizes[sizes > 0]), self.ids[sizes > 0])

    def numbered(self) -> "Panel":
        """With ``ids`` that are the entities' positions, by which a subset can be traced back."""
        return replace(self, ids=np.arange(self.n_entities))

    def ranks(self) -> Ints:
        """(n,): each row's period among those that have a row, from zero."""
        steps = self.period - self.period.min(initial=0)
        if steps.max(initial=0) > self.n_rows:
            return np.unique(steps, return_inverse=True)[1]
        return (np.cumsum(np.bincount(steps) > 0) - 1)[steps]

    def require_order(self, subject: str) -> None:
        """Refuse periods that are only names."""
        if self.why_no_order:
            raise IdentificationError(
                f"{subject} needs the order of the periods. {self.why_no_order}"
            )

    def with_entities(self, keep: Bools) -> "Panel":
        """Some of the entities, with weights that again average one."""
        if keep.all():
            return self
        panel = self.take(np.flatnonzero(keep))
        return replace(panel, weights=panel.weights / panel.weights.mean())

    def without_row_weights(self) -> "Panel":
        """With equal weights, if they vary within entities.

        A test of homogeneity would take them for inverse variances, which sampling weights are not.
        """
        if np.array_equal(self.segments.max(self.weights), self.segments.min(self.weights)):
            return self
        return replace(self, weights=np.ones(self.n_rows))

    def without(self, role: str) -> "Panel":
        """The panel less its "grouped" or its "common" columns and effects."""
        if role == "grouped":
            return replace(self, grouped=self.grouped[:0], grouped_effects=None)
        return replace(self, common=self.common[:0], effects=None)

    def grouping_only(self, terms: Ints) -> "Panel":
        """With its other grouped columns as individual ones."""
        others = np.delete(self.grouped, terms, axis=0)
        individual = np.concatenate([self.individual, others])
        return replace(self, grouped=self.grouped[terms], individual=individual)

    def effects_only(self) -> "Panel":
        """The panel with just its individual columns and its effects."""
        return replace(self, grouped=self.grouped[:0], common=self.common[:0])

    def with_common_effects(self, labels: Ints | None = None) -> "Panel":
        """With its grouped time effects as common ones: for each of the groups, or for all."""
        own = self.grouped_effects
        if own is None:
            return self
        if labels is not None:
            size = own.size * (int(labels.max()) + 1)
            codes = own.codes + own.size * self.segments.expand(labels)
            own = Effects(np.where(own.codes < own.size, codes, size), size)
        return replace(self, effects=own, grouped_effects=None)

    def _subset(self, rows: Ints, segments: Segments, ids: Ints) -> "Panel":
        instruments = self.instruments
        return replace(
            self,
            y=self.y[rows],
            grouped=self.grouped.take(rows, axis=1),
            common=self.common.take(rows, axis=1),
            individual=self.individual.take(rows, axis=1),
            weights=self.weights[rows],
            segments=segments,
            period=self.period[rows],
            ids=ids,
            rows=self.rows[rows],
            effects=self.effects and self.effects.take(rows),
            grouped_effects=self.grouped_effects and self.grouped_effects.take(rows),
            offset=None if self.offset is None else self.offset[rows],
            instruments=None if instruments is None else instruments.take(rows, axis=1),
        )


@dataclass(frozen=True)
class Layout:
    """Which coefficient each entity uses for each grouped column.

    Each block of columns has its own labels; most models have one block. Coefficients are
    ordered by block, then group, then column, and the common ones follow.

    Attributes
    ----------
    labels : (B, N)
        Groups, numbered from zero.
    counts
        The number of groups in each block.
    blocks
        The grouped columns of each block.
    """

    labels: Ints
    counts: tuple[int, ...]
    blocks: tuple[Ints, ...]

    @classmethod
    def of(cls, labels: Ints, n_columns: int) -> "Layout":
        """One block of all the grouped columns."""
        return cls(labels[None], (int(labels.max()) + 1,), (np.arange(n_columns),))

    @classmethod
    def pooled(cls, panel: Panel) -> "Layout":
        """Everybody in one group."""
        return cls.of(np.zeros(panel.n_entities, dtype=np.intp), panel.n_grouped)

    @property
    def size(self) -> int:
        """The number of grouped coefficients."""
        return sum(g * len(block) for g, block in zip(self.counts, self.blocks, strict=True))

    def positions(self, block: int) -> Ints:
        """(G, columns): where a block's coefficients are."""
        start = sum(self.counts[b] * len(self.blocks[b]) for b in range(block))
        shape = (self.counts[block], len(self.blocks[block]))
        return start + np.arange(shape[0] * shape[1]).reshape(shape)

    def indicators(self) -> Floats:
        """(N, groups of all blocks): one where an entity is in a group."""
        return np.hstack([np.eye(k)[row] for row, k in zip(self.labels, self.counts, strict=True)])

    def for_columns(self, n_columns: int) -> "Layout":
        """The first block's groups, for other grouped columns."""
        return Layout(self.labels[:1], self.counts[:1], (np.arange(n_columns),))

    def dummies(self, panel: Panel) -> Bools:
        """(K,): which coefficients are grouped time effects."""
        dummy = np.zeros(self.size + len(panel.common), dtype=bool)
        if panel.grouped_dummies:
            dummy[self.positions(0)[:, len(panel.grouped) :]] = True
        return dummy

    def slots(self) -> Ints:
        """(N, p): the coefficient of each entity for each grouped column."""
        slots = np.empty((self.labels.shape[1], sum(map(len, self.blocks))), dtype=np.intp)
        for b, columns in enumerate(self.blocks):
            slots[:, columns] = self.positions(b)[self.labels[b]]
        return slots
