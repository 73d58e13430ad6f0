"""Truncated distributions, against numerical integration."""

import numpy as np
import pytest
from scipy import integrate

from grouppanel.inference.selective import truncated


@pytest.mark.parametrize("df", [1, 2, 7])
@pytest.mark.parametrize("observed", [0.01, 3, 40, 400])
def test_tail_probabilities_far_out(df, observed):
    width = 1 / max(observed, 2) * min(observed, 1)
    support = observed + width * np.array([[-1.5, -1], [-0.5, 0.7], [1, 2]])

    def mass(low, high):
        def density(z):
            return (z / observed) ** (df - 1) * np.exp((observed**2 - z**2) / 2)

        return integrate.quad(density, low, high)[0]

    above = mass(observed, support[1, 1]) + mass(*support[2])
    expected = above / sum(mass(*interval) for interval in support)
    assert np.exp(truncated.chi_log_pvalue(observed, support, df)) == pytest.approx(
        expected, rel=1e-7
    )
