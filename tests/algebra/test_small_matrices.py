import numpy as np
import pytest

from grouppanel.algebra.small_matrices import inverse_and_log_determinant, inverse_quadratic_form


@pytest.mark.parametrize("p", [1, 2, 3, 9])
def test_they_equal_lapack(p):
    rng = np.random.default_rng(p)
    roots, vectors = rng.normal(size=(2, 7, p, p + 2)), rng.normal(size=(2, 7, p))
    matrices = roots @ roots.swapaxes(2, 3)
    expected = np.linalg.inv(matrices)
    inverse, log_determinant = inverse_and_log_determinant(matrices.transpose(0, 2, 3, 1))
    np.testing.assert_allclose(inverse.transpose(0, 3, 1, 2), expected)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(matrices)[1])
    form = inverse_quadratic_form(
        matrices.transpose(2, 3, 0, 1).copy(), vectors.transpose(2, 0, 1).copy(), 1e-12
    )
    np.testing.assert_allclose(form, np.einsum("bnp,bnpq,bnq->bn", vectors, expected, vectors))
