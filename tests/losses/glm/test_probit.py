"""The probit, against statsmodels and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize_scalar
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import SeparationWarning

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")

SAMPLE = gp.simulate.probit(18, 30, seed=2)
DATA = unbalance(SAMPLE.data).assign(k=lambda d: d.index % 7)


@pytest.mark.parametrize(
    ("options", "factors"), [({}, []), ({"time_effects": True, "absorb": ["k"]}, ["time", "k"])]
)
def test_known_groups_equal_statsmodels(options, factors):
    model = gp.GroupedProbit("y ~ x1 + x2", DATA, **KEYS, common=["x2"], **options)
    results = model.fit(groups=SAMPLE.groups)
    dummies = [
        pd.get_dummies(DATA[f], prefix=f, drop_first=f != "entity") for f in ["entity", *factors]
    ]
    design = interacted(DATA, results.groups, ["x1"], ["x2"]).join(dummies).astype(float)
    names, by_entity = results.params.index, {"groups": DATA["entity"], "use_correction": False}
    for cov_type, keywords, factor in [
        ("nonrobust", {}, 1),
        ("robust", {"cov_type": "HC0"}, 1),
        ("cluster", {"cov_type": "cluster", "cov_kwds": by_entity}, 18 / 17),
    ]:
        reference = sm.Probit(DATA["y"], design).fit(disp=0, tol=1e-12, **keywords)
        expected = factor * reference.cov_params().loc[names, names]
        ours = results.get_robustcov_results(cov_type)
        np.testing.assert_allclose(ours.cov_params(), expected, rtol=1e-6)
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-8)
    np.testing.assert_allclose(results.predict(DATA), reference.predict(), atol=1e-8)
    assert results.llf == pytest.approx(reference.llf)
    assert results.prsquared == pytest.approx(reference.prsquared)


def test_entity_estimates_solve_firths_equations():
    data = gp.simulate.probit(12, 15, slopes=[[2, 1]]).data  # many of them separate
    table = gp.entity_estimates("y ~ x1 + x2", data, **KEYS, model="probit", intercept="grouped")
    for entity, rows in data.groupby("entity"):
        design = sm.add_constant(rows[["x1", "x2"]]).to_numpy()
        linear = design @ table.loc[entity].iloc[:3].to_numpy()
        ratio = stats.norm.pdf(linear) / (stats.norm.cdf(linear) * stats.norm.sf(linear))
        weighted = design * np.sqrt(ratio * stats.norm.pdf(linear))[:, None]
        leverage = np.diag(weighted @ np.linalg.pinv(weighted))
        scores = ratio * (rows["y"] - stats.norm.cdf(linear)) - leverage * linear / 2
        np.testing.assert_allclose(scores @ design, 0, atol=1e-6)


def test_a_separated_group_is_penalised():
    data = DATA.assign(y=DATA["y"].where(DATA["entity"] <= 12, 1 * (DATA["x1"] > 0)))
    with pytest.warns(SeparationWarning, match="group 3"):
        results = gp.GroupedProbit("y ~ x1", data, **KEYS).fit(groups=SAMPLE.groups)
    assert results.converged and np.isfinite(results.bse).all()


def test_the_jackknife_and_the_entity_likelihood_remove_most_of_the_bias():
    data = gp.simulate.probit(1000, 12, slopes=[[0.6, 0]]).data
    model = gp.GroupedProbit("y ~ x1", data, **KEYS)
    plain, corrected = (model.fit(1, bias_correction=how) for how in (None, "jackknife"))
    panel, error = model._sample.panel, plain.bse.iloc[0]
    likelihood = model._loss.entity_likelihood(panel)
    best = minimize_scalar(
        lambda b: -likelihood(b * panel.grouped[0])[0].sum(), (0.5, 0.7), tol=1e-3
    )
    assert plain.params.iloc[0] - 0.6 > 3 * error
    assert abs(corrected.params.iloc[0] - 0.6) < 3 * error and abs(best.x - 0.6) < 2 * error


@pytest.mark.parametrize("individual", [[], ["x2"]])
@pytest.mark.parametrize("kind", ["probit", "poisson"])
def test_an_entity_likelihood_has_the_slopes_of_its_values(kind, individual):
    model_class = gp.GroupedProbit if kind == "probit" else gp.GroupedPoisson
    data = getattr(gp.simulate, kind)(20, 40, slopes=[[0.6, 0.3]]).data
    model = model_class("y ~ x1 + x2", data, **KEYS, individual=individual)
    panel = model._sample.panel
    likelihood, x = model._loss.entity_likelihood(panel), panel.grouped[0]
    expected = (likelihood(0.501 * x)[0] - likelihood(0.499 * x)[0]) / 0.002
    np.testing.assert_allclose(panel.segments.sum(likelihood(0.5 * x)[1] * x), expected, atol=1e-3)
