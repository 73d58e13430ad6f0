"""The noise of levels, trends and steps against known truths, and its bound by the scatter."""

import awkward
import numpy as np
import pandas as pd
import pytest
from overlap import prose
from scipy.signal import lfilter
from scipy.special import expit, ndtr
from support import KEYS, replicate, unbalance

import grouppanel as gp
from grouppanel.data.feedback import functions_of_time

T = 30
COLUMNS = {
    "level": np.ones(T),
    "trend": np.linspace(-1.7, 1.7, T),
    "step": 2.0 * (np.arange(T) >= 12),
    "season": np.sin(np.arange(T)),
}


def errors(n, rho, seed):
    shocks = np.random.default_rng([seed, 5]).normal(size=(n, T + 40))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, 40:]


def model(column, y, model_class=gp.GroupedOLS, gaps=0):
    entity, time = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame(
        {"entity": entity, "time": time, "y": y.ravel(), "z": COLUMNS[column][time]}
    )
    if column == "level":
        return model_class("y ~ 1", unbalance(data, gaps), **KEYS, intercept="grouped")
    return model_class("y ~ z", unbalance(data, gaps), **KEYS)


def scatter_over_error(column, e, model_class=gp.GroupedOLS, gaps=0):
    """The true coefficients differ, so that their scatter does not bound the errors."""
    truth = np.linspace(-0.5, 0.5, len(e))
    mean = truth[:, None] * COLUMNS[column]
    y = 1.0 * (ndtr(e) < expit(mean)) if model_class is gp.GroupedLogit else mean + e
    results = model(column, y, model_class, gaps).fit(1)
    return ((results.entity_params.iloc[:, 0] - truth) / results.entity_bse.iloc[:, 0]).std()


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize(
    ("model_class", "rho", "gaps"),
    [
        (gp.GroupedOLS, 0, 0),
        (gp.GroupedOLS, 0.6, 0),
        (gp.GroupedOLS, 0.6, 0.2),
        (gp.GroupedQuantReg, 0.5, 0),
        (gp.GroupedLogit, 0.5, 0),
    ],
)
def test_errors_that_fade_are_noise_in_full(column, model_class, rho, gaps):
    ratio = scatter_over_error(column, errors(500, rho, 0), model_class, gaps)
    assert ratio == pytest.approx(1, abs=0.1 if model_class is gp.GroupedOLS else 0.18)


@pytest.mark.parametrize("column", COLUMNS)
def test_a_cycle_that_all_share_is_nobodys_own_noise(column):
    e = errors(400, 0.3, 0) + 3 * errors(1, 0.7, 1)
    assert scatter_over_error(column, e) == pytest.approx(1, abs=0.1)


def test_slow_errors_still_count_against_a_shared_series_that_is_not_slow():
    assert scatter_over_error("season", errors(500, 0, 0).cumsum(axis=1) / 3) == pytest.approx(
        1, abs=0.1
    )


def test_equal_levels_with_persistent_errors_are_seldom_said_to_differ():
    def claims(seed):
        results = model("level", errors(60, 0.5, seed)).fit(max_groups=3)
        return results.heterogeneity().verdict != "none", results.homogeneity_test().pvalue < 0.05

    assert (replicate(claims, 50).mean(axis=0) <= 0.1 + 2 * np.sqrt(0.05 * 0.95 / 50)).all()


def test_the_summary_says_what_a_level_means_only_where_errors_drift():
    levels = np.linspace(-9, 9, 60)[:, None]
    drifting, fading = (
        model("level", levels + e).fit() for e in (errors(60, 0, 0).cumsum(1), errors(60, 0.3, 0))
    )
    assert drifting.heterogeneity().verdict != "none"
    for shown in (drifting.summary(), drifting.heterogeneity(), drifting.homogeneity_test()):
        assert "over these periods" in prose(shown)
    assert "over these periods" not in prose(fading.summary())


def test_which_columns_are_functions_of_time():
    data = unbalance(awkward.frame("walks", n=40), 0.2)
    entity, time = data["entity"], data["time"]
    shared = np.random.default_rng(0).normal(size=24)[time]
    columns = {
        "age": (time + entity, True),
        "weeks": (time * (1 + entity % 3), True),
        "market": (shared, True),
        "after": (1.0 * (time > 9), True),
        "staggered": (1.0 * (time > 3 + entity % 17), False),
        "walk": (data["x"], False),
        "cyclical": (data["x"] + shared, False),
    }
    data = data.assign(**{name: values for name, (values, _) in columns.items()})
    for name, (_, expected) in columns.items():
        panel = gp.GroupedOLS(f"y ~ {name}", data, **KEYS).fit(1)._fit.panel
        assert functions_of_time(panel.grouped, panel).item() is expected, name


@pytest.mark.parametrize("formula", ["y ~ x + w", "y ~ w + x"])
def test_the_scatter_bounds_the_noise_of_each_term_and_raises_none(formula):
    data = awkward.frame("plain", n=40).assign(w=lambda d: np.sin(d.index**2))
    free = gp.GroupedOLS(formula, data, **KEYS).fit(1)
    # Taking most of each entity's deviation out of its outcome leaves its residuals as they are.
    deviation = (free.entity_params["x"] - 1)[data["entity"]].to_numpy()
    data["y"] -= 0.7 * deviation * data["x"]
    bounded = gp.GroupedOLS(formula, data, **KEYS).fit(1)
    ratios = bounded.entity_bse.median() / bounded.entity_params.std()
    assert ratios["x"] == pytest.approx(1.05, abs=0.02) and ratios["w"] <= 1.05
    assert (bounded.entity_bse <= free.entity_bse * 1.01).all(axis=None)
    estimates = bounded._estimates
    np.testing.assert_allclose(estimates.cov @ estimates.precision, [np.eye(2)] * 40, atol=1e-9)


def test_a_shared_shock_that_moves_noisy_estimates_most_makes_no_groups():
    def n_groups(seed):
        rng, (entity, time) = np.random.default_rng(seed), np.indices((50, 40))
        cycle, shock = lfilter([1], [1, -0.5], rng.normal(size=(2, 40)))
        x = cycle + np.exp(rng.normal(0, 0.9, (50, 1))) * rng.normal(size=(50, 40))
        y = x + shock + 0.4 * rng.normal(size=(50, 40))
        columns = {"entity": entity, "time": time, "x": x, "y": y}
        data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        return gp.GroupedOLS("y ~ x", data, **KEYS).fit(max_groups=2).n_groups

    assert np.mean(replicate(n_groups, 40) > 1) <= 0.1
