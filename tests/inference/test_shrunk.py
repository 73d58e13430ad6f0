"""Shrunk coefficients against the truth, Bayes' formula, and held-out periods of real panels."""

import numpy as np
import pandas as pd
import pytest
from cases import models_with
from overlap import normal_spread, ols, panel, two_groups
from support import KEYS, replicate

import grouppanel as gp


@pytest.mark.parametrize(
    "draw",
    [normal_spread, two_groups, lambda n, seed: np.ones(n)],
    ids=["spread", "groups", "none"],
)
def test_they_are_as_near_the_truth_as_any_rival(draw):
    def sample(seed):
        slopes = draw(150, seed)
        model = ols(slopes, 15, seed)
        results, two = model.fit(), model.fit(2)
        estimates = (
            results.shrunk_params["x"],
            results.entity_params["x"],
            two.groups.map(two.group_params["x"]),
            model.fit(1).params.iloc[0],
        )
        return [np.mean((values - slopes) ** 2) for values in estimates]

    shrunk, *rivals = replicate(sample, 8).mean(axis=0)
    assert shrunk < min(rivals) + 0.001


def test_published_estimates_get_the_normal_posterior_mean():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.2, 0.6, 2000)
    values = normal_spread(2000, 0) + se * rng.normal(size=2000)
    shrunk = gp.group_estimates(values, se=se).shrunk_params.iloc[:, 0]
    np.testing.assert_allclose(shrunk, 1 + (values - 1) * 0.16 / (0.16 + se**2), atol=0.08)


def test_predictions_use_them_with_the_entity_effects_refitted():
    data = panel(normal_spread(60, 0), 15, 0)
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit()
    explained = data["x"] * data["entity"].map(results.shrunk_params["x"])
    expected = explained + (data["y"] - explained).groupby(data["entity"]).transform("mean")
    np.testing.assert_allclose(results.predict(data, coefficients="shrunk"), expected)
    np.testing.assert_allclose(results.predict(coefficients="shrunk"), expected)
    assert sum(dict(results.shrunk_params.attrs["weights"]).values()) == pytest.approx(1)
    with pytest.raises(ValueError, match="shrunk"):
        results.predict(data, coefficients="own")


@models_with(entity_estimates=True)
def test_every_model_has_them(case):
    results = case.clean
    assert results.shrunk_params.index.equals(results.entity_params.index)
    assert results.shrunk_params.notna().all().all()
    both = pd.concat([results.predict(), results.predict(coefficients="shrunk")], axis=1)
    assert both.corr().iloc[0, 1] > 0.9


def test_they_predict_held_out_months_of_real_portfolios():
    data = gp.datasets.french()
    months = np.sort(data["month"].unique())
    train, test = data[data["month"].isin(months[-120:-24])], data[data["month"].isin(months[-24:])]
    formula = "excess_return ~ market + smb + hml"
    model = gp.GroupedOLS(formula, train, entity="portfolio", time="month")
    results, alone = model.fit(), model.fit(groups={name: name for name in data["portfolio"]})

    def error(fit, **options):
        return ((test["excess_return"] - fit.predict(test, **options)) ** 2).mean()

    rivals = error(model.fit(1)), error(model.fit(3)), error(alone)
    assert error(results, coefficients="shrunk") < 1.02 * min(rivals)
