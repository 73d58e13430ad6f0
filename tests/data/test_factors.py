"""Common correlated effects, against R's plm and against regressions on explicit means."""

import pickle

import awkward
import numpy as np
import pandas as pd
import pytest
from cases import models_with
from support import KEYS, assert_same_fit, unbalance

import grouppanel as gp
from grouppanel.exceptions import DataWarning, IdentificationError, OptionError


def test_munnell_against_plm():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    model = gp.GroupedOLS(
        formula, gp.datasets.munnell(), entity="state", time="year", factors="cce"
    )
    pooled = model.fit(1, cov_type="nonparametric")
    mean = pooled.heterogeneity().mean_group
    expected = [  # plm 2.6.2, pcce with model = "p" and "mg"
        [0.043237, 0.036392, 0.820963, -0.002093],
        [0.104113, 0.036843, 0.139020, 0.001497],
        [0.089985, 0.033578, 0.625866, -0.003118],
        [0.117604, 0.042336, 0.107172, 0.001439],
    ]
    found = [pooled.params, pooled.bse, mean.params, mean.bse]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("model_class", [gp.GroupedOLS, gp.GroupedQuantReg])
def test_it_is_a_regression_on_the_means_and_their_lags(model_class):
    data = unbalance(awkward.frame("one factor", gap=2), 0.1)
    dummies = pd.get_dummies(data[["time", "entity"]].astype("category"), dtype=float)
    effects = np.linalg.lstsq(dummies, data[["y", "x"]], rcond=None)[0]
    means = pd.DataFrame(effects[:24], columns=["y", "x"])
    means = means.join(means.shift(), rsuffix="1").add_prefix("m")
    by_hand = model_class(
        "y ~ x + my + mx + my1 + mx1", data.join(means, on="time"), **KEYS, individual=list(means)
    )
    results = model_class("y ~ x", data, **KEYS, factors="cce", factor_lags=1).fit(2)
    assert_same_fit(results, by_hand.fit(2), rtol=1e-5)
    assert list(results.individual_params)[1:3] == ["mean(y)", "mean(x)"]
    assert "CCE, 1 lag" in str(results.summary()) and "factor_lags" in str(results.summary())


@pytest.mark.parametrize("time_effects", [False, True])
def test_it_removes_the_bias_of_a_factor(time_effects):
    def errors(**options):
        model = awkward.model("one factor", n=100, periods=40, time_effects=time_effects, **options)
        return (model.fit(1).entity_params["x"] - 1).std()

    assert errors(factors="cce") < 0.2 < 0.35 < errors()


def test_entity_levels_do_not_matter_when_rows_are_missing():
    data = unbalance(awkward.frame("one factor"), 0.1)
    moved = data.assign(y=data["y"] + 20 * data["entity"], x=data["x"] - 9 * (data["entity"] % 3))
    assert_same_fit(
        *(gp.GroupedOLS("y ~ x", d, **KEYS, factors="cce").fit(1) for d in (data, moved))
    )


def test_a_lagged_outcome_brings_lags_of_the_means():
    data = awkward.frame("one factor", periods=30)
    dynamic, static = (
        gp.GroupedOLS(formula, data, **KEYS, factors="cce").fit(1)
        for formula in ("y ~ lag(y) + x", "y ~ lag(x) + x")
    )
    assert (dynamic.nobs, static.nobs) == (30 * (29 - 3), 30 * 29)
    assert dynamic.individual_params.notna().all(axis=None)  # no mean repeats another


@models_with(panel=True, linear=True, grouped_time_effects=False)
def test_every_linear_model_fits_tests_and_predicts(case):
    common = case.name in ("midas", "okun")  # their weekly series is the same for all entities
    model = case.model(factors="cce", individual=["midas(m)"] if common else None)
    results = case.estimate(model)
    assert "mean(x1)" in results.individual_params
    assert 0 <= results.selective_test(1, 2, "x1").pvalue <= 1
    predicted = pickle.loads(pickle.dumps(results)).predict(case.data)
    np.testing.assert_allclose(
        predicted[results.fittedvalues.index], results.fittedvalues, atol=1e-7
    )


def test_a_new_period_has_no_means():
    data = awkward.frame("one factor")
    results = gp.GroupedOLS("y ~ x", data[data["time"] < 23], **KEYS, factors="cce").fit(1)
    rows = data[data["entity"] == 3].drop(columns="y")
    with pytest.warns(DataWarning, match="1 with a period without means"):
        predicted = results.predict(rows)
    np.testing.assert_allclose(predicted[:-1], results.fittedvalues[rows.index[:-1]])
    assert np.isnan(predicted.iloc[-1])


@pytest.mark.parametrize(
    ("design", "options", "error", "message"),
    [
        ({}, {"factors": "pca"}, OptionError, "not one of 'cce'"),
        ({}, {"factors": None, "factor_lags": 1}, OptionError, "needs factors"),
        ({}, {"factor_lags": -1}, OptionError, "whole number"),
        ({}, {"factor_lags": 99}, OptionError, "too many for 24 periods"),
        ({}, {"time_effects": "grouped"}, OptionError, "Remove one"),
        ({"n": 2}, {}, IdentificationError, "at least 3"),
        ({"periods": 3}, {}, IdentificationError, "none has more periods"),
    ],
)
def test_what_cannot_work_is_refused(design, options, error, message):
    with pytest.raises(error, match=message):
        awkward.model("plain", **design, **{"factors": "cce", **options})


def test_a_logit_and_an_aggregate_regressor_are_refused():
    data = awkward.frame("plain")
    with pytest.raises(OptionError, match="linear models"):
        gp.GroupedLogit("I(y > 0) ~ x", data, **KEYS, factors="cce")
    with pytest.raises(IdentificationError, match="time: absorbed .* individual="):
        gp.GroupedOLS("y ~ x + time", data, **KEYS, factors="cce")
