"""The logit, against statsmodels and a general-purpose optimiser."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit
from support import KEYS, assert_same_fit, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, SeparationWarning
from grouppanel.losses.glm import solver as logit_solver

SAMPLE = gp.simulate.logit(18, 40, slopes=[[-0.8, 1], [0, 1], [0.8, 1]], seed=2)
DATA = unbalance(SAMPLE.data).assign(
    w=lambda d: np.exp(np.sin(d.index)), d=lambda d: 1.0 * (d.index % 3 == 0)
)


def with_dummies(results, terms=("x1",), common=("x2",), data=DATA):
    design = interacted(data, results.groups, terms, common)
    return design.join(pd.get_dummies(data["entity"], prefix="entity").astype(float))


def firth(design, y):
    design = np.asarray(design, dtype=float)

    def objective(params):
        p = expit(design @ params)
        information = design.T @ (design * (p * (1 - p))[:, None])
        fit = np.logaddexp(0, (1 - 2 * np.asarray(y)) * (design @ params)).sum()
        return fit - np.linalg.slogdet(information)[1] / 2

    return minimize(objective, np.zeros(design.shape[1]), jac="3-point", tol=1e-10).x


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "theirs", "factor"),
    [
        ("nonrobust", None, {}, 1),
        ("robust", None, {"cov_type": "HC0"}, 1),
        ("cluster", None, {"cov_type": "cluster", "cov_kwds": {"use_correction": False}}, 18 / 17),
        (
            "HAC",
            {"maxlags": 2},
            {"cov_type": "hac-panel", "cov_kwds": {"maxlags": 2, "use_correction": False}},
            1,
        ),
        (
            "driscoll-kraay",
            {"maxlags": 2},
            {"cov_type": "hac-groupsum", "cov_kwds": {"maxlags": 2, "use_correction": False}},
            1,
        ),
    ],
)
def test_against_statsmodels_with_dummies(cov_type, cov_kwds, theirs, factor):
    data = SAMPLE.data if cov_kwds else DATA  # statsmodels counts lags in rows, not periods
    model = gp.GroupedLogit("y ~ x1 + x2", data, **KEYS, common=["x2"])
    results = model.fit(groups=SAMPLE.groups, cov_type=cov_type, cov_kwds=cov_kwds)
    if "cov_kwds" in theirs:
        key = (
            {"time": data["time"].to_numpy() - 1}
            if "groupsum" in theirs["cov_type"]
            else {"groups": data["entity"].to_numpy()}
        )
        theirs = {**theirs, "cov_kwds": {**theirs["cov_kwds"], **key}}
    reference = sm.Logit(data["y"], with_dummies(results, data=data)).fit(
        disp=0, tol=1e-12, **theirs
    )
    names = results.params.index
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-8)
    np.testing.assert_allclose(
        results.cov_params(), factor * reference.cov_params().loc[names, names], rtol=1e-6
    )
    np.testing.assert_allclose(results.fittedvalues, reference.predict(), atol=1e-9)
    np.testing.assert_allclose(results.entity_effects, reference.params.iloc[4:], atol=1e-7)
    assert results.llf == pytest.approx(reference.llf)
    assert results.prsquared == pytest.approx(reference.prsquared)


def test_weights_and_time_effects():
    data = DATA.assign(w=DATA["w"] / DATA["w"].mean())
    model = gp.GroupedLogit("y ~ x1 + x2", data, **KEYS, weights="w", time_effects=True)
    results = model.fit(groups=SAMPLE.groups, cov_type="nonrobust")
    design = with_dummies(results, ["x1", "x2"], [])
    design = design.join(pd.get_dummies(data["time"], drop_first=True).astype(float))
    reference = sm.GLM(data["y"], design, sm.families.Binomial(), var_weights=data["w"]).fit(
        tol=1e-13
    )
    np.testing.assert_allclose(results.params, reference.params.iloc[:6], rtol=1e-7)
    np.testing.assert_allclose(results.bse, reference.bse.iloc[:6], rtol=1e-6)


def test_entity_estimates_maximise_the_penalised_likelihood():
    sample = gp.simulate.logit(9, 30)  # two thirds of these entities are nearly separated
    results = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(3)
    assert results.converged
    for entity, rows in sample.data.groupby("entity"):
        expected = firth(sm.add_constant(rows[["x1", "x2"]]), rows["y"])[1:]
        np.testing.assert_allclose(results.entity_params.loc[entity], expected, atol=1e-4)


def test_entity_estimates_with_a_common_term():
    data = DATA[DATA["entity"] <= 5]
    results = gp.GroupedLogit("y ~ x1 + x2", data, **KEYS, common=["x2"]).fit(2)
    effects = pd.get_dummies(data["entity"]).to_numpy(dtype=float)
    design = np.column_stack([effects * data[["x1"]].to_numpy(), effects, data["x2"]])
    np.testing.assert_allclose(results.entity_params["x1"], firth(design, data["y"])[:5], atol=1e-5)


def test_a_separated_group_alone_is_penalised():
    data = DATA.assign(y=DATA["y"].where(DATA["entity"] <= 12, 1 * (DATA["x1"] > 0.5)))
    with pytest.warns(SeparationWarning, match="group 3"):
        results = gp.GroupedLogit("y ~ x1", data, **KEYS).fit(groups=SAMPLE.groups)
    assert results.separated_groups == [3] and results.converged
    assert "Firth" in str(results.summary())
    rows = data[data["entity"] > 12]
    design = np.column_stack([rows["x1"], pd.get_dummies(rows["entity"])])
    assert results.params["x1[G3]"] == pytest.approx(firth(design, rows["y"])[0], rel=1e-3)
    others = gp.GroupedLogit("y ~ x1", data[data["entity"] <= 12], **KEYS).fit(groups=SAMPLE.groups)
    np.testing.assert_allclose(results.params.iloc[:2], others.params, rtol=1e-6)


@pytest.mark.parametrize("period", [1, 5])
def test_a_period_without_events_is_left_out(period):
    def fit(data):
        return gp.GroupedLogit("y ~ x1", data, **KEYS, time_effects=True).fit(groups=SAMPLE.groups)

    with pytest.warns(DataWarning, match=f"periods {period},"):
        results = fit(DATA.assign(y=DATA["y"].where(DATA["time"] != period, 0)))
    assert_same_fit(results, fit(DATA[DATA["time"] != period]))
    assert not results.separated_groups and np.isfinite(results.time_effects).all()


@pytest.mark.parametrize(
    ("recode", "shown"),
    [
        (lambda y: y.astype(bool), "y "),
        (lambda y: y.astype("boolean"), "y "),
        (lambda y: y.map({0: "no", 1: "yes"}), "y = yes"),
        (lambda y: pd.Categorical.from_codes(y, ["peace", "civil war"]), "y = civil war"),
    ],
)
def test_binary_outcomes(recode, shown):
    clean = gp.GroupedLogit("y ~ x1", DATA, **KEYS).fit(3)
    data = DATA.assign(y=recode(DATA["y"]))
    results = gp.GroupedLogit("y ~ x1", data, **KEYS).fit(3)
    assert_same_fit(results, clean)
    assert shown in str(results.summary())
    pd.testing.assert_series_equal(results.classify(data), clean.classify(DATA))


@pytest.mark.parametrize(
    "recode", [lambda y: y + 1, lambda y: y / 2, lambda y: y * 0, lambda y: y.index % 3]
)
def test_other_outcomes_are_refused(recode):
    with pytest.raises(DataError, match="outcome y of a logit"):
        gp.GroupedLogit("y ~ x1", DATA.assign(y=recode(DATA["y"])), **KEYS)


def test_an_iteration_limit_is_reported(monkeypatch):
    monkeypatch.setattr(logit_solver, "MAX_ITERATIONS", 2)
    with pytest.warns(gp.ConvergenceWarning):
        results = gp.GroupedLogit("y ~ x1", DATA, **KEYS).fit(3)
    assert not results.converged
    assert "NOT CONVERGED" in str(results.summary())


@pytest.mark.parametrize("dummy", [False, True])
def test_marginal_effects_against_statsmodels(dummy):
    results = gp.GroupedLogit("y ~ x1 + d", DATA, **KEYS, common=["d"]).fit(1, cov_type="nonrobust")
    reference = sm.Logit(DATA["y"], with_dummies(results, common=["d"])).fit(disp=0, tol=1e-12)
    ours, theirs = results.get_margeff(dummy=dummy), reference.get_margeff(dummy=dummy)
    np.testing.assert_allclose(ours.margeff.loc[1], theirs.margeff[:2], rtol=1e-6)
    np.testing.assert_allclose(ours.margeff_se.loc[1], theirs.margeff_se[:2], rtol=1e-5)


def test_marginal_effects_by_group_are_slopes_of_the_predictions():
    results = gp.GroupedLogit("y ~ x1 + x2", DATA, **KEYS, common=["x2"]).fit(3)
    effects = results.get_margeff()
    for term in ("x1", "x2"):
        slope = (
            results.predict(DATA.assign(**{term: DATA[term] + 1e-6})) - results.fittedvalues
        ) / 1e-6
        expected = slope.groupby(DATA["entity"].map(results.groups)).mean()
        np.testing.assert_allclose(effects.margeff[term], expected, rtol=1e-4)
    assert "dy/dx" in str(effects.summary())
    assert list(effects.summary_frame()["group"]) == [1, 1, 2, 2, 3, 3]
