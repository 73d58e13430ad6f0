"""The Poisson regression, against statsmodels, general optimisers and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize
from support import KEYS, assert_same_fit, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    DroppedEntityWarning,
    OptionError,
    SeparationWarning,
)

SAMPLE = gp.simulate.poisson(18, 20, seed=2)
DATA = unbalance(SAMPLE.data).assign(
    w=lambda d: np.exp(np.sin(d.index)),
    d=lambda d: 1.0 * (d.index % 3 == 0),
    k=lambda d: d.index % 7,
)


def model(data=DATA, formula="y ~ x1 + x2", **options):
    return gp.GroupedPoisson(formula, data, **KEYS, **{"exposure": "exposure", **options})


def known(data=DATA, formula="y ~ x1 + x2", **options):
    return model(data, formula, **options).fit(groups=SAMPLE.groups)


def with_dummies(results, data, factors=()):
    design = interacted(data, results.groups, ["x1"], ["x2"])
    dummies = [pd.get_dummies(data[f], prefix=f, drop_first=True) for f in factors]
    return design.join([pd.get_dummies(data["entity"], prefix="e"), *dummies]).astype(float)


@pytest.mark.parametrize(
    ("options", "factors"), [({}, []), ({"time_effects": True, "absorb": ["k"]}, ["time", "k"])]
)
def test_known_groups_equal_statsmodels(options, factors):
    results = known(common=["x2"], **options)
    theirs = sm.Poisson(DATA["y"], with_dummies(results, DATA, factors), exposure=DATA["exposure"])
    names, by_entity = results.params.index, {"groups": DATA["entity"], "use_correction": False}
    for cov_type, keywords, factor in [
        ("nonrobust", {}, 1),
        ("robust", {"cov_type": "HC0"}, 1),
        ("cluster", {"cov_type": "cluster", "cov_kwds": by_entity}, 18 / 17),
    ]:
        reference = theirs.fit(disp=0, tol=1e-12, **keywords)
        expected = factor * reference.cov_params().loc[names, names]
        ours = results.get_robustcov_results(cov_type)
        np.testing.assert_allclose(ours.cov_params(), expected, rtol=1e-6)
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-8)
    np.testing.assert_allclose(results.predict(DATA), reference.predict(), rtol=1e-8)
    assert results.llf == pytest.approx(reference.llf)
    assert results.llnull == pytest.approx(reference.llnull)
    assert results.prsquared == pytest.approx(reference.prsquared)
    assert results.dispersion == pytest.approx(
        (reference.resid_pearson**2).sum() / results.df_resid
    )
    assert "times the Poisson's" in results.get_robustcov_results("nonrobust").summary().notes[-2]


def test_weights_and_an_outcome_that_is_no_count():
    data = DATA.assign(y=DATA["y"] * np.exp(np.cos(DATA.index)), w=DATA["w"] / DATA["w"].mean())
    results = known(data, common=["x2"], weights="w").get_robustcov_results("nonrobust")
    options = {"exposure": data["exposure"].to_numpy(), "var_weights": data["w"].to_numpy()}
    design = with_dummies(results, data)
    reference = sm.GLM(data["y"], design, sm.families.Poisson(), **options).fit(tol=1e-13)
    np.testing.assert_allclose(results.params, np.asarray(reference.params)[:4], rtol=1e-7)
    np.testing.assert_allclose(results.bse, np.asarray(reference.bse)[:4], rtol=1e-6)
    assert results.deviance == pytest.approx(reference.deviance)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_change_nothing(unit):
    plain = model(common=["x2"]).fit(3)
    scaled = model(
        DATA.assign(y=DATA["y"] * unit, exposure=DATA["exposure"] * 1e6), common=["x2"]
    ).fit(3)
    assert scaled.converged
    assert_same_fit(scaled, plain)
    np.testing.assert_allclose(scaled.entity_bse, plain.entity_bse, rtol=1e-5)
    np.testing.assert_allclose(scaled.adjusted().params, plain.adjusted().params, atol=1e-3)
    assert scaled.homogeneity_test().statistic == pytest.approx(plain.homogeneity_test().statistic)


def test_exposure_reaches_every_result():
    """An exposure of exp(x1) takes one off each slope of x1, and changes nothing else."""
    data = DATA.assign(moved=DATA["exposure"] * np.exp(DATA["x1"]))
    for options in [{"bias_correction": "jackknife"}, {"method": "clusterwise"}]:
        plain, moved = (
            model(data, exposure=name).fit(3, **options) for name in ("exposure", "moved")
        )
        np.testing.assert_allclose(moved.group_params + [1, 0], plain.group_params, atol=1e-7)
    for name in ("entity_params", "shrunk_params"):
        np.testing.assert_allclose(getattr(moved, name) + [1, 0], getattr(plain, name), atol=1e-4)
    adjusted = moved.adjusted().group_params + [1, 0]
    np.testing.assert_allclose(adjusted, plain.adjusted().group_params, atol=1e-3)
    for rows in (None, data):
        ours, theirs = (fit.predict(rows, coefficients="shrunk") for fit in (moved, plain))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    assert moved.classify(data).equals(plain.classify(data))


def test_new_rows_need_their_exposure():
    results, rows = known(formula="y ~ x1 + lag(x2)"), DATA.iloc[[6, 7]].copy()
    expected = results.fittedvalues[rows.index] * [2, np.nan]
    with pytest.warns(DataWarning, match="1 with missing values"):
        predicted = results.predict(rows.assign(exposure=rows["exposure"] * [2, np.nan]))
    np.testing.assert_allclose(predicted, expected)
    for fit in (results, known()):
        with pytest.raises(DataError, match="'exposure'"):
            fit.predict(rows.drop(columns="exposure"))
        with pytest.raises(DataError, match="must be positive"):
            fit.predict(rows.assign(exposure=0))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", -99, "y of a Poisson regression must not be negative.* 1 row, such as -99"),
        ("exposure", 0, "'exposure' must be positive.* 1 row"),
        ("exposure", -1, "'exposure' must be positive.*not its log"),
        ("exposure", np.inf, "exposure is infinite"),
    ],
)
def test_impossible_values(column, value, message):
    data = DATA.copy()
    data.loc[data.index[5], column] = value
    with pytest.raises(DataError, match=message):
        model(data)


def test_other_bad_input():
    with pytest.raises(DataError, match="exposure 'exposur'.*Did you mean"):
        model(exposure="exposur")
    with pytest.raises(DataError, match="must be numbers"):
        model(DATA.assign(exposure="all"))
    with pytest.raises(OptionError, match="for linear models"):
        model(factors="cce")
    holed = DATA.assign(exposure=DATA["exposure"].where(DATA["time"] != 3))
    assert_same_fit(known(holed), known(holed.dropna()))
    with pytest.raises(DataError, match="'exposure' is missing"):
        model(holed, missing="raise")


def test_entities_periods_and_levels_of_zeros_are_left_out():
    zero = (DATA["entity"] == 4) | (DATA["time"] == 1) | (DATA["k"] == 2)
    options = {"time_effects": True, "absorb": ["k"]}
    with pytest.warns((DataWarning, DroppedEntityWarning)) as caught:
        results = known(DATA.assign(y=DATA["y"].mask(zero, 0)), **options)
    said = " ".join(str(warning.message) for warning in caught)
    assert "period (1)" in said and "level of k" in said
    assert results.dropped.to_dict() == {4: "the outcome is always zero"}
    rest = model(DATA[~zero], **options).fit(groups=SAMPLE.groups.drop(4))
    np.testing.assert_allclose(results.params, rest.params, rtol=1e-8)
    np.testing.assert_allclose(results.bse, rest.bse, rtol=1e-8)
    assert results.nobs == rest.nobs and not results.separated_groups


def test_a_separated_group_alone_is_penalised():
    data = DATA.assign(y=DATA["y"].mask((DATA["entity"] > 12) & (DATA["d"] == 1), 0))
    with pytest.warns(SeparationWarning, match="group 3"):
        results = known(data, "y ~ x1 + d")
    assert results.separated_groups == [3] and results.converged
    rows = data[data["entity"] > 12]
    design = np.column_stack([rows[["x1", "d"]], pd.get_dummies(rows["entity"])]).astype(float)

    def penalised(params):
        mean = rows["exposure"].to_numpy() * np.exp(design @ params)
        fit = stats.poisson.logpmf(rows["y"], mean).sum()
        return -fit - np.linalg.slogdet((design.T * mean) @ design)[1] / 2

    expected = minimize(penalised, np.zeros(8), jac="3-point", tol=1e-9).x[:2]
    np.testing.assert_allclose(results.group_params.loc[3], expected, rtol=1e-4)
    others = model(data[data["entity"] <= 12], "y ~ x1 + d").fit(groups=SAMPLE.groups)
    np.testing.assert_allclose(results.params.iloc[:4], others.params, rtol=1e-6)


@pytest.mark.parametrize(("rate", "overdispersion"), [(3, 0), (3, 0.5), (0.3, 1), (500, 0.3)])
def test_entity_errors_match_the_spread_of_the_estimates(rate, overdispersion):
    options = {"slopes": [[0.6, 0.3]], "rate": rate, "overdispersion": overdispersion}
    data = gp.simulate.poisson(400, 30, **options).data
    table = gp.entity_estimates("y ~ x1 + x2", data, **KEYS, model="poisson", exposure="exposure")
    z = ((table["x1"] - 0.6) / np.sqrt(table["cov(x1, x1)"])).dropna()
    assert abs(z.mean()) < 0.2 and 0.85 < z.std() < 1.15  # four standard errors


def test_the_entity_likelihood_of_poisson_counts_is_multinomial():
    data = gp.simulate.poisson(40, 12, overdispersion=0, slopes=[[0.3, 0.3]]).data
    fitted = model(data)
    loss, panel = fitted._loss, fitted._sample.panel
    likelihood = loss.entity_likelihood(panel)

    def multinomial(slope):
        odds = (data["exposure"] * np.exp(slope * data["x1"])).to_numpy().reshape(40, 12)
        y = data["y"].to_numpy().reshape(40, 12)
        return (y * np.log(odds / odds.sum(axis=1, keepdims=True))).sum(axis=1)

    ours = likelihood(0.9 * panel.grouped[0])[0] - likelihood(-0.2 * panel.grouped[0])[0]
    scales = loss._entity_fits(panel).variances.scales
    np.testing.assert_allclose(ours * scales, multinomial(0.9) - multinomial(-0.2), atol=1e-6)


def test_two_periods_leave_no_variances():
    data = gp.simulate.poisson(30, 2, rate=50).data
    results = model(data, "y ~ x1").fit(1)
    assert results.converged and np.isfinite(results.bse).all()
    with pytest.raises(ValueError, match="noise"):
        results.heterogeneity()
