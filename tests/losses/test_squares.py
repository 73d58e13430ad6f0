"""Least squares with known groups, against linearmodels and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_panel import DATA, FORMULA, SAMPLE, dummies, fit, panel_ols
from support import KEYS, interacted

import grouppanel as gp
from grouppanel.exceptions import DroppedEntityWarning, IdentificationWarning


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "theirs"),
    [
        ("nonrobust", None, {"cov_type": "unadjusted"}),
        ("robust", None, {"cov_type": "robust"}),
        ("driscoll-kraay", {"maxlags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
    ],
)
def test_against_panel_ols(weights, time_effects, cov_type, cov_kwds, theirs):
    results = fit(DATA, cov_type, cov_kwds, weights=weights, time_effects=time_effects)
    reference = panel_ols(results, weights, time_effects=time_effects).fit(**theirs)
    names = results.params.index
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-8)
    np.testing.assert_allclose(
        results.cov_params(), reference.cov.loc[names, names], rtol=1e-6, atol=1e-12
    )
    np.testing.assert_allclose(results.resid, reference.idiosyncratic.iloc[:, 0], atol=1e-8)
    assert results.df_resid == reference.df_resid
    assert results.rsquared_within == pytest.approx(reference.rsquared)


def test_individual_terms_and_effects():
    results = fit(common=None, individual=["x3"], time_effects=True)
    own = dummies(DATA, "entity").mul(DATA["x3"], axis=0).add_prefix("x3_")
    design = interacted(DATA, results.groups, ["x1", "x2"]).join(
        [dummies(DATA, "entity", "time"), own]
    )
    reference = sm.OLS(DATA["y"], design).fit().params
    np.testing.assert_allclose(results.params, reference[results.params.index])
    np.testing.assert_allclose(results.entity_effects, reference.filter(regex="^entity"))
    np.testing.assert_allclose(results.individual_params["x3"], reference.filter(regex="^x3"))
    np.testing.assert_allclose(results.time_effects, [0, *reference.filter(regex="^time")])


@pytest.mark.parametrize(
    ("formula", "intercept", "grouped", "common"),
    [
        ("y ~ x1", "grouped", ["Intercept", "x1"], []),
        ("y ~ x1", "common", ["x1"], ["Intercept"]),
        ("y ~ x1 - 1", "individual", ["x1"], []),
    ],
)
def test_intercept_options(formula, intercept, grouped, common):
    results = gp.GroupedOLS(formula, DATA, **KEYS, intercept=intercept).fit(groups=SAMPLE.groups)
    reference = sm.OLS(DATA["y"], interacted(DATA, results.groups, grouped, common))
    reference = reference.fit(cov_type="cluster", cov_kwds={"groups": DATA["entity"]}, use_t=True)
    pd.testing.assert_series_equal(results.params, reference.params)
    np.testing.assert_allclose(results.pvalues, reference.pvalues, rtol=1e-6)


def test_linearmodels_spelling_of_effects():
    spelt = gp.GroupedOLS(
        FORMULA + " - 1 + EntityEffects + TimeEffects", DATA, **KEYS, common=["x3"]
    )
    pd.testing.assert_series_equal(
        spelt.fit(groups=SAMPLE.groups).params, fit(time_effects=True).params
    )


def test_entity_estimates_are_separate_regressions():
    results = fit(common=None)
    for entity, rows in DATA.groupby("entity"):
        expected = sm.OLS(rows["y"], sm.add_constant(rows[["x1", "x2", "x3"]])).fit().params
        np.testing.assert_allclose(results.entity_params.loc[entity], expected.iloc[1:])


def test_a_grouped_polynomial_in_years_is_accurate():
    data = DATA.assign(year=DATA["time"] + 2000)
    raw, tame = (
        gp.GroupedOLS(f"y ~ I({t}**2) + {t} + x1", data, **KEYS, intercept="grouped").fit(3)
        for t in ("year", "time")
    )
    assert gp.metrics.accuracy(raw.groups, tame.groups) == 1
    np.testing.assert_allclose(raw.fittedvalues, tame.fittedvalues, atol=1e-6)
    np.testing.assert_allclose(
        *(sorted(fit.bse.filter(like="**")) for fit in (raw, tame)), rtol=1e-6
    )


def test_a_term_that_one_group_cannot_determine():
    data = DATA.assign(law=(DATA["entity"] <= 20) & (DATA["time"] > 6))
    with pytest.warns(IdentificationWarning, match="No estimate for law"):
        results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS).fit(groups=SAMPLE.groups)
    name = f"law[G{results.groups[30]}]"
    assert list(results.params.index[results.params.isna()]) == [name]
    assert results.bse.drop(name).gt(0).all()
    last = data[data["entity"] == 30].iloc[:2].assign(law=[False, True])
    with pytest.warns(UserWarning, match="did not determine"):
        assert list(results.predict(last).isna()) == [False, True]


def test_entities_that_never_switch_still_inform_the_time_effects():
    data = DATA.assign(law=DATA["time"] > DATA["entity"] / 2 + 2)
    with pytest.warns(DroppedEntityWarning, match="its rows stay in the fit"):
        results = gp.GroupedOLS("y ~ law", data, **KEYS, time_effects=True).fit(2)
    assert results.nobs == len(data)
    assert 30 in results.dropped.index and 30 not in results.groups.index
    groups = results.groups.reindex(SAMPLE.groups.index, fill_value=1)
    design = interacted(data, groups, ["law"]).join(dummies(data, "entity", "time"))
    np.testing.assert_allclose(results.params, sm.OLS(data["y"], design).fit().params.iloc[:2])


def test_an_undetermined_coefficient_reaches_neither_effects_nor_classify():
    data = DATA.assign(law=(DATA["entity"] > 20) | (DATA["time"] > 6))
    with pytest.warns(IdentificationWarning):
        results = gp.GroupedOLS("y ~ x1 + x2 + x3 + x4 + law", data, **KEYS).fit(
            groups=SAMPLE.groups
        )
    assert list(results.entity_effects.isna()) == [False] * 20 + [True] * 10
    switching = data.assign(law=data["time"] > 6, y=data["y"] + 9 * (data["time"] > 6))
    with pytest.warns(DroppedEntityWarning):
        assert results.classify(switching).isna().all()


def test_r_squared_without_a_constant_is_uncentred():
    data = DATA.assign(y=DATA["y"] + 5)
    results, reference = (
        gp.GroupedOLS("y ~ x1 - 1", data, **KEYS).fit(1),
        sm.OLS(data["y"], data["x1"]).fit(),
    )
    assert (results.rsquared, results.rsquared_adj) == pytest.approx(
        (reference.rsquared, reference.rsquared_adj)
    )


def test_entity_estimates_use_the_fitted_time_effects():
    states = gp.datasets.munnell()
    changes = states.groupby("state")[["unemp", "gsp"]].transform(lambda s: s.diff())
    data = states.assign(y=changes["unemp"], x=changes["gsp"] / (states["gsp"] - changes["gsp"]))
    data = data.dropna()
    results = gp.GroupedOLS("y ~ x", data, entity="state", time="year", time_effects=True).fit(2)
    # With those effects, a group's slope is its members' weighted mean.
    weights = data.groupby("state")["x"].var()
    sums = (results.entity_params["x"] * weights).groupby(results.groups).sum()
    np.testing.assert_allclose(sums / weights.groupby(results.groups).sum(), results.params)
