"""The variances behind grouping and selective tests, against the known truth of a simulation."""

import awkward
import numpy as np
import pytest
from scipy.signal import lfilter
from support import KEYS, replicate, unbalance

import grouppanel as gp
from grouppanel import tuning
from grouppanel.estimates import first_stage


@pytest.fixture(autouse=True)
def unbounded(monkeypatch):
    """The slopes are equal, so their scatter would correct any error that is too large."""
    monkeypatch.setattr(first_stage, "within_scatter", lambda estimates: estimates)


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


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("kind", ["walks", "smooth", "half persistent", "crisis"])
def test_persistence_and_crises(kind, gaps):
    data = unbalance(awkward.frame(kind, n=1000), gaps)
    results, errors = standardised_errors(data, formula="y ~ x")
    noisy = results.entity_bse["x"] > results.entity_bse["x"].median()
    np.testing.assert_allclose(errors.groupby(noisy).std(), 1, atol=0.15)


@pytest.mark.parametrize("kind", ["plain", "walks", "smooth", "half persistent", "crisis"])
def test_the_medians_errors_are_not_too_small(kind):
    _, errors = standardised_errors(awkward.frame(kind, n=400), 1, gp.GroupedQuantReg, "y ~ x")
    assert 0.5 < errors["x"].std() < 1.15  # they are generous where errors are very smooth


@pytest.mark.parametrize("formula", ["y ~ lag(y)", "y ~ before", "diff(y) ~ lag(y)"])
def test_a_lagged_outcome_is_not_taken_for_persistence(formula):
    data = awkward.frame("plain", n=200, periods=80)
    data["y"] = data.groupby("entity")["x"].transform(lambda e: lfilter([1], [1, -0.6], e))
    data["before"] = data.groupby("entity")["y"].shift()
    results = gp.GroupedOLS(formula, data, **KEYS).fit(1)
    np.testing.assert_allclose(results.entity_bse.mean(), results.entity_params.std(), rtol=0.15)


@pytest.mark.parametrize(("length", "gaps"), [(4, 0), (4, 0.2), (12, 0)])
def test_seasonal_patterns_of_each_entitys_own(length, gaps):
    data = awkward.frame("plain", n=300, periods=48)
    patterns = np.random.default_rng(2).normal(size=(2, 300, length))
    x, e = patterns[:, data["entity"], data["time"] % length]
    data = unbalance(data.assign(x=data["x"] + x, y=data["y"] + x + e), gaps)
    assert 0.8 < standardised_errors(data, formula="y ~ x")[1]["x"].std() < 1.1


def test_one_entitys_outlier_makes_no_crisis():
    data = awkward.frame("plain", n=60)
    calm = standardised_errors(data, formula="y ~ x")[0].entity_bse
    data.loc[5, "y"] += 40
    after = standardised_errors(data, formula="y ~ x")[0].entity_bse
    assert after["x"][0] > 3 * calm["x"][0]
    np.testing.assert_allclose((after / calm).median(), 1, atol=0.15)
    leverage = data[data["time"] == 5].set_index("entity")["x"].abs()
    assert abs(np.corrcoef(leverage[1:], (after / calm)["x"][1:])[0, 1]) < 0.4


def test_separated_entities_make_no_dependence_in_a_logit():
    def largest_change(seed):
        sample = gp.simulate.logit(60, 30, seed=seed)
        fit = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(1)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tuning, "EVIDENCE_OF_DEPENDENCE", np.inf)
            white = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(1).entity_bse
        return (fit.entity_bse / white).max(axis=None)

    assert np.mean(replicate(largest_change, 12) > 1.6) < 0.2
