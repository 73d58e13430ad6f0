"""The delta method and f_test, against derivatives by hand and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import KEYS, interacted

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, IdentificationWarning, OptionError

SAMPLE = gp.simulate.linear(45, 20, slopes=[[0.5, 0.4], [1.3, 0.4]])


def model(data=SAMPLE.data):
    return gp.GroupedOLS(SAMPLE.formula, data, common=["x2"], **KEYS)


@pytest.fixture(scope="module")
def fit():
    return model().fit(2)


def long_run(b):
    return b["x1"] / (1 - b["x2"])


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_ratio_has_the_errors_of_its_derivatives(fit, adjusted):
    results = fit.adjusted() if adjusted else fit
    first, second, common = results.params
    jacobian = np.array([[1 - common, 0, first], [0, 1 - common, second]]) / (1 - common) ** 2
    found = results.nonlinear(long_run, by_group=True)
    assert list(found.params.index) == ["value[G1]", "value[G2]"]
    np.testing.assert_allclose(found.params, np.array([first, second]) / (1 - common))
    cov = jacobian @ results.cov_params().to_numpy() @ jacobian.T
    np.testing.assert_allclose(found.cov_params(), cov, rtol=1e-8)
    limits = stats.t.interval(0.9, 44, found.params, np.sqrt(np.diag(cov)))
    np.testing.assert_allclose(found.conf_int(0.1).T, limits)
    one = results.nonlinear(lambda b: b["x1[G2]"] / (1 - b["x2"]))
    assert one.bse.item() == pytest.approx(found.bse["value[G2]"])
    assert ("allowing for the grouping" in repr(one)) == adjusted


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    results = model(SAMPLE.data.assign(x1=SAMPLE.data["x1"] * unit)).fit(groups=SAMPLE.groups)
    found = results.nonlinear(lambda b: {"log": np.log(b["x1[G1]"])})
    assert found.bse["log"] == pytest.approx(1 / results.tvalues["x1[G1]"], rel=1e-8)


def test_linear_functions_and_f_test_are_statsmodels():
    data, results = SAMPLE.data, model().fit(groups=SAMPLE.groups, cov_type="nonrobust")
    x = interacted(data, results.groups, ["x1"], ["x2"])
    ols = sm.OLS(data["y"], x.join(pd.get_dummies(data["entity"], dtype=float))).fit()
    matrix = np.array([[1, 0, -1], [1, -1, 2]])
    wide = np.pad(matrix, ((0, 0), (0, 45)))
    found, expected = results.nonlinear(lambda b: matrix @ b), ols.t_test(wide)
    np.testing.assert_allclose(found.bse, expected.sd)
    np.testing.assert_allclose(found.pvalues, expected.pvalue, rtol=1e-6)
    ours, theirs = results.f_test(matrix), ols.f_test(wide)
    assert (ours.fvalue, ours.pvalue) == pytest.approx((theirs.fvalue, theirs.pvalue))


def test_only_what_uses_an_undetermined_coefficient_is_lost():
    flat = SAMPLE.data["x2"].where(SAMPLE.data["entity"].map(SAMPLE.groups) == 1, 0.0)
    with pytest.warns(IdentificationWarning):
        results = gp.GroupedOLS(SAMPLE.formula, SAMPLE.data.assign(x2=flat), **KEYS).fit(
            groups=SAMPLE.groups
        )
    with pytest.warns(IdentificationWarning, match=r"value\[G2\]: no standard error"):
        found = results.nonlinear(long_run, by_group=True)
    assert found.bse.isna().tolist() == found.params.isna().tolist() == [False, True]


def test_bad_functions(fit):
    edge = fit.params["x2"]
    for function, error, message in [
        ("x1 / x2", OptionError, "lambda b"),
        (long_run, OptionError, "by_group=True"),
        (lambda b: b["x1[g1]"], OptionError, r"Did you mean 'x1\[G1\]'"),
        (lambda b: None, OptionError, "must return a number"),
        (lambda b: np.outer(b, b), OptionError, "must return a number"),
        (lambda b: np.log(-b["x2"]), IdentificationError, "not finite"),
        (lambda b: abs(b["x2"] - edge), IdentificationError, "not smooth"),
    ]:
        with pytest.raises(error, match=message):
            fit.nonlinear(function)
