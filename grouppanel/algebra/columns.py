"""The columns whose coefficients several entities share, stored without their zeros."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis, solve_each
from grouppanel.data.effects import Effects, Table, dense, table_of
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments


@dataclass(frozen=True)
class CodedPart:
    """E M - Q A: combinations of dummies, less each entity's own fit to them.

    Attributes
    ----------
    mixing : (L, K)
    q, loadings : (k, n), (N, k, K)
    """

    effects: Effects
    mixing: Table
    q: Floats
    loadings: Floats

    @classmethod
    def of(cls, effects: Effects, mixing: Table, segments: Segments) -> "CodedPart":
        nothing = np.zeros((segments.n_entities, 0, mixing.shape[1]))
        return cls(effects, mixing, np.zeros((0, segments.n_rows)), nothing)


@dataclass(frozen=True)
class SharedColumns:
    """The (n, K) matrix D: the grouped and common columns in their places, plus a ``coded`` part.

    Attributes
    ----------
    grouped, common : (p, n), (c, n)
    slots : (N, p + grouped dummies)
        The coefficient that each entity uses for each grouped column.
    n_grouped
        The number of grouped coefficients. The common ones follow them.
    """

    grouped: Floats
    common: Floats
    slots: Ints
    n_grouped: int
    segments: Segments
    coded: CodedPart | None = None

    @classmethod
    def of(cls, panel: Panel, slots: Ints, n_grouped: int) -> "SharedColumns":
        """A panel's columns, with its grouped time effects but not its common ones."""
        own, segments, coded = panel.grouped_effects, panel.segments, None
        if own is not None:
            size = n_grouped + len(panel.common)
            places = np.pad(slots[:, len(panel.grouped) :], ((0, 0), (0, 1)), constant_values=size)
            effects = Effects(places[segments.entity, own.codes], size)
            coded = CodedPart.of(effects, sparse.identity(size, format="csc"), segments)
        return cls(panel.grouped, panel.common, slots, n_grouped, segments, coded)

    @classmethod
    def of_common(cls, common: Floats, segments: Segments) -> "SharedColumns":
        return cls(common[:0], common, np.zeros((segments.n_entities, 0), np.intp), 0, segments)

    @property
    def size(self) -> int:
        return self._commons.stop if self.coded is None else self.coded.mixing.shape[1]

    def holding(self, grouped: Floats, common: Floats) -> "SharedColumns":
        """Other values in the same places."""
        return replace(self, grouped=grouped, common=common)

    def with_effects(self, effects: Effects, combinations: Floats | None = None) -> "SharedColumns":
        """Followed by a column for each dummy, or for each of their (L, m) ``combinations``."""
        if combinations is None:
            mixing = sparse.eye(effects.size, self.size + effects.size, self.size, format="csc")
        else:
            mixing = np.pad(combinations, ((0, 0), (self.size, 0)))
        return replace(self, coded=CodedPart.of(effects, mixing, self.segments))

    def take(self, entities: Ints) -> tuple["SharedColumns", Ints]:
        """The columns of some entities, and their rows."""
        (segments, rows), coded = self.segments.take(entities), self.coded
        grouped, common = self.grouped.take(rows, axis=1), self.common.take(rows, axis=1)
        if coded is not None:
            own = coded.q.take(rows, axis=1), coded.loadings[entities]
            coded = CodedPart(coded.effects.take(rows), coded.mixing, *own)
        slots = self.slots[entities]
        return SharedColumns(grouped, common, slots, self.n_grouped, segments, coded), rows

    def for_rows(self, panel: Panel, entities: Ints) -> "SharedColumns":
        """The columns of another panel, whose entities are these ``entities`` of ours."""
        return SharedColumns.of(panel, self.slots[entities], self.n_grouped)

    def permuted(self, order: Ints) -> "SharedColumns":
        """With the grouped coefficients in that order."""
        coded = self.coded
        if coded is not None:
            coded = replace(
                coded, mixing=coded.mixing[:, order], loadings=coded.loadings[..., order]
            )
        return replace(self, slots=np.argsort(order)[self.slots], coded=coded)

    def net_of(self, basis: EntityBasis, weights: Floats, gram: Floats) -> "SharedColumns":
        """Less each entity's weighted fit on its ``basis``, whose Gram matrices are ``gram``."""
        if not len(basis.q):
            return self
        segments, weighted = self.segments, basis.q * weights

        def left(columns: Floats) -> Floats:
            if not len(columns):
                return columns
            fitted = segments.combine(basis.q, solve_each(gram, segments.cross(weighted, columns)))
            return np.subtract(columns, fitted, out=fitted)

        # Projecting the rows, not subtracting Gram matrices, survives extreme weights.
        net, coded = self.holding(left(self.grouped), left(self.common)), self.coded
        if coded is None:
            return net
        loadings = solve_each(gram, self._dummies_by_entity(coded, weighted))
        return replace(net, coded=replace(coded, q=basis.q, loadings=loadings))

    def times(self, params: Floats) -> Floats:
        """(K,) -> (n,): D params."""
        fitted, coded = self.segments.dot(self.grouped, params[self._slots]), self.coded
        if len(self.common):
            fitted += params[self._commons] @ self.common
        if coded is not None:
            fitted += coded.effects.times(coded.mixing @ params)
            fitted -= self.segments.dot(coded.q, coded.loadings @ params)
        return fitted

    def times_matrix(self, matrix: Floats) -> Floats:
        """(K, m) -> (m, n): (D matrix)'."""
        product, coded = self.segments.combine(self.grouped, matrix[self._slots]), self.coded
        if len(self.common):
            product += matrix[self._commons].T @ self.common
        if coded is not None:
            product += coded.effects.times(coded.mixing @ matrix)
            product -= self.segments.combine(coded.q, coded.loadings @ matrix)
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """(n,) -> (K,): D' values."""
        within, coded = self.segments.cross(self.grouped, values[None]).ravel(), self.coded
        sums = np.bincount(self._slots.ravel(), within, self.size).astype(float)
        sums[self._commons] = self.common @ values
        if coded is not None:
            sums += coded.mixing.T @ coded.effects.sums(values)
            own = self.segments.cross(coded.q, values[None])[:, :, 0]
            sums -= np.tensordot(own, coded.loadings, 2)
        return sums

    def entity_sums(self, values: Floats) -> Floats:
        """(n,) -> (N, K): D' values within each entity."""
        sums, coded = np.zeros((self.segments.n_entities, self.size)), self.coded
        within = self.segments.cross(self.grouped, values[None])[:, :, 0]
        np.put_along_axis(sums, self._slots, within, axis=1)
        sums[:, self._commons] = self.segments.cross(self.common, values[None])[:, :, 0]
        if coded is not None:
            sums += self._dummies_by_entity(coded, values[None])[:, 0]
            own = self.segments.cross(coded.q, values[None])[:, :, 0]
            sums -= np.einsum("nk,nkj->nj", own, coded.loadings)
        return sums

    def sums_by(self, owner: Ints, number: int, values: Floats) -> Floats:
        """(n,) -> (number, K): D' values over each ``owner``'s rows; ``number`` stands for none."""
        segments, coded = self.segments, self.coded
        sums = np.zeros((number + 1, self.size))
        cells = owner * self.size if len(self.grouped) else owner
        for column, slots in zip(self.grouped, self._slots.T, strict=True):
            own = np.bincount(cells + segments.expand(slots), column * values, sums.size)
            sums += own.reshape(sums.shape)
        for j, column in enumerate(self.common, self.n_grouped):
            sums[:, j] = np.bincount(owner, column * values, number + 1)
        sums = sums[:-1]
        if coded is not None:
            sums += dense(coded.effects.sums_by(owner, number, values) @ coded.mixing)
            shape = number, segments.n_entities
            for j, column in enumerate(coded.q):
                own = table_of(owner, segments.entity, column * values, shape)
                sums -= own @ coded.loadings[:, j]
        return sums

    def cross(self, effects: Effects, weights: Floats) -> Floats:
        """(L, K): E'WD."""
        factors = zip(effects.codes, effects.signs, strict=True)
        return np.sum([s * self.sums_by(c, effects.size, weights) for c, s in factors], axis=0)

    def gram(self, weights: Floats) -> Floats:
        """(K, K): D' W D."""
        g, weighted, slots = self.n_grouped, self.grouped * weights, self._slots
        gram, commons = np.zeros((self.size, self.size)), self._commons
        cells = slots[:, :, None] * g + slots[:, None, :]
        within = self.segments.cross(weighted, self.grouped)
        gram[:g, :g] = np.bincount(cells.ravel(), within.ravel(), g * g).reshape(g, g)
        if len(self.common):
            np.add.at(gram[:g, commons], slots, self.segments.cross(weighted, self.common))
            gram[commons, :g] = gram[:g, commons].T
            gram[commons, commons] = (self.common * weights) @ self.common.T
        if self.coded is not None:
            half = self._half_of_coded_gram(self.coded, weights)
            gram += half + half.T
        return gram

    @property
    def _slots(self) -> Ints:
        return self.slots[:, : len(self.grouped)]

    @property
    def _commons(self) -> slice:
        return slice(self.n_grouped, self.n_grouped + len(self.common))

    def _dummies_by_entity(self, coded: CodedPart, rows: Floats) -> Floats:
        """(m, n) -> (N, m, K): the products of each with E M."""
        owner = self.segments.entity, self.segments.n_entities
        sums = [dense(coded.effects.sums_by(*owner, row) @ coded.mixing) for row in rows]
        return np.stack(sums, axis=1)

    def _half_of_coded_gram(self, coded: CodedPart, weights: Floats) -> Floats:
        effects, mixing, plain = coded.effects, coded.mixing, replace(self, coded=None)
        half, others = dense(mixing.T @ (effects.gram(weights) @ mixing)) / 2, plain.size
        half[:, :others] += mixing.T @ plain.cross(effects, weights)
        if len(coded.q):
            weighted = coded.q * weights
            own = self.segments.cross(weighted, coded.q) @ coded.loadings / 2
            own -= self._dummies_by_entity(coded, weighted)
            own[:, :, :others] -= np.stack([plain.entity_sums(row) for row in weighted], axis=1)
            half += np.tensordot(coded.loadings, own, ([0, 1], [0, 1]))
        return half
