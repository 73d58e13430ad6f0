"""A general weight matrix, against Wan, Sun and Xu's (4.10) to (4.13)."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import KEYS, unbalance

import grouppanel as gp
from grouppanel.exceptions import OptionError

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
SAMPLE = gp.simulate.dynamic(9, 30, delta=0.1, kappa=0)
NAMES = ["x1", "x2", "lag(y, 2)", "lag(y, 3)"]
OMEGA = np.diag([30.0, 1, 0.1, 2]) + 0.1


def cross_products():
    """Z_i'X_i and Z_i'y_i."""
    for _, rows in SAMPLE.data.groupby("entity"):
        d, y = rows[["x1", "x2", "y"]].diff(), rows["y"]
        x = np.column_stack([d["x1"], d["x2"], d["y"].shift(), d["y"]])[3:]
        yield np.column_stack([d["x1"], d["x2"], y.shift(2), y.shift(3)])[3:].T @ x


@pytest.mark.parametrize(
    ("given", "omega"),
    [
        ("identity", np.eye(4)),
        (OMEGA, OMEGA),
        (pd.DataFrame(OMEGA, NAMES, NAMES).iloc[::-1, ::-1], OMEGA),
    ],
)
def test_estimates_and_groups_minimise_the_papers_objective(given, omega):
    results = gp.GroupedIV(SAMPLE.formula, SAMPLE.data, **KEYS).fit(2, weight_matrix=given)
    forms = np.array([m.T @ omega @ m for m in cross_products()])
    own = np.linalg.solve(forms[:, :3, :3], forms[:, :3, 3:])[:, :, 0]
    assert_allclose(results.entity_params, own, rtol=1e-7)

    def objective(first):
        sums = forms[first].sum(axis=0), forms[~first].sum(axis=0)
        return sum(s[3, 3] - s[3, :3] @ np.linalg.solve(s[:3, :3], s[:3, 3]) for s in sums)

    splits = [np.array([True, *rest]) for rest in product([False, True], repeat=8)][:-1]
    assert objective(results.groups.to_numpy() == 1) == pytest.approx(min(map(objective, splits)))
    assert results.classify(SAMPLE.data).notna().all()


@pytest.mark.parametrize("instruments", ["lag(y, 2) + lag(y, 3)", "gmm(y, 2, 3)"])
def test_a_function_that_gives_2sls_changes_nothing(instruments):
    data = unbalance(gp.simulate.dynamic(18, 30, delta=1).data, 0.03)
    model = gp.GroupedIV(f"y ~ x1 + x2 + [lag(y) ~ {instruments}]", data, **KEYS, time_effects=True)
    usual, own = model.fit(3), model.fit(3, weight_matrix=lambda z: np.linalg.inv(z.T @ z))
    assert own.groups.equals(usual.groups)
    assert own.classify(data).equals(usual.classify(data))
    assert_allclose(own.entity_params, usual.entity_params, rtol=1e-6)
    statistics = [results.selective_test(1, 2).statistic for results in (usual, own)]
    assert statistics[1] == pytest.approx(statistics[0], rel=0.05)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("optimal", "'2sls', 'identity'"),
        (np.eye(3), r"4 by 4 matrix for the instruments x1, x2, lag\(y, 2\)"),
        (np.ones((4, 4)) - 2 * np.eye(4), "positive definite"),
        (np.triu(OMEGA), "symmetric"),
        (pd.DataFrame(OMEGA, list("abcd"), list("abcd")), "other labels"),
        (lambda z: None, "a function that returns one"),
    ],
)
def test_bad_matrices(given, message):
    with pytest.raises(OptionError, match=message):
        gp.GroupedIV(SAMPLE.formula, SAMPLE.data, **KEYS).fit(2, weight_matrix=given)
