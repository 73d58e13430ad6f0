"""Helpers for the tests: real panels, independent references, and comparisons of fits."""

import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from scipy.optimize import linprog

import grouppanel as gp
from grouppanel.exceptions import GroupPanelWarning

KEYS = {"entity": "entity", "time": "time"}
# Real panels that may not be redistributed lie beside the checkout, if at all.
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def real_panel(name):
    path = DATA / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is not distributed with the project, and is not in {DATA}")
    return pd.read_csv(path)


def replicate(function, reps):
    """``function(seed)`` for the seeds 0, 1, ..., reps - 1, as an array with one row for each."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)
        return np.array([function(seed) for seed in range(reps)], dtype=float)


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


def papers_affinity(params, cov, scale=1):
    """Equation (1) and steps 1 to 3 of Algorithm 1, one pair at a time."""
    n = len(params)
    distance = np.zeros((n, n))
    for i, j in combinations(range(n), 2):
        root = linalg.sqrtm(np.linalg.inv(cov[i] + cov[j]))
        distance[i, j] = distance[j, i] = np.abs(root @ (params[i] - params[j])).max()
    adjacency = np.exp(-scale * distance)
    degree = adjacency.sum(axis=1)
    return distance, (np.diag(degree) - adjacency) / np.sqrt(np.outer(degree, degree))


def assert_same_fit(first, second, rtol=1e-6):
    if not isinstance(first.model, gp.MIDAS):  # one series has no groups
        np.testing.assert_array_equal(first.groups.to_numpy(), second.groups.to_numpy())
    np.testing.assert_allclose(first.params, second.params, rtol=rtol, atol=1e-9)
    np.testing.assert_allclose(first.bse, second.bse, rtol=100 * rtol)
    assert first.nobs == second.nobs


def assert_nothing_is_clipped(ax):
    ax.figure.canvas.draw()
    page, whole = ax.figure.bbox.padded(0.5), ax.get_tightbbox()
    for box in (whole, *(text.get_window_extent() for text in ax.texts)):
        assert page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1)
    assert ax.xaxis.label.get_window_extent().x0 >= 0
    assert ax.yaxis.label.get_window_extent().y1 <= page.y1
