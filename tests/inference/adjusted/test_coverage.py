"""Adjusted intervals cover where the refit's do not. benchmarks/adjusted.py has the large runs."""

import numpy as np
import pandas as pd
import pytest
from overlap import ols, panel, two_groups
from support import KEYS, replicate, unbalance

import grouppanel as gp
from grouppanel.checks.assessment import CHECKS
from grouppanel.population.covariates import candidate_covariates

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


@pytest.fixture(autouse=True)
def without_cautions(monkeypatch):
    """They need the verdict, which costs most of the time and changes no number here."""
    monkeypatch.setattr(CHECKS, "entries", {})


QUICK = {"n_starts": 2, "refine": False}  # one slope has no local optima to speak of


def least_squares(seed):
    return ols(two_groups(300, seed), 10, seed).fit(2, **QUICK), [0.7, 1.3]


def messy(seed):
    """Unequal variances, unbalanced rows, a common term and time effects."""
    slopes, rng = two_groups(250, seed), np.random.default_rng([seed, 2])
    data = panel(slopes, 12, seed)
    entity, shock = data["entity"], rng.normal(size=12)[data["time"]]
    noise = rng.uniform(0.5, 1.5, 250)[entity] * rng.normal(size=len(data))
    data["x"] += 0.5 * shock
    data["z"] += 0.5 * data["x"]
    data["y"] = slopes[entity] * data["x"] + 0.5 * data["z"] + shock + noise
    data = unbalance(data, seed=seed)
    model = gp.GroupedOLS("y ~ x + z", data, **KEYS, common=["z"], time_effects=True)
    return model.fit(2, **QUICK), [0.7, 1.3, 0.5]


def telling_regressor(seed):
    """x is twice as spread in one group."""
    slopes = two_groups(300, seed)
    data = panel(np.zeros(300), 10, seed)
    data["x"] *= np.where(slopes > 1, 2, 1)[data["entity"]]
    data["y"] += slopes[data["entity"]] * data["x"]
    return gp.GroupedOLS("y ~ x", data, **KEYS).fit(2, **QUICK), [0.7, 1.3]


def intercepts(seed):
    """They are correlated with x."""
    data = panel(np.zeros(500), 5, seed)
    effect = two_groups(500, seed, 0, 1.2)[data["entity"]]
    data["x"] += effect
    data["y"] = effect + data["x"] + data["z"]
    model = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"])
    return model.fit(2), [0, 1.2, 1]


def median(seed):
    data = panel(two_groups(200, seed, 0.75, 1.25), 30, seed)
    return gp.GroupedQuantReg("y ~ x", data, **KEYS).fit(2, method="kmeans", **QUICK), [0.75, 1.25]


def logit(seed):
    data = panel(two_groups(200, seed, 0.4, 1.6), 12, seed, binary=True)
    return gp.GroupedLogit("y ~ x", data, **KEYS).fit(2, method="kmeans", **QUICK), [0.4, 1.6]


def blocks(seed):
    data = panel(two_groups(200, seed), 12, seed)
    data["y"] += two_groups(200, seed + 1000)[data["entity"]] * data["z"]
    model = gp.BlockedOLS("y ~ x + z", data, **KEYS, blocks=[["x"], ["z"]])
    return model.fit(2, **QUICK), [0.7, 1.3, 0.7, 1.3]


def mixed_frequency(seed):
    """A flat weight on a monthly series that has no effect."""
    data = panel(two_groups(200, seed), 12, seed)
    months = pd.period_range("2001-01", "2012-12", freq="M")
    monthly = pd.DataFrame(
        {"month": months, "m": np.random.default_rng([seed, 3]).normal(size=144)}
    )
    model = gp.GroupedMIDAS(
        "y ~ x + midas(m, degree=0, harmonics=0)",
        data.assign(time=data["time"] + 2001),
        **KEYS,
        high_freq=monthly,
        high_freq_time="month",
    )
    results = model.fit(2, **QUICK)
    return results, [{"x[G1]": 0.7, "x[G2]": 1.3}.get(name, 0) for name in results.params.index]


def published(seed):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.2, 0.4, 300)
    values = two_groups(300, seed) + se * rng.normal(size=300)
    return gp.group_estimates(values, se=se, n_groups=2, **QUICK), [0.7, 1.3]


@pytest.mark.parametrize(
    "design",
    [
        least_squares,
        messy,
        telling_regressor,
        intercepts,
        median,
        logit,
        blocks,
        mixed_frequency,
        published,
    ],
)
def test_intervals_cover_and_errors_are_not_too_wide(design):
    def sample(seed):
        results, truth = design(seed)
        adjusted = results.adjusted()
        limits = results.conf_int(), adjusted.conf_int()
        covered = [(limit[0] <= truth) & (truth <= limit[1]) for limit in limits]
        return [*covered, adjusted.params, adjusted.bse]

    refit, adjusted, params, bse = replicate(sample, 40).swapaxes(0, 1)
    # 80 intervals at 0.93 fall below 0.84 once in 300 runs, and an sd of 40 is within 25%.
    assert adjusted.mean() > max(0.84, refit.mean())
    assert (bse.mean(axis=0) < 1.6 * params.std(axis=0, ddof=1)).all()


def test_shares_are_those_of_the_population_and_not_of_the_partition():
    def sample(seed):
        results = ols(two_groups(600, seed, 0.6, 1.4, share=0.8), 8, seed).fit(2, **QUICK)
        adjusted = results.adjusted()
        return adjusted.shares[1], adjusted.shares_bse[1], results.group_sizes[1] / 600

    share, error, counted = replicate(sample, 30).T
    assert share.mean() == pytest.approx(0.8, abs=0.025) and counted.mean() < 0.74
    assert (np.abs(share - 0.8) < 1.96 * error).mean() > 0.8


def test_membership_is_calibrated():
    def sample(seed):
        slopes = two_groups(500, seed)
        return ols(slopes, 10, seed).fit(2, **QUICK).membership[2], slopes > 1

    said, true = np.hstack(replicate(sample, 20))
    for fifth in range(5):
        chosen = np.minimum(said * 5, 4).astype(int) == fifth
        assert true[chosen].mean() == pytest.approx(said[chosen].mean(), abs=0.05)


def test_membership_of_a_short_logit_is_calibrated_and_sharp():
    slopes = two_groups(1500, 0, 0.3, 1.7)
    results = gp.GroupedLogit("y ~ x", panel(slopes, 12, 0, binary=True), **KEYS).fit(2)
    said = results.membership[2]
    true = slopes[said.index] > 1
    for side in (said < 0.3, said > 0.7):
        assert side.mean() > 0.15
        assert true[side].mean() == pytest.approx(said[side].mean(), abs=0.1)


def test_a_lagged_outcome_is_no_covariate():
    data = panel(np.ones(30), 10, 0)
    for formula, count in (("y ~ x + z", 3), ("y ~ x + lag(y)", 1)):
        fit = gp.GroupedOLS(formula, data, **KEYS).fit(1)._fit
        assert candidate_covariates(fit.panel).shape == (30, count)
