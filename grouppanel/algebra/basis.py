"""Orthonormal bases, which make every solver blind to units and to near-collinearity."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.segments import Segments

# Numerical: a column with less than this share of its length left after projection is collinear.
RANK_TOLERANCE = 1e-9
_LITTLE_LOST = 0.1  # with this share left, a projection has lost at most one digit


@dataclass(frozen=True)
class EntityBasis:
    """A QR factorisation for each entity: its columns are ``q`` times ``r``.

    Attributes
    ----------
    q : (k, n)
        Orthonormal within each entity, under the weights. A collinear column is zero.
    r : (N, k, k)
        Upper triangular, with a zero row for each collinear column.
    active : (N, k)
        False for collinear columns.
    """

    q: Floats
    r: Floats
    active: Bools
    segments: Segments

    @classmethod
    def of(cls, columns: Floats, segments: Segments, weights: Floats) -> "EntityBasis":
        """Gram-Schmidt for all entities at once."""
        k = len(columns)
        q, r = np.empty(columns.shape), np.zeros((segments.n_entities, k, k))
        lengths, unweighted = np.sqrt(segments.squares(columns, weights)), (weights == 1).all()
        for j, length in enumerate(lengths):
            column, left = columns[j : j + 1], length
            for _ in range(2 if j else 0):  # the second pass removes the first one's rounding
                loadings = segments.cross(q[:j], column if unweighted else weights * column)
                column = np.subtract(column, segments.combine(q[:j], loadings), out=q[j : j + 1])
                r[:, :j, j] += loadings[:, :, 0]
                left = np.sqrt(segments.squares(column, weights)[0])
                if (left >= _LITTLE_LOST * length).all():
                    break
            kept = left > RANK_TOLERANCE * length
            r[:, j, j] = left * kept
            np.multiply(column[0], segments.expand(kept / np.where(kept, left, 1)), out=q[j])
        return cls(q, r, np.diagonal(r, axis1=1, axis2=2) > 0, segments)

    def take(self, entities: Ints) -> tuple["EntityBasis", Ints]:
        """The basis of some entities, and their rows."""
        segments, rows = self.segments.take(entities)
        q = self.q.take(rows, axis=1)
        return EntityBasis(q, self.r[entities], self.active[entities], segments), rows

    def piece(self, segments: Segments, entities: slice, rows: slice) -> "EntityBasis":
        """The basis of one of ``Segments.chunks``."""
        q = np.ascontiguousarray(self.q[:, rows])
        return EntityBasis(q, self.r[entities], self.active[entities], segments)

    def first(self, k: int) -> "EntityBasis":
        """The basis of the first ``k`` columns."""
        return EntityBasis(self.q[:k], self.r[:, :k, :k], self.active[:, :k], self.segments)

    def gram(self, weighted: Floats) -> Floats:
        """(N, k, k): q'Wq from ``weighted`` = Wq, made invertible at collinear columns."""
        gram = self.segments.cross(weighted, self.q)
        diagonal = np.einsum("nii->ni", gram)
        size = diagonal.sum(axis=1, keepdims=True)
        size[size <= 0] = 1
        # Interior-point weights span twenty orders of magnitude; the ridge keeps LAPACK going.
        diagonal += size * np.where(self.active, 1e-15, 1)
        return gram

    def loadings(self, columns: Floats, weights: Floats) -> Floats:
        """(N, k, m): the coordinates of ``columns``, under the weights the basis was built with."""
        if len(columns) < len(self.q):
            return self.segments.cross(self.q, columns * weights)
        return self.segments.cross(self.q * weights, columns)

    def residuals(self, columns: Floats, weights: Floats) -> Floats:
        """(m, n): what the basis leaves of ``columns``."""
        if not len(columns) or not len(self.q):
            return columns.astype(float)
        fitted = self.segments.combine(self.q, self.loadings(columns, weights))
        return np.subtract(columns, fitted, out=fitted)

    def varying(self, columns: Floats, weights: Floats) -> Bools:
        """(N, m): for each entity, the ``columns`` that the basis does not absorb."""
        left = self.segments.squares(self.residuals(columns, weights), weights)
        return (left > RANK_TOLERANCE**2 * self.segments.squares(columns, weights)).T

    def coefficients(self, coordinates: Floats) -> Floats:
        """(N, k): coordinates as coefficients of the original columns, zero where collinear."""
        solution = np.zeros_like(coordinates)
        for j in reversed(range(coordinates.shape[1])):
            left = coordinates[:, j] - (self.r[:, j] * solution).sum(axis=1)
            np.divide(left, self.r[:, j, j], out=solution[:, j], where=self.active[:, j])
        return solution


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Batched ``solve``, without LAPACK's overhead for 1 x 1 systems."""
    return right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)


def matrix_power(matrices: Floats, power: float) -> Floats:
    """A power of symmetric positive definite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-15 * values[..., -1:])
    return (vectors * values[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def whitening(columns: Floats, lengths: Floats) -> tuple[Floats, Bools]:
    """A matrix T that makes ``T' columns`` orthonormal, and which of those are not zero.

    Collinearity is judged against ``lengths``, the columns' norms before any projection. The
    columns of T that give zeros span the null space.
    """
    m = len(columns)
    if m == 0:
        return np.zeros((0, 0)), np.zeros(0, dtype=bool)
    lengths = np.where(lengths > 0, lengths, 1)
    triangle = np.zeros((m, m))
    triangle[: min(columns.shape)] = np.linalg.qr(columns.T, mode="r") / lengths
    _, values, rotation = np.linalg.svd(triangle)
    kept = values > RANK_TOLERANCE
    return rotation.T / np.where(kept, values, 1) / lengths[:, None], kept
