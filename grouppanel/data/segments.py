"""Sums and products within entities, on rows sorted by entity and without padding."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Floats, Ints


def evenly(order: Ints, most: int) -> Ints:
    """A sample of at most so many, evenly spaced along ``order``."""
    if len(order) <= most:
        return order
    return order[((np.arange(most) + 0.5) * len(order) / most).astype(np.intp)]


class Segments:
    """Consecutive runs of rows, one for each entity. Rows are always the last axis."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.n_entities = len(self.sizes)
        self.n_rows = int(self.sizes.sum())
        self._balanced = self.n_entities > 0 and bool((self.sizes == self.sizes[0]).all())

    @cached_property
    def entity(self) -> Ints:
        """The entity of each row."""
        return self.expand(np.arange(self.n_entities))

    def expand(self, values: Floats) -> Floats:
        """(..., N) -> (..., n): each entity's value on each of its rows."""
        return np.repeat(values, self.sizes, axis=-1)

    def sum(self, values: Floats) -> Floats:
        """(..., n) -> (..., N)."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def mean(self, values: Floats) -> Floats:
        """(..., n) -> (..., N)."""
        return self.sum(values) / self.sizes

    def max(self, values: Floats) -> Floats:
        """(..., n) -> (..., N)."""
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def min(self, values: Floats) -> Floats:
        """(..., n) -> (..., N)."""
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def cross(self, left: Floats, right: Floats) -> Floats:
        """(a, n), (b, n) -> (N, a, b): the cross-products within each entity."""
        if self._balanced:
            return self._stacked(left) @ self._stacked(right).transpose(0, 2, 1)
        products = np.empty((self.n_entities, len(left), len(right)))
        for j, column in enumerate(left):
            products[:, j] = self.sum(column * right).T
        return products

    def combine(self, columns: Floats, coefficients: Floats) -> Floats:
        """(a, n), (N, a, b) -> (b, n): each entity's rows times its own matrix."""
        shape = coefficients.shape[2], self.n_rows
        if not len(columns):
            return np.zeros(shape)
        if self._balanced:
            combined, transposed = np.empty(shape), coefficients.transpose(0, 2, 1)
            product = np.matmul if len(columns) > 1 else np.multiply
            product(
                np.ascontiguousarray(transposed), self._stacked(columns), self._stacked(combined)
            )
            return combined

        def part(j: int) -> Floats:
            own = self.expand(coefficients[:, j].T.astype(float, copy=False))
            return np.multiply(own, columns[j], out=own)

        combined = part(0)
        for j in range(1, len(columns)):
            combined += part(j)
        return combined

    def squares(self, columns: Floats, weights: Floats) -> Floats:
        """(m, n) -> (m, N): the weighted sums of squares."""
        if self._balanced:
            stacked = self._stacked(columns)
            return np.einsum("nmt,nmt,nt->mn", stacked, stacked, self._stacked(weights[None])[:, 0])
        return self.sum(weights * columns**2)

    def dot(self, columns: Floats, coefficients: Floats) -> Floats:
        """(a, n), (N, a) -> (n,): each entity's rows times its own vector."""
        return self.combine(columns, coefficients[:, :, None])[0]

    def take(self, entities: Ints) -> tuple["Segments", Ints]:
        """The segments of ``entities``, which may repeat, and the rows they came from."""
        taken = Segments(self.sizes[entities])
        return taken, np.arange(taken.n_rows) + taken.expand(self.starts[entities] - taken.starts)

    def chunks(self, rows: int = 30_000) -> Iterator[tuple["Segments", slice, slice]]:
        """Pieces of whole entities that fit the cache, with their entity and row slices."""
        edges = np.flatnonzero(np.diff(self.starts // rows, prepend=-1))
        for first, last in zip(edges, [*edges[1:], self.n_entities], strict=True):
            piece = Segments(self.sizes[first:last])
            start = self.starts[first]
            yield piece, slice(first, last), slice(start, start + piece.n_rows)

    def rectangles(self, entities: Ints, cells: int) -> Iterator[tuple[Ints, Ints, Bools]]:
        """Entities of similar length, about ``cells`` (m, T) rows, and which are not padding."""
        entities = entities[np.argsort(self.sizes[entities], kind="stable")]
        sizes, first = self.sizes[entities], 0
        while first < len(entities):
            # Our limit on padding, which affects only the speed.
            similar = int(np.searchsorted(sizes, 1.5 * sizes[first] + 8, side="right"))
            last = min(similar, first + max(1, cells // sizes[first]))
            steps, own = np.arange(sizes[last - 1]), entities[first:last]
            real = steps < sizes[first:last, None]
            yield own, self.starts[own, None] + steps * real, real
            first = last

    def gaps(self, period: Ints) -> Ints:
        """(n,): periods since the row before, and zero in an entity's first row."""
        steps = np.diff(period, prepend=0)
        steps[self.starts] = 0
        return steps

    def _stacked(self, columns: Floats) -> Floats:
        shape = (len(columns), self.n_entities, self.sizes[0])
        return columns.reshape(shape).transpose(1, 0, 2)
