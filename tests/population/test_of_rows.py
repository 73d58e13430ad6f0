"""The verdict for short logit panels, against known truths and plain quadrature."""

import numpy as np
import pytest
from overlap import normal_spread, panel, prose, two_groups
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import log_expit, logsumexp
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning
from grouppanel.population import of_rows as row_models

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


@pytest.mark.parametrize(
    ("slopes", "n_periods", "verdict"),
    [
        (np.ones(600), 8, "none"),
        (normal_spread(300, 0, 0.6), 20, "continuum"),
        (two_groups(300, 0, -2, 2), 12, "groups"),
    ],
)
def test_the_verdict_and_moments_are_not_damped(slopes, n_periods, verdict):
    model = gp.GroupedLogit("y ~ x", panel(slopes, n_periods, 0, binary=True), **KEYS)
    found = model.fit(max_groups=3).heterogeneity()
    assert found.verdict == verdict
    assert found.mean["x"] == pytest.approx(slopes.mean(), abs=0.12)
    assert found.sd["x"] == pytest.approx(slopes.std(), abs=0.2)


def test_the_continuum_is_the_random_slopes_logit():
    data, rng = panel(np.zeros(300), 12, 0), np.random.default_rng(1)
    index = normal_spread(300, 0, 0.8)[data["entity"]] * data["x"]
    data["y"] = 1.0 * (index + rng.logistic(size=len(data)) > 0)
    signed = ((2 * data["y"] - 1) * data["x"]).to_numpy().reshape(300, 12)
    grid = np.linspace(-5, 5, 101)
    prior = -(grid**2) / 2 - logsumexp(-(grid**2) / 2)

    def deviance(mean, sd):
        logs = log_expit(signed[:, :, None] * (mean + sd * grid)).sum(axis=1)
        return -2 * logsumexp(logs + prior, axis=1).sum()

    best = minimize(lambda v: deviance(*v), [1, 1])
    fit = gp.GroupedLogit("y ~ x - 1", data, **KEYS).fit(1)._fit
    pooled = row_models.exact_groups(fit.loss, fit.panel, fit.layout)
    found = row_models.normal_continuum(fit.loss, fit.panel, pooled, diagonal=True)
    np.testing.assert_allclose([*found.pooled, *found.sd()], best.x, atol=0.03)
    assert found.deviance == pytest.approx(best.fun, abs=0.5) and found.converged


def test_persistent_outcomes_do_not_pass_for_differences():
    rng, data = np.random.default_rng(0), panel(np.zeros(300), 15, 0)
    x, error = lfilter([0.6], [1, -0.8], rng.normal(size=(2, 300, 15))).reshape(2, -1)
    data = data.assign(x=x, y=1.0 * (0.5 * x + error > 0))
    found = gp.GroupedLogit("y ~ x", data, **KEYS).fit(max_groups=3).heterogeneity()
    assert found.verdict == "none" and "serially correlated" in prose(found)


@pytest.mark.parametrize("seed", range(4))
def test_a_group_that_is_predicted_perfectly_stays_finite(seed):
    slopes = np.repeat([0.5, 50], [38, 2])
    results = gp.GroupedLogit("y ~ x", panel(slopes, 20, seed, binary=True), **KEYS).fit(2)
    with pytest.warns(IdentificationWarning):
        adjusted = results.adjusted()
    assert np.isfinite([*adjusted.params, *adjusted.bse, *results.heterogeneity().sd]).all()
    assert adjusted.params.min() == pytest.approx(0.5, abs=0.3)
