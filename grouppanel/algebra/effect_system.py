"""The normal equations of fixed effects, once each entity's own columns are eliminated."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.effects import Effects, Table, dense
from grouppanel.exceptions import SizeLimitError

MAX_CONNECTED = 12_000  # a limit on memory: 1.2 GB for each copy of their equations
# Numerical, on a unit diagonal: a smaller pivot is a redundant level, or under other weights
# than the data's, one that is lost to rounding.
_REDUNDANT, _LOST = 1e-10, 1e-14
_CHUNK = 128  # separate sets of levels are solved together up to this size, for speed
_MOST_INVERTED = 1500  # a limit on work


class EffectSystem:
    """Solves A g = r for A = E'W (I - Q Q'W) E, with Q orthonormal in each entity under W.

    One factor has a diagonal E'WE, so if its levels outnumber Q's columns, they are eliminated
    first (Woodbury). Sets of levels that share no entity are solved apart.

    Attributes
    ----------
    cross : (k N, L)
        Q'WE.
    """

    def __init__(
        self,
        effects: Effects,
        basis: EntityBasis,
        weights: Floats,
        independent: Sequence[Ints] | None = None,
    ) -> None:
        self.effects, self.basis, self.weights = effects, basis, weights
        owner = basis.segments.entity, basis.segments.n_entities
        parts = [effects.sums_by(*owner, weights * column) for column in basis.q]
        stack = sparse.vstack if parts and sparse.issparse(parts[0]) else np.vstack
        cross: Table = stack(parts) if parts else np.zeros((0, effects.size))
        self.cross = cross
        self._by_entity = len(effects.codes) == 1 and cross.shape[0] < effects.size
        self._gram = None if len(effects.codes) == 1 else effects.gram(weights)
        self._totals = effects.sums(weights) if self._gram is None else self._gram.diagonal()
        self._inverse = (self._totals > 0) / self._totals.clip(1e-300)
        root = np.sqrt(self._inverse)
        rows = cross.T  # their products are what the elimination takes off the equations
        if self._by_entity:
            rows = cross.multiply(root) if sparse.issparse(cross) else cross * root
        rows = rows.tocsr() if sparse.issparse(rows) else rows
        self._root = np.ones(cross.shape[0]) if self._by_entity else root
        tolerance = _REDUNDANT if independent is None else _LOST
        sets = self._connected_sets() if independent is None else independent
        self._factors = [self._cholesky(rows, own, tolerance) for own in sets if len(own)]

    @property
    def rank(self) -> int:
        solved = sum(len(own) for own, _ in self._factors)
        if self._by_entity:
            return int(np.count_nonzero(self._totals)) - (self.cross.shape[0] - solved)
        return solved

    def under(self, weights: Floats) -> "EffectSystem":
        """With other weights, which must not change the levels that are redundant."""
        if weights is self.weights:
            return self
        basis = EntityBasis.of(self.basis.q, self.basis.segments, weights)
        return EffectSystem(
            self.effects, basis, weights, [np.sort(own) for own, _ in self._factors]
        )

    def solve(self, right: Floats) -> Floats:
        """(L,) or (L, m): one of the solutions."""
        if right.ndim == 1:
            return self.solve(right[:, None])[:, 0]
        if not self._by_entity:
            return self._solve_reduced(right)
        means = self._inverse[:, None] * right
        own = self._solve_reduced(self.cross @ means)
        return means + self._inverse[:, None] * (self.cross.T @ own)

    def times(self, values: Floats) -> Floats:
        """(L, m): A values."""
        whole = self._totals[:, None] * values if self._gram is None else self._gram @ values
        return whole - self.cross.T @ (self.cross @ values)

    def loadings(self, values: Floats) -> Floats:
        """(L, m) -> (N, k, m): Q'WE values."""
        shape = len(self.basis.q), self.basis.segments.n_entities, values.shape[1]
        return (self.cross @ values).reshape(shape).swapaxes(0, 1)

    def net(self, values: Floats) -> Floats:
        """(L, m) -> (m, n): what Q leaves of E values."""
        own = self.basis.segments.combine(self.basis.q, self.loadings(values))
        return np.subtract(self.effects.times(values), own, out=own)

    def leverage(self) -> Floats:
        """(n,): what the effects add to each row's. Among very many levels, to first order."""
        effects, q, segments = self.effects, self.basis.q, self.basis.segments
        if sparse.issparse(self.cross) or effects.size > _MOST_INVERTED:
            own = self.weights * np.einsum("kn,kn->n", q, q)
            return effects.shares(self.weights) * (1 - own)
        inverse = np.pad(self.solve(np.eye(effects.size)), (0, 1))
        cross = self.cross.reshape(len(q), segments.n_entities, effects.size)
        solved = cross @ inverse[:-1]
        within = np.einsum("jnl,knl->njk", solved[..., :-1], cross)
        total = np.einsum("kn,kn->n", q, segments.combine(q, within))
        factors = list(zip(effects.codes, effects.signs, strict=True))
        for codes, sign in factors:
            cells = segments.entity * len(inverse) + codes
            own = solved.reshape(len(q), segments.n_entities * len(inverse)).take(cells, axis=1)
            total -= 2 * sign * np.einsum("kn,kn->n", q, own)
            total += sum(sign * s * inverse[codes, other] for other, s in factors)
        return total * self.weights

    def free_direction(self) -> Floats:
        """(L, 0 or 1): a random change that Q makes up for. What it leaves alone is determined."""
        shape = self.effects.size, int(self.rank < self.effects.size)
        change = np.random.default_rng(0).normal(size=shape)
        for _ in range(2 * shape[1]):  # the second pass removes rounding
            change -= self.solve(self.times(change))
        return change

    def _connected_sets(self) -> list[Ints]:
        size, segments = len(self._root), self.basis.segments
        if size <= _CHUNK:
            return [np.arange(size)]
        n_entities, unsigned = segments.n_entities, (1,) * len(self.effects.codes)
        effects = Effects(self.effects.codes, self.effects.size, unsigned)
        links = sparse.csr_matrix(effects.sums_by(segments.entity, n_entities, self.weights))
        graph = sparse.bmat([[None, links], [sparse.csr_matrix(links.shape[::-1]), None]])
        labels = connected_components(graph, directed=False)[1]
        own, levels = labels[:n_entities], labels[n_entities:]
        labels = np.tile(own, len(self.basis.q)) if self._by_entity else levels
        sizes = np.bincount(labels)
        if sizes.max() > MAX_CONNECTED:
            raise SizeLimitError(
                f"The effects have {sizes.max():,} levels that entities connect with each other, "
                f"and at most {MAX_CONNECTED:,} can be solved together. Absorb coarser effects."
            )
        chunk = ((np.cumsum(sizes) - sizes) // _CHUNK)[labels]
        order = chunk.argsort(kind="stable")
        return np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)

    def _cholesky(self, rows: Table, own: Ints, tolerance: float) -> tuple[Ints, Floats]:
        """Those of some unknowns that are independent, and the factor of their equations."""
        system, root = -_outer_products(rows, own), self._root[own]
        if self._gram is not None:
            system += dense(self._gram[own][:, own])
        system *= root
        system *= root[:, None]
        if self._gram is None:
            system[np.diag_indices_from(system)] += root > 0
        if np.diag(system).max() <= tolerance:  # LAPACK takes any positive first pivot
            return own[:0], system[:0, :0]
        factor, pivots, rank, _ = lapack.dpstrf(system.T, tolerance, overwrite_a=True)
        return own[pivots[:rank] - 1], np.asfortranarray(factor[:rank, :rank])

    def _solve_reduced(self, right: Floats) -> Floats:
        solution, right = np.zeros(right.shape), right * self._root[:, None]
        for own, factor in self._factors:
            if len(own) and right.shape[1]:
                solution[own] = lapack.dpotrs(factor, right[own])[0]
        return solution * self._root[:, None]


def _outer_products(rows: Table, own: Ints) -> Floats:
    if not sparse.issparse(rows) and len(own) > 0.9 * len(rows):  # quicker than copying them
        return (rows @ rows.T)[np.ix_(own, own)]
    rows = rows[own]
    if sparse.issparse(rows):
        used = np.unique(rows.indices)
        if rows.shape[0] * len(used) < 20 * rows.nnz:  # dense products are that much faster
            rows = rows[:, used].toarray()
    return dense(rows @ rows.T)
