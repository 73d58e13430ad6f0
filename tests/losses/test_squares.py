"""Least squares with known groups, against linearmodels and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import DroppedEntityWarning, IdentificationWarning

SAMPLE = gp.simulate.linear(30, 12, n_regressors=4, autocorrelation=0.3)
DATA = unbalance(SAMPLE.data).assign(w=lambda d: np.exp(np.sin(d.index)))
FORMULA = "y ~ x1 + x2 + x3"


def fit(data=DATA, cov_type="cluster", cov_kwds=None, **options):
    model = gp.GroupedOLS(FORMULA, data, **KEYS, **{"common": ["x3"], **options})
    return model.fit(groups=SAMPLE.groups, cov_type=cov_type, cov_kwds=cov_kwds)


def panel_ols(results, weights=None, **effects):
    index = pd.MultiIndex.from_frame(DATA[["entity", "time"]])
    design = interacted(DATA, results.groups, ["x1", "x2"], ["x3", "Intercept"]).set_axis(index)
    weights = None if weights is None else DATA[weights].set_axis(index)
    return PanelOLS(
        DATA["y"].set_axis(index), design, weights=weights, entity_effects=True, **effects
    )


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


@pytest.mark.parametrize("weights", [None, "w"])
def test_clustered_errors_have_statas_factors(weights):
    results = fit(weights=weights)
    reference = panel_ols(results, weights).fit(
        cov_type="clustered", cluster_entity=True, group_debias=True
    )
    np.testing.assert_allclose(results.bse, reference.std_errors[results.params.index], rtol=1e-8)
    assert results.df_inference == 29


def dummies(data, *columns):
    return pd.concat(
        [pd.get_dummies(data[c], prefix=c, drop_first=j > 0) for j, c in enumerate(columns)], axis=1
    ).astype(float)


def test_hac_against_statsmodels():
    data = SAMPLE.data
    results = fit(data, "HAC", {"maxlags": 2})
    design = interacted(data, results.groups, ["x1", "x2"], ["x3"]).join(dummies(data, "entity"))
    options = {"groups": data["entity"].to_numpy(), "maxlags": 2, "use_correction": "hac"}
    reference = sm.OLS(data["y"], design).fit(cov_type="hac-panel", cov_kwds=options)
    np.testing.assert_allclose(results.bse, reference.bse[results.params.index], rtol=1e-8)
    assert results.llf == pytest.approx(reference.llf)
    assert results.rsquared == pytest.approx(reference.rsquared)
    assert results.rsquared_adj == pytest.approx(reference.rsquared_adj)


def test_hac_weighs_pairs_by_their_distance_in_time():
    results = fit(DATA, "HAC", {"maxlags": 2})
    design = interacted(DATA, results.groups, ["x1", "x2"], ["x3"]).join(dummies(DATA, "entity"))
    influence = np.linalg.pinv(design.to_numpy())[:7] * results.resid.to_numpy()
    time, entity = DATA["time"].to_numpy(), DATA["entity"].to_numpy()
    kernel = (1 - abs(time[:, None] - time) / 3).clip(0) * (entity[:, None] == entity)
    expected = influence @ kernel @ influence.T * results.nobs / results.df_resid
    np.testing.assert_allclose(results.cov_params(), expected, atol=1e-12)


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


def test_small_groups_fall_back_to_hac():
    groups = pd.Series(np.repeat(["one", "four", "many"], [1, 4, 25]), SAMPLE.groups.index)
    results = gp.GroupedOLS("y ~ x1", DATA, **KEYS).fit(groups=groups)
    labels = results.group_labels
    pd.testing.assert_series_equal(
        results.groups.map(labels), groups, check_names=False, check_index_type=False
    )
    same = np.isclose(results.bse, results.get_robustcov_results("HAC").bse)
    assert list(same) == list(labels != "many")
    assert "(one): 1 entity, HAC errors" in str(results.summary())


def test_a_policy_that_changes_in_few_entities_has_few_clusters():
    data = DATA.assign(law=(DATA["entity"] <= 2) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS).fit(1)
    np.testing.assert_allclose(results.bse, results.get_robustcov_results("HAC").bse)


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


def test_bootstrap_agrees_with_clustering_when_groups_are_clear():
    sample = gp.simulate.linear(90, 20, delta=2)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3, n_starts=4)
    ratio = results.get_robustcov_results("bootstrap", {"reps": 150}).bse / results.bse
    assert ratio.between(0.8, 1.2).all()


def test_bootstrap_sees_the_uncertainty_of_the_groups():
    sample = gp.simulate.linear(90, 20, delta=0)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3, n_starts=4)
    ratio = results.get_robustcov_results("bootstrap", {"reps": 60}).bse / results.bse
    assert ratio.mean() > 1.4


def test_a_common_policy_in_one_entity_is_not_one_cluster():
    data = DATA.assign(law=(DATA["entity"] == 1) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS, common=["law"]).fit(groups=SAMPLE.groups)
    hac = results.get_robustcov_results("HAC")
    assert results.bse["law"] == pytest.approx(hac.bse["law"], rel=0.05)


@pytest.mark.parametrize("cov_type", ["cluster", "robust", "bootstrap"])
def test_a_standard_error_of_zero_is_replaced_and_reported(cov_type):
    data = SAMPLE.data.query("entity > 1 or time <= 2")
    model = gp.GroupedOLS("y ~ x1", data, **KEYS)
    with pytest.warns(IdentificationWarning, match="would be zero"):
        results = model.fit(groups={e: e == 1 for e in range(1, 31)}, cov_type=cov_type)
    name = f"x1[G{results.groups[1]}]"
    assert results.bse[name] == pytest.approx(results.get_robustcov_results("nonrobust").bse[name])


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
