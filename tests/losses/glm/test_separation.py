"""A separating term leaves the rest of the fit as maximum likelihood on the other rows has it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import SeparationWarning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAMILIES = {
    gp.GroupedLogit: sm.families.Binomial(),
    gp.GroupedProbit: sm.families.Binomial(sm.families.links.Probit()),
    gp.GroupedPoisson: sm.families.Poisson(),
}


def rare_events(model, forced=0, n=120, periods=6):
    """The outcome is ``forced`` under a ban, and varies in every entity outside it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.indices((n, periods)).reshape(2, -1).T, columns=["entity", "time"])
    data["x"], data["ban"] = rng.normal(size=len(data)), 1 * (rng.random(len(data)) < 0.04)
    mean = FAMILIES[model].fitted(-1 + 0.6 * data["x"] + rng.normal(0, 0.5, n)[data["entity"]])
    draws = rng.poisson(mean) if model is gp.GroupedPoisson else 1 * (rng.random(len(data)) < mean)
    data["y"] = np.where(data["ban"], forced, draws)
    return data[data["y"].mask(data["ban"] == 1).groupby(data["entity"]).transform("std") > 0]


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ({}, "C(entity)"),
        ({"time_effects": True, "common": ["ban"]}, "C(entity) + C(time)"),
        ({"intercept": "grouped", "absorb": ["time"]}, "C(time)"),
    ],
)
def test_one_dummy_changes_nothing_else(model, options, effects):
    data = rare_events(model)
    rest = data[data["ban"] == 0]
    reference = smf.glm(f"y ~ x + {effects}", rest, family=FAMILIES[model]).fit()
    with pytest.warns(SeparationWarning):
        results = model("y ~ x + ban", data, **KEYS, **options).fit(1)
    slopes = FAMILIES[model].link.inverse_deriv(reference.model.exog @ reference.params)
    effect = reference.params["x"] * slopes.sum() / len(data)
    assert results.converged
    assert results.params["x[G1]"] == pytest.approx(reference.params["x"], rel=0.02)
    assert results.get_margeff().params["x[G1]"] == pytest.approx(effect, rel=0.02)
    assert results.fittedvalues.sum() == pytest.approx(reference.predict().sum(), rel=0.005)
    assert np.abs(results.predict(rest) - reference.fittedvalues).mean() < 0.005


@pytest.mark.parametrize("model", [gp.GroupedLogit, gp.GroupedProbit])
def test_a_dummy_that_predicts_ones(model):
    data = rare_events(model, forced=1)
    reference = smf.glm("y ~ x + C(entity)", data[data["ban"] == 0], family=FAMILIES[model]).fit()
    results = model("y ~ x + ban", data, **KEYS).fit(1)
    assert results.params["x[G1]"] == pytest.approx(reference.params["x"], rel=0.02)
    assert results.separated_groups == [1] and results.converged


@pytest.mark.parametrize("model", [gp.GroupedLogit, gp.GroupedPoisson])
@pytest.mark.parametrize("options", [{}, {"individual": ["x"], "common": ["ban"]}])
def test_each_entity_keeps_its_total(model, options):
    data = rare_events(model, n=40, periods=10)
    data = data.assign(z=np.sin(data.index))
    results = model("y ~ z + x + ban", data, **KEYS, **options).fit(1)
    totals = (data["y"] - results.fittedvalues).groupby(data["entity"]).sum()
    np.testing.assert_allclose(totals, 0, atol=1e-6)
    assert results.converged and results.separated_groups == [1]


@pytest.mark.parametrize("model", FAMILIES)
def test_a_group_without_any_event(model):
    data = rare_events(model, n=40)
    data = data.assign(g=data["entity"] < 8, y=data["y"] * (data["entity"] >= 8))
    results = model("y ~ x", data, **KEYS, intercept="grouped").fit(groups="g")
    assert results.converged and results.separated_groups == [1]
    assert results.fittedvalues[data["g"]].sum() < 1.5
