"""Many small positive definite matrices at once, by elimination on whole arrays.

LAPACK spends about a microsecond on each matrix, which is ten times the arithmetic of a 2 x 2.
"""

import numpy as np

from grouppanel._typing import Floats


def inverse_and_log_determinant(matrices: Floats) -> tuple[Floats, Floats]:
    """(B, p, p, N) -> (B, p, p, N), (B, N), by the sweep operator."""
    swept, log_determinant = matrices.copy(), np.zeros_like(matrices[:, 0, 0])
    for j in range(swept.shape[1]):
        row = swept[:, j].copy()
        pivot = np.maximum(row[:, j], 1e-15 * matrices[:, j, j])
        log_determinant += np.log(pivot)
        scaled = row / pivot[:, None]
        swept -= scaled[:, :, None] * row[:, None]
        swept[:, j] = swept[:, :, j] = scaled
        swept[:, j, j] = -1 / pivot
    return -swept, log_determinant


def inverse_quadratic_form(matrices: Floats, vectors: Floats, floor: Floats) -> Floats:
    """(p, p, ...), (p, ...) -> (...): u' M^-1 u, with pivots of at least ``floor``.

    Both arguments are overwritten.
    """
    total = np.zeros_like(vectors[0])
    for j in range(len(vectors)):
        pivot = np.maximum(matrices[j, j], floor)
        total += vectors[j] ** 2 / pivot
        factors = matrices[j + 1 :, j] / pivot
        vectors[j + 1 :] -= factors * vectors[j]
        matrices[j + 1 :, j + 1 :] -= factors[:, None] * matrices[j, j + 1 :]
    return total


def solve_positive(matrices: Floats, vectors: Floats) -> Floats:
    """(..., p, p), (..., p) -> (..., p): M^-1 u."""
    p = vectors.shape[-1]
    if p > 4:  # here LAPACK catches up
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    rows = [[matrices[..., j, k] for k in range(p)] + [vectors[..., j]] for j in range(p)]
    for j in range(p):
        for below in range(j + 1, p):
            factor = rows[j][below] / rows[j][j]
            for k in range(below, p + 1):
                rows[below][k] = rows[below][k] - factor * rows[j][k]
    solution = np.empty(vectors.shape)
    for j in reversed(range(p)):
        known = sum(rows[j][k] * solution[..., k] for k in range(j + 1, p))
        solution[..., j] = (rows[j][p] - known) / rows[j][j]
    return solution
