"""Quantile standard errors, against R's quantreg, theory and simulation."""

import numpy as np
import pytest
from scipy import stats
from support import KEYS, unbalance

import grouppanel as gp

FLAT = [[1, 1]]


@pytest.mark.parametrize(
    ("q", "bandwidth", "expected"),
    [
        (0.5, "hsheather", [0.05303461011, 0.009818547141, 0.008982370171, 0.001510599550]),
        (0.3, "bofinger", [0.05528891602, 0.009461896375, 0.00804256361, 0.001666400416]),
    ],
)
def test_pooled_errors_are_those_of_quantreg(q, bandwidth, expected):
    # From quantreg 5.94: summary(rq(formula, q, munnell), se="nid", hs=TRUE or FALSE).
    formula = "np.log(gsp) ~ np.log(pc) + np.log(emp) + unemp"
    model = gp.GroupedQuantReg(
        formula, gp.datasets.munnell(), entity="state", time="year", intercept="grouped"
    )
    results = model.fit(1, q=q, cov_type="robust", cov_kwds={"bandwidth": bandwidth})
    np.testing.assert_allclose(results.bse, expected, rtol=1e-4)


@pytest.mark.parametrize("q", [0.5, 0.75, 0.9])
@pytest.mark.parametrize("periods", [10, 30])
def test_errors_with_entity_effects_match_the_spread_of_many_groups(periods, q):
    """250 known groups with the same slope are 250 replications in one fit."""
    data = gp.simulate.quantile_intercepts(250 * 8, periods).data
    data["group"] = data["entity"] % 250
    results = gp.GroupedQuantReg("y ~ x", data, **KEYS).fit(q=q, groups="group")
    spread = np.sqrt(np.mean((results.params - 1) ** 2))
    assert 0.8 < np.sqrt(np.mean(results.bse**2)) / spread < 1.25


@pytest.mark.parametrize("q", [0.5, 0.9])
@pytest.mark.parametrize("density", ["nid", "kernel"])
@pytest.mark.parametrize("cov_type", ["cluster", "robust", "nonrobust", "HAC", "driscoll-kraay"])
def test_every_covariance_is_near_the_asymptotic_one(cov_type, density, q):
    data = gp.simulate.quantile_intercepts(120, 75).data
    model = gp.GroupedQuantReg("y ~ x", data, common=["x"], **KEYS)
    results = model.fit(q=q, cov_type=cov_type, cov_kwds={"density": density})
    theory = np.sqrt(q * (1 - q) / len(data)) / stats.norm.pdf(stats.norm.ppf(q))
    assert results.bse["x"] == pytest.approx(theory, rel=0.25)


@pytest.mark.parametrize("q", [0.5, 0.9])
@pytest.mark.parametrize("periods", [10, 40])
@pytest.mark.parametrize("design", ["plain", "scale in x", "scale by entity", "no effects"])
def test_entity_errors_match_the_scatter_of_the_estimates(design, periods, q):
    model = 1 if design == "scale in x" else 4
    data = unbalance(gp.simulate.quantile(500, periods, model=model, slopes=FLAT).data, 0.05)
    data["y"] -= data["x1"] + data["x2"]
    if design == "scale by entity":
        data["y"] *= 1 + data["entity"] % 5
    intercept = "common" if design == "no effects" else "individual"
    fitted = gp.GroupedQuantReg("y ~ x1 + x2", data, intercept=intercept, **KEYS)
    results = fitted.fit(1, q=q, cov_kwds={"density": "kernel"})
    z = (results.entity_params - results.entity_params.mean()) / results.entity_bse
    assert z.std().between(0.7, 1.2).all()
    assert (z.abs() > 4).mean().max() < 0.01


def test_short_series_do_not_invent_groups():
    samples = [gp.simulate.quantile(60, 15, model=4, seed=seed) for seed in range(12)]
    chosen = [gp.GroupedQuantReg(s.formula, s.data, **KEYS).fit().n_groups for s in samples]
    assert chosen.count(3) >= 11


@pytest.mark.parametrize("density", ["nid", "kernel"])
@pytest.mark.parametrize("intercept", ["individual", "grouped"])
def test_tied_outcomes_keep_their_errors_in_range(intercept, density):
    data = gp.simulate.quantile(30, 20, model=4).data

    def errors(y):
        model = gp.GroupedQuantReg("y ~ x1 + x2", data.assign(y=y), intercept=intercept, **KEYS)
        return model.fit(3, cov_kwds={"density": density}).bse

    assert (errors(data["y"].round()) / errors(data["y"])).between(0.3, 3).all()


@pytest.mark.parametrize("method", ["spectral", "kmeans", "convex"])
def test_the_size_of_an_outlier_does_not_matter(method):
    data = gp.simulate.quantile_intercepts(15, 41).data
    roles = {} if method == "spectral" else {"common": ["x"], "intercept": "grouped"}

    def fit(outlier):
        spoilt = data.assign(y=data["y"].mask(data.index == 7, outlier))
        model = gp.GroupedQuantReg("y ~ x", spoilt, **roles, **KEYS)
        return model.fit(2, q=0.45, method=method)

    mild, gross = fit(100), fit(1e9)
    assert gross.groups.equals(mild.groups)
    np.testing.assert_allclose(gross.params, mild.params, rtol=1e-5)
    np.testing.assert_allclose(gross.bse, mild.bse, rtol=0.01)
    np.testing.assert_allclose(gross.entity_bse, mild.entity_bse, rtol=0.01)


def test_summary_says_when_the_quantile_is_beyond_the_series():
    model = gp.GroupedQuantReg("y ~ x", gp.simulate.quantile_intercepts(20, 10).data, **KEYS)
    for q, beyond in [(0.9, False), (0.97, True), (0.05, True)]:
        notes = " ".join(model.fit(1, q=q).summary().notes)
        assert ("less than one row beyond" in notes) == beyond


def test_errors_do_not_shrink_past_the_last_row():
    data = gp.simulate.quantile_intercepts(50, 10).data
    model = gp.GroupedQuantReg("y ~ x", data, **KEYS, common=["x"])
    with pytest.warns(UserWarning, match="milder quantile 0.9"):
        extreme = model.fit(q=0.99)
    np.testing.assert_allclose(extreme.bse, model.fit(q=0.9).bse)


def test_a_censored_outcome_is_sent_to_the_bootstrap():
    data = gp.simulate.quantile_intercepts(30, 11).data.assign(y=lambda d: d["y"].clip(lower=2))
    with pytest.warns(UserWarning, match="continuous outcome"):
        results = gp.GroupedQuantReg("y ~ x", data, **KEYS, common=["x"]).fit()
    assert "continuous" in str(results.summary())
    assert "continuous" not in str(
        results.get_robustcov_results("bootstrap", {"reps": 5}).summary()
    )
