"""A regression design whose entity-specific coefficients are eliminated block by block."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis, solve_each, whitening
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments

# Numerical, on Gram matrices of orthonormal blocks: the square of a tolerance on columns.
_GRAM_TOLERANCE = 1e-13


@dataclass(frozen=True)
class SharedColumns:
    """The columns whose coefficients several entities share, stored without their zeros.

    Attributes
    ----------
    grouped, common : (p, n), (c, n)
    slots : (N, p)
        The coefficient that each entity uses for each grouped column.
    n_grouped
        The number of grouped coefficients. The common ones follow them.
    """

    grouped: Floats
    common: Floats
    slots: Ints
    n_grouped: int
    segments: Segments

    @property
    def size(self) -> int:
        return self.n_grouped + len(self.common)

    def holding(self, grouped: Floats, common: Floats) -> "SharedColumns":
        """Other values in the same places."""
        return SharedColumns(grouped, common, self.slots, self.n_grouped, self.segments)

    def take(self, entities: Ints) -> tuple["SharedColumns", Ints]:
        """The columns of some entities, and their rows."""
        segments, rows = self.segments.take(entities)
        grouped, common = self.grouped.take(rows, axis=1), self.common.take(rows, axis=1)
        return SharedColumns(grouped, common, self.slots[entities], self.n_grouped, segments), rows

    def for_rows(self, panel: Panel, entities: Ints) -> "SharedColumns":
        """The columns of another panel, whose entities are these ``entities`` of ours."""
        slots = self.slots[entities]
        return SharedColumns(panel.grouped, panel.common, slots, self.n_grouped, panel.segments)

    def times(self, params: Floats) -> Floats:
        """(K,) -> (n,): D params."""
        fitted = self.segments.dot(self.grouped, params[self.slots])
        return fitted + params[self.n_grouped :] @ self.common if len(self.common) else fitted

    def times_matrix(self, matrix: Floats) -> Floats:
        """(K, m) -> (m, n): (D matrix)'."""
        product = self.segments.combine(self.grouped, matrix[self.slots])
        if len(self.common):
            product += matrix[self.n_grouped :].T @ self.common
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """(n,) -> (K,): D' values."""
        within = self.segments.cross(self.grouped, values[None]).ravel()
        grouped = np.bincount(self.slots.ravel(), within, self.n_grouped)
        return np.concatenate([grouped, self.common @ values])

    def entity_sums(self, values: Floats) -> Floats:
        """(n,) -> (N, K): D' values within each entity."""
        sums = np.zeros((self.segments.n_entities, self.size))
        within = self.segments.cross(self.grouped, values[None])[:, :, 0]
        np.put_along_axis(sums, self.slots, within, axis=1)
        sums[:, self.n_grouped :] = self.segments.cross(self.common, values[None])[:, :, 0]
        return sums

    def gram(self, weights: Floats) -> Floats:
        """(K, K): D' W D."""
        g, weighted = self.n_grouped, self.grouped * weights
        gram = np.zeros((self.size, self.size))
        cells = self.slots[:, :, None] * g + self.slots[:, None, :]
        within = self.segments.cross(weighted, self.grouped)
        gram[:g, :g] = np.bincount(cells.ravel(), within.ravel(), g * g).reshape(g, g)
        if len(self.common):
            np.add.at(gram[:g, g:], self.slots, self.segments.cross(weighted, self.common))
            gram[g:, :g] = gram[:g, g:].T
            gram[g:, g:] = (self.common * weights) @ self.common.T
        return gram


class Design:
    """Individual columns beside shared ones, all in well-conditioned coordinates.

    Attributes
    ----------
    basis
        The individual columns.
    shared
        The shared columns, net of the individual ones and orthonormal block by block.
    transform : (K, K)
        Takes coefficients of ``shared`` to those of the original columns.
    null : (K, r)
        The directions that the data do not determine.
    estimable : (K,)
        The original coefficients that no such direction touches.
    lengths : (K,)
        The norms of the original columns.
    """

    def __init__(
        self, basis: EntityBasis, original: SharedColumns, layout: Layout, weights: Floats
    ):
        self.basis, self.original, self.weights = basis, original, weights
        self.segments = basis.segments
        self.transform = np.zeros((original.size, original.size))
        self.lengths = np.ones(original.size)
        grouped = basis.residuals(original.grouped, weights)
        for b, columns in enumerate(layout.blocks):
            row_labels = self.segments.expand(layout.labels[b])
            for group, positions in enumerate(layout.positions(b)):
                rows = np.flatnonzero(row_labels == group)
                cells = np.ix_(columns, rows)
                grouped[cells] = self._whiten(
                    grouped[cells], original.grouped[cells], weights[rows], positions
                )
        common = self._whiten(
            basis.residuals(original.common, weights),
            original.common,
            weights,
            np.arange(original.n_grouped, original.size),
        )
        self.shared = original.holding(grouped, common)
        values, vectors = np.linalg.eigh(self.shared.gram(weights))
        self.null = vectors[:, values < _GRAM_TOLERANCE]
        self.estimable = self._untouched_by_null()

    @classmethod
    def of(cls, panel: Panel, layout: Layout, basis: EntityBasis | None = None) -> "Design":
        """The design given the groups."""
        basis = basis or EntityBasis.of(panel.individual, panel.segments, panel.weights)
        shared = SharedColumns(
            panel.grouped, panel.common, layout.slots(), layout.size, panel.segments
        )
        return cls(basis, shared, layout, panel.weights)

    @classmethod
    def ungrouped(cls, basis: EntityBasis, common: Floats, weights: Floats) -> "Design":
        """The design in which every column of ``basis`` has a coefficient for each entity."""
        layout = Layout.of(np.zeros(basis.segments.n_entities, dtype=np.intp), 0)
        shared = SharedColumns(common[:0], common, layout.slots(), 0, basis.segments)
        return cls(basis, shared, layout, weights)

    @property
    def shared_rank(self) -> int:
        return self.shared.size - self.null.shape[1]

    @property
    def rank(self) -> int:
        return self.shared_rank + int(self.basis.active.sum())

    def factor(self, weights: Floats) -> "WeightedLeastSquares":
        """Prepare weighted least squares."""
        return WeightedLeastSquares(
            self.basis, weights, self.shared if self.shared.size else None, self.null
        )

    def permuted(self, order: Ints) -> "Design":
        """The same design with its shared coefficients in that order."""
        design = copy.copy(self)
        slots = np.argsort(order)[self.shared.slots]
        design.original = replace(self.original, slots=slots)
        design.shared = replace(self.shared, slots=slots)
        design.transform = self.transform[np.ix_(order, order)]
        design.null, design.estimable = self.null[order], self.estimable[order]
        design.lengths = self.lengths[order]
        return design

    def coefficients(self, linear: Floats) -> tuple[Floats, Floats]:
        """The shared coefficients and the entities' coordinates that give ``linear``."""
        params = np.zeros(0)
        if self.shared.size:
            factor = self.factor(self.weights)
            working = factor.shared_solution(self.weights * linear)
            # Blocks that are nearly collinear with each other need one step of refinement.
            working += factor.shared_solution(self.weights * (linear - self.shared.times(working)))
            params = self.transform @ working
            linear = linear - self.original.times(params)
        return params, self.basis.loadings(linear[None], self.weights)[:, :, 0]

    def _whiten(self, net: Floats, original: Floats, weights: Floats, positions: Ints) -> Floats:
        lengths = np.sqrt(original**2 @ weights)
        transform, kept = whitening(net * np.sqrt(weights), lengths)
        self.transform[np.ix_(positions, positions)] = transform
        self.lengths[positions] = np.where(lengths > 0, lengths, 1)
        return (transform * kept).T @ net

    def _untouched_by_null(self) -> Bools:
        directions = self.lengths[:, None] * (self.transform @ self.null)
        return np.linalg.norm(np.linalg.qr(directions)[0], axis=1) < 1e-6


class WeightedLeastSquares:
    """Weighted least squares on individual and shared columns, factorised once.

    Attributes
    ----------
    net
        The shared columns net of the individual ones, under these weights.
    """

    def __init__(
        self,
        basis: EntityBasis,
        weights: Floats,
        shared: SharedColumns | None = None,
        null: Floats | None = None,
    ) -> None:
        self.basis, self.weights, self.net = basis, weights, shared
        weighted = basis.q * weights
        self.gram = basis.gram(weighted)
        if shared is None:
            return
        if len(basis.q):
            # Projecting the rows, not subtracting Gram matrices, survives extreme weights.
            self.net = shared = shared.holding(
                self._project_out(shared.grouped, weighted),
                self._project_out(shared.common, weighted),
            )
        gram = shared.gram(weights)
        self._null = np.zeros((shared.size, 0)) if null is None else null
        gram += (np.diag(gram).max() or 1) * self._null @ self._null.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-15
        try:
            self._cholesky = linalg.cho_factor(gram, check_finite=False)
        except linalg.LinAlgError:
            # A tied or separated optimum leaves a direction with next to no weight.
            gram[np.diag_indices_from(gram)] += 1e-12 * np.trace(gram) + 1e-300
            self._cholesky = linalg.cho_factor(gram, check_finite=False)

    def shared_solution(self, scores: Floats) -> Floats:
        """(K,): the shared part of (D'WD)^-1 D' scores."""
        assert self.net is not None
        right = self.net.transposed_times(scores)
        return linalg.cho_solve(self._cholesky, right, check_finite=False)

    def parts(self, scores: Floats) -> tuple[Floats, Floats | float]:
        """D (D'WD)^-1 D' scores, as its individual and shared parts."""
        basis, segments = self.basis, self.basis.segments
        coordinates = solve_each(self.gram, segments.cross(basis.q, scores[None]))
        own = segments.combine(basis.q, coordinates)[0]
        return own, 0.0 if self.net is None else self.net.times(self.shared_solution(scores))

    def fitted(self, scores: Floats) -> Floats:
        """D (D'WD)^-1 D' scores: the fitted values when ``scores`` is weights times outcome."""
        own, shared = self.parts(scores)
        own += shared
        return own

    def shared_inverse(self) -> Floats:
        """(K, K): the shared block of the generalised inverse of D'WD."""
        determined = np.eye(len(self._null)) - self._null @ self._null.T
        return determined @ linalg.cho_solve(self._cholesky, determined, check_finite=False)

    def leverage(self) -> Floats:
        """(n,): h_t = w_t d_t' (D'WD)^-1 d_t, the diagonal of the hat matrix."""
        basis = self.basis
        inverse = np.linalg.inv(self.gram)
        total = np.einsum("kn,kn->n", basis.q, basis.segments.combine(basis.q, inverse))
        if self.net is not None:
            values, vectors = np.linalg.eigh(self.shared_inverse())
            total += (self.net.times_matrix(vectors * np.sqrt(values.clip(0))) ** 2).sum(axis=0)
        return total * self.weights

    def _project_out(self, columns: Floats, weighted: Floats) -> Floats:
        if not len(columns):
            return columns
        segments = self.basis.segments
        loadings = solve_each(self.gram, segments.cross(weighted, columns))
        return columns - segments.combine(self.basis.q, loadings)
