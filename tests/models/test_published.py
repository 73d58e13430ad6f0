"""group_estimates and entity_estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import KEYS, assert_same_fit

import grouppanel as gp
from grouppanel.exceptions import DataError, DroppedEntityWarning, OptionError

RNG = np.random.default_rng(0)
NAMES = pd.Index([f"e{j:02}" for j in range(30)], name="study")
SE = pd.DataFrame(RNG.uniform(0.1, 0.3, (30, 2)), NAMES, ["a", "b"])
PARAMS = SE * RNG.normal(size=(30, 2)) + np.repeat([[0, 1], [2, 1]], 15, axis=0)
COV = SE.to_numpy()[:, :, None] * SE.to_numpy()[:, None, :] * [[1, 0.6], [0.6, 1]]


def test_group_means_are_generalised_least_squares():
    results = gp.group_estimates(PARAMS, cov=COV, n_groups=2, cov_type="nonrobust")
    assert list(results.groups) == [1] * 15 + [2] * 15
    precision = np.linalg.inv(COV[15:])
    cov = np.linalg.inv(precision.sum(axis=0))
    mean = cov @ np.einsum("nij,nj->i", precision, PARAMS.iloc[15:])
    np.testing.assert_allclose(results.group_params.loc[2], mean)
    np.testing.assert_allclose(results.cov_params().iloc[2:, 2:], cov)
    np.testing.assert_allclose(results.entity_params, PARAMS)
    np.testing.assert_allclose(results.entity_bse, SE)
    np.testing.assert_allclose((results.resid + results.fittedvalues).unstack(), PARAMS)


def test_default_errors_come_from_the_scatter():
    results = gp.group_estimates(PARAMS["a"], se=SE["a"])
    reference = sm.WLS(
        PARAMS["a"], pd.get_dummies(results.groups).astype(float), SE["a"] ** -2
    ).fit(cov_type="HC0")
    floor = results.get_robustcov_results("nonrobust").bse.to_numpy()
    np.testing.assert_allclose(results.bse, np.maximum(reference.bse * np.sqrt(30 / 29), floor))
    doubled = gp.group_estimates(PARAMS["a"], se=SE["a"] / 2, n_groups=2)
    np.testing.assert_allclose(doubled.bse, reference.bse * np.sqrt(30 / 29))
    boot = pickle.loads(pickle.dumps(results)).get_robustcov_results("bootstrap", {"reps": 100})
    assert (boot.bse / doubled.bse).between(0.7, 1.3).all()


def test_a_group_of_one_keeps_its_published_error():
    results = gp.group_estimates([0, 0.1, 0.2, 0, 0.1, 9], se=[0.1] * 5 + [0.4], n_groups=2)
    assert results.bse.iloc[1] == pytest.approx(0.4)


def test_every_way_of_giving_the_precision():
    expected = gp.group_estimates(PARAMS, cov=COV)
    frames = {
        name: pd.DataFrame(c, ["a", "b"], ["a", "b"]).iloc[::-1, ::-1]
        for name, c in zip(NAMES, COV, strict=True)
    }
    for cov in (frames, pd.concat(frames)):
        assert_same_fit(gp.group_estimates(PARAMS.iloc[::-1], cov=cov), expected)
    expected = gp.group_estimates(PARAMS, se=SE)
    for se in (SE.iloc[::-1, ::-1], SE.add_prefix("se_"), SE.to_numpy()):
        assert_same_fit(gp.group_estimates(PARAMS, se=se), expected)
    rescaled = gp.group_estimates(PARAMS * [1e9, 1e-7], se=SE * [1e9, 1e-7])
    np.testing.assert_allclose(rescaled.tvalues, expected.tvalues)


def test_missing_estimates():
    params = PARAMS.copy()
    params.iloc[0], params.iloc[29, 1] = np.nan, np.nan
    with pytest.warns(DroppedEntityWarning, match="e00"):
        results = gp.group_estimates(params, se=SE)
    assert list(results.dropped.index) == ["e00"] and results.groups["e29"] == 2
    expected = np.average(params["b"].iloc[15:29], weights=SE["b"].iloc[15:29] ** -2)
    assert results.params["b[G2]"] == pytest.approx(expected)


def test_known_groups_and_other_methods():
    labels = pd.Series(["z"] * 15 + ["a"] * 15, NAMES)
    known = gp.group_estimates(PARAMS, se=SE, groups=labels)
    assert list(known.group_labels) == ["z", "a"]
    spectral = gp.group_estimates(PARAMS, se=SE, nobs=50, method="spectral", criterion="eigengap")
    assert_same_fit(spectral, known)
    assert spectral.selective_test(1, 2).pvalue < 1e-6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, OptionError, "se= or cov="),
        ({"se": SE, "cov": COV}, OptionError, "not both"),
        ({"se": SE * 0}, DataError, "must be positive"),
        ({"se": SE.iloc[1:]}, DataError, "lacks e00"),
        ({"se": SE["a"]}, DataError, "shape"),
        ({"cov": COV * [[1, 3], [3, 1]]}, DataError, "positive definite"),
        ({"se": SE, "criterion": "eigengap"}, OptionError, "nobs="),
        ({"se": SE, "criterion": "ic"}, OptionError, "raw data"),
        ({"se": SE, "cov_type": "HAC"}, OptionError, "not one of"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        gp.group_estimates(PARAMS, **options)


@pytest.mark.parametrize(
    ("name", "model_class"),
    [("ols", gp.GroupedOLS), ("logit", gp.GroupedLogit), ("quantile", gp.GroupedQuantReg)],
)
def test_estimates_from_parts_concatenate(name, model_class):
    sample = (
        gp.simulate.logit(30, 60, slopes=[[-1, 1], [1, 1]])
        if name == "logit"
        else gp.simulate.linear(30, 41, delta=1)
    )
    data, n_groups = sample.data, len(sample.params)
    parts = [
        gp.entity_estimates(sample.formula, rows, **KEYS, model=name)
        for _, rows in data.groupby(data["entity"] % 2)
    ]
    table = pd.concat(parts)
    whole = model_class(sample.formula, data, **KEYS).fit(n_groups)
    np.testing.assert_allclose(table[["x1", "x2"]].sort_index(), whole.entity_params, atol=1e-6)
    assert (
        gp.metrics.accuracy(gp.group_estimates(table, n_groups=n_groups).groups, whole.groups) == 1
    )
