"""The mean over entities, and the upper limit of their spread."""

import numpy as np
import pandas as pd
import pytest
from overlap import normal_spread, ols, panel, prose
from scipy import optimize, stats
from support import KEYS, replicate

import grouppanel as gp
from grouppanel.exceptions import DroppedEntityWarning, SelectionWarning


def test_for_published_estimates_the_limit_inverts_cochrans_q():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.1, 0.4, 40)
    values = rng.normal(0, np.sqrt(0.3**2 + se**2))

    def q(sd):
        weights = 1 / (se**2 + sd**2)
        return weights @ (values - np.average(values, weights=weights)) ** 2

    limit = optimize.brentq(lambda sd: q(sd) - stats.chi2.ppf(0.05, 39), 0, 5)
    found = gp.group_estimates(values, se=se, n_groups=1).heterogeneity()
    assert found.sd_upper.item() == pytest.approx(limit, rel=1e-6)


def test_the_limit_covers_a_spread_that_the_verdict_misses():
    def sample(seed):
        found = ols(normal_spread(50, seed, 0.15), 15, seed).fit(1).heterogeneity()
        return found.verdict == "none", found.sd_upper["x"]

    missed, upper = replicate(sample, 30).T
    assert missed.mean() > 0.7 and np.mean(upper > 0.15) >= 0.9 and np.median(upper) < 0.3


def test_no_differences_is_said_only_where_large_ones_are_ruled_out():
    precise = ols(np.ones(100), 60).fit()
    assert precise.heterogeneity().sd_upper["x"] < 0.12
    assert "No differences" in prose(precise.summary()) and "at most" in prose(precise.summary())
    with pytest.warns(SelectionWarning, match="could hide"):
        noisy = ols(np.ones(30), 6).fit()
    for shown in (noisy.summary(), noisy.heterogeneity(), noisy.diagnose()):
        assert "cannot tell" in prose(shown) and "No differences" not in prose(shown)


def test_the_mean_is_over_entities_even_if_precision_moves_with_the_slope():
    slopes = np.linspace(0, 1, 100)
    data = panel(np.zeros(100), 30, 0)
    data["x"] *= 3 - 2.5 * slopes[data["entity"]]
    data["y"] += slopes[data["entity"]] * data["x"]
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(1)
    assert results.params.item() < 0.35
    assert results.heterogeneity().mean["x"] == pytest.approx(0.5, abs=0.03)


def test_an_entity_that_hardly_measures_its_slope_does_not_decide_the_mean():
    data = panel(np.ones(50), 30, 0)
    data.loc[data["entity"] == 0, "x"] *= 1e-4
    found = gp.GroupedOLS("y ~ x", data, **KEYS).fit(1).heterogeneity()
    assert found.mean["x"] == pytest.approx(1, abs=0.06) and found.mean_group.params["x"] > 100


def test_entities_that_fit_exactly_are_named():
    data = panel(np.ones(30), 20, 0)
    data = data[(data["entity"] != 3) | (data["time"] < 2)]
    data.loc[data["entity"] == 7, "y"] = 2.0
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(1)
    with pytest.warns(DroppedEntityWarning, match="no more rows than coefficients.*: 3"):
        found = results.heterogeneity()
    others = results.entity_params["x"].drop(3)
    expected = pd.Series({"params": others.mean(), "bse": others.sem()})
    np.testing.assert_allclose([found.mean_group.params["x"], found.mean_group.bse["x"]], expected)
    for shown in (found, found.mean_group.summary(), found.mean_group.table()):
        assert "leave out 1 entity" in prose(shown) and "fitted exactly: 7" in prose(shown)
