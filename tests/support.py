"""Helpers for the tests: real panels, independent references, and comparisons of fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

from benchmarks._common import DATA, KEYS

__all__ = ["KEYS", "assert_same_fit", "interacted", "lp_quantile", "real_panel", "unbalance"]


def real_panel(name):
    path = DATA / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is not distributed with the project, and is not in {DATA}")
    return pd.read_csv(path)


def unbalance(data, share=0.15, seed=0):
    """Rows dropped at random, which leaves gaps and unequal lengths."""
    return data[np.random.default_rng(seed).uniform(size=len(data)) > share]


def interacted(data, groups, terms, common=()):
    """The regressors of a known-groups fit, named and ordered like its params."""
    group = data["entity"].map(groups)
    columns = {
        f"{term}[G{g}]": (1.0 if term == "Intercept" else data[term]) * (group == g)
        for g in sorted(groups.unique())
        for term in terms
    }
    common = {term: 1.0 if term == "Intercept" else data[term] for term in common}
    return pd.DataFrame({**columns, **common}).astype(float)


def lp_quantile(design, y, q, weights=None):
    """The coefficients and objective of a quantile regression, by HiGHS."""
    design, y = sparse.csr_matrix(np.asarray(design, dtype=float)), np.asarray(y, dtype=float)
    n, k = design.shape
    weights = np.ones(n) if weights is None else np.asarray(weights)
    solution = linprog(
        np.concatenate([np.zeros(k), q * weights, (1 - q) * weights]),
        A_eq=sparse.hstack([design, sparse.eye(n), -sparse.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * k + [(0, None)] * (2 * n),
    )
    assert solution.success
    return solution.x[:k], solution.fun


def assert_same_fit(first, second, rtol=1e-6):
    np.testing.assert_array_equal(first.groups.to_numpy(), second.groups.to_numpy())
    np.testing.assert_allclose(first.params, second.params, rtol=rtol, atol=1e-9)
    np.testing.assert_allclose(first.bse, second.bse, rtol=100 * rtol)
    assert first.nobs == second.nobs
