"""One model and one assessment: every output of a fit gives the same answer."""

import warnings

import numpy as np
import pytest
from cases import models_with
from overlap import normal_spread, ols, panel, prose, two_groups
from support import KEYS

import grouppanel as gp
from grouppanel.checks.assessment import Stage, assess
from grouppanel.checks.finding import Severity
from grouppanel.checks.search import misassigned_share
from grouppanel.exceptions import SelectionWarning
from grouppanel.inference.selective.line import Line

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def short_logit(slopes, seed):
    return gp.GroupedLogit("y ~ x", panel(slopes, 15, seed, binary=True), **KEYS)


def biased_intercepts():
    """The slope is one. Within each of two clear groups, the intercepts move with x."""
    data, within = panel(np.zeros(100), 10, 0), np.random.default_rng(1).normal(0, 0.4, 100)
    data["x"] += 2.5 * within[data["entity"]]
    data["y"] = 6 * (data["entity"] % 2) + within[data["entity"]] + data["x"] + data["z"]
    return gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"])


def assert_one_answer(results):
    """Whatever stands against the fit is in every output, and what was warned of in the summary."""
    found = assess(results._fit)
    grave = [f.cause for f in found.findings if f.severity > Severity.CAUTION]
    shown = [results.summary(), results.table(selective=False), gp.compare([results])]
    if results._fit.selected and results._fit.structure.from_entity_estimates:
        adjusted = results.adjusted()
        shown += [
            adjusted.summary(),
            adjusted.table(selective=False),
            gp.compare([adjusted]).table(selective=False),
        ]
    for output in shown:
        assert [prose(output).count(cause) for cause in grave] == [1] * len(grave)
    return grave


@models_with(entity_estimates=True)
def test_the_default_number_of_groups_is_the_verdicts(case):
    results = case.model().fit(max_groups=4)
    assert results.n_groups == results.heterogeneity().n_groups


@models_with(panel=True)
def test_no_output_is_more_favourable_than_another(case):
    too_many = 5 if np.ndim(case.n_groups) == 0 else (4,) * len(case.n_groups)
    grave = assert_one_answer(case.model().fit(too_many, n_starts=3))
    assert grave or not case.entity_estimates


@pytest.mark.parametrize(
    ("fit", "cause", "advice"),
    [
        (lambda: biased_intercepts().fit(), "fixed effects", "the slopes of fixed effects"),
        (lambda: ols(np.ones(50), 30).fit(2), "divide noise", "the pooled fit"),
        (lambda: ols(normal_spread(100, 0), 30).fit(2), "that spread", "the mean and spread"),
        (lambda: ols(np.arange(45) % 3, 20).fit(2), "into 3 groups", "the fit with n_groups=3"),
    ],
)
def test_diagnose_keeps_every_objection_and_the_recommendation(fit, cause, advice):
    results = fit()
    grave, found = assert_one_answer(results), results.diagnose()
    assert cause in " ".join(grave) and found.verdict != "groups"
    assert all(text in found.advice for text in grave)
    for text in (found.advice, results.summary().verdict[0]):
        assert text.count("Report ") == 1 and f"Report {advice}" in text


def test_what_a_fit_warns_of_is_in_its_summary():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = biased_intercepts().fit()
    assert caught and all(str(w.message) in prose(results.summary()) for w in caught)


def test_the_adjusted_slopes_are_held_against_fixed_effects_too():
    data, effects = panel(np.zeros(80), 10, 0), two_groups(80, 0, 0, 3)
    data["y"] = effects[data["entity"]] + data["x"] + data["z"]
    fit = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"]).fit()._fit
    assert assess(fit).verdict == "groups"
    fit.adjustment.params[-1] += 0.5
    assert "adjusted slopes differ" in assess(fit).headline and not assess(fit, Stage.FIT).findings


def test_a_continuum_of_intercepts_is_the_one_exception():
    data, effects = panel(np.zeros(80), 10, 0), normal_spread(80, 0, 1)
    data["y"] = effects[data["entity"]] + data["x"] + data["z"]
    results = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"]).fit()
    assert results.heterogeneity().n_groups == 1 < results.n_groups
    assert "Manresa's rule" in prose(results.summary()) and assert_one_answer(results)


def test_a_short_logit_takes_everything_from_its_rows():
    slopes, verdicts = np.repeat([0.4, 1.6], 100), []
    for seed in range(4):
        results = short_logit(slopes, seed).fit(max_groups=3)
        found = results.heterogeneity()
        assert results.n_groups == found.n_groups and results._fit.grouping.by_rows
        assert results.selection["criterion"].min() == pytest.approx(found.table["criterion"][0])
        assert found.mean["x"] == pytest.approx(1, abs=0.15)
        assert results.shrunk_params["x"].mean() == pytest.approx(found.mean["x"], abs=0.1)
        verdicts.append(found.verdict)
    assert "groups" in verdicts and "none" not in verdicts


@pytest.mark.xfail(strict=True, reason="the rows' gain in BIC stays fixed along the line")
def test_a_selective_test_conditions_on_the_number_that_the_rows_chose():
    fit = short_logit(np.repeat([0.4, 1.6], 100), 1).fit(max_groups=3)._fit
    assert fit.grouping.by_rows and fit.selected
    event = fit.structure.event(fit.layout, 0, (0, 1), np.arange(1), "groups")
    line = Line.between(event.estimates, event.labels, 0, 1, np.arange(1))
    assert list(event.same_number(line.at(line.length * np.array([0.6, 1])))) == [False, True]


def test_the_share_in_a_wrong_group_is_that_of_the_membership():
    with pytest.warns(SelectionWarning, match="wrong group"):
        results = ols(two_groups(400, 0, 0.8, 1.2), 12).fit(2)
    right = results.membership.to_numpy()[np.arange(400), results.groups - 1].mean()
    assert misassigned_share(results._fit) == pytest.approx(1 - right, abs=0.02)


def test_different_numbers_of_groups_are_no_quantile_profile():
    data = panel(np.zeros(40), 120, 0).assign(x=lambda d: np.abs(d["x"]))
    data["y"] = data["x"] + (1 + 3 * (data["entity"] % 2) * data["x"]) * data["z"]
    model = gp.GroupedQuantReg("y ~ x", data, **KEYS)
    with pytest.warns(SelectionWarning, match="quantile profile"):
        fits = model.fit(q=[0.5, 0.9], max_groups=2)
    assert list(fits.n_groups) == [1, 2] and "quantile profile" in fits.summary().verdict[0]
    assert "quantile profile" in prose(fits.table(selective=False))
    assert "profile" not in prose(model.fit(groups=fits[0.9].groups, q=[0.5, 0.9]).summary())


def test_the_manuals_real_examples_have_few_notes():
    okun, keys = "diff(unemp) ~ diff(log(gsp))", {"entity": "state", "time": "year"}
    for options in ({}, {"time_effects": True}, {"factors": "cce"}):
        assert (
            len(gp.GroupedOLS(okun, gp.datasets.munnell(), **keys, **options).fit().summary().notes)
            <= 4
        )


def test_a_pooled_fit_is_held_against_fixed_effects_too():
    data, levels = panel(np.zeros(100), 10, 0), np.random.default_rng(1).normal(size=100)
    data["x"] += levels[data["entity"]]
    data["y"] += levels[data["entity"]]
    results = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"]).fit(1)
    for output in (results.summary(), results.diagnose(), results.heterogeneity()):
        assert "Report the slopes of fixed effects" in prose(output)
    assert "Prefer the slopes of fixed effects" in prose(results.table())


def test_a_low_limit_does_not_turn_groups_into_a_continuum():
    results = ols(2.0 * (np.arange(60) % 4), 20).fit(max_groups=2)
    assert results.heterogeneity().n_groups == 4
    assert "Report the fit with n_groups=4" in prose(results.summary())


def test_what_was_warned_of_is_in_the_summary():
    with pytest.warns(SelectionWarning, match="too noisy"):
        results = ols(two_groups(400, 0, 0.8, 1.2), 12).fit(2)
    assert "too noisy" in prose(results.summary())


def test_the_mean_group_allows_for_shared_shocks_if_the_fit_does():
    """Against the spread of its estimates over samples."""
    estimates, errors = [], []
    for seed in range(30):
        data, rng = panel(np.ones(30), 60, seed), np.random.default_rng([seed, 1])
        data["y"] -= data["x"]
        data["x"] += rng.normal(size=60)[data["time"]]
        data["y"] += data["x"] + rng.normal(size=60)[data["time"]]
        results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(1, cov_type="driscoll-kraay")
        mean = results.heterogeneity().mean_group
        estimates.append(mean.params["x"])
        errors.append(mean.bse["x"])
    assert np.mean(errors) == pytest.approx(np.std(estimates), rel=0.3)
