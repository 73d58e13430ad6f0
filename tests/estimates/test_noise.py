"""The variances behind grouping and selective tests, against the known truth of a simulation."""

import numpy as np
import pytest
from support import KEYS, unbalance

import grouppanel as gp


def standardised_errors(data, truth=1, model=gp.GroupedOLS, formula="y ~ x1 + x2"):
    results = model(formula, data, **KEYS).fit(1)
    return results, (results.entity_params - truth) / results.entity_bse


@pytest.mark.parametrize("rho", [-0.4, 0, 0.6])
def test_autocorrelation_is_estimated_without_the_short_panel_bias(rho):
    data = unbalance(gp.simulate.linear(2000, 15, delta=0, autocorrelation=rho).data, 0.1)
    results, errors = standardised_errors(data)
    assert results._estimates.autocorrelation == pytest.approx(rho, abs=0.04)
    np.testing.assert_allclose(errors.std(), 1, atol=0.07)


def test_variances_that_differ_by_entity():
    data = gp.simulate.linear(2000, 15, delta=0, unequal_variances=True).data
    results, errors = standardised_errors(data)
    noisy = results.entity_bse["x1"] > results.entity_bse["x1"].median()
    np.testing.assert_allclose(errors.groupby(noisy).std(), 1, atol=0.12)


def test_a_variance_that_grows_with_one_regressor():
    data = gp.simulate.linear(1000, 40, delta=0).data
    data["y"] = (
        data["x1"] + data["x2"] + data["x1"] * np.random.default_rng(1).normal(size=len(data))
    )
    np.testing.assert_allclose(standardised_errors(data)[1].std(), 1, atol=0.1)


def test_differenced_errors():
    sample = gp.simulate.dynamic(500, 150, delta=0, kappa=0)
    _, errors = standardised_errors(sample.data, sample.params.loc[1], gp.GroupedIV, sample.formula)
    np.testing.assert_allclose(errors.std(), 1, atol=0.15)
