"""Grouped time effects: their likelihood against SciPy, and their verdict against known truths."""

import numpy as np
import pytest
from overlap import prose
from scipy import optimize, stats
from support import KEYS, replicate

import grouppanel as gp
from grouppanel.population.components import OfPaths

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
QUICK = {"max_groups": 5, "n_starts": 4, "refine": False}


def model(sample, data=None):
    data = sample.data if data is None else data
    return gp.GroupedOLS(sample.formula, data, **KEYS, common="x", time_effects="grouped")


def with_trends(sample, trends):
    data = sample.data
    return model(sample, data.assign(y=data["y"] + trends[data["entity"] - 1] * data["time"]))


def likelihood(fit):
    return OfPaths(fit.panel, fit.refit, fit.structure.path_model(fit.layout))


def test_the_likelihood_is_a_multivariate_t_with_gaps_in_time():
    sample = gp.simulate.time_effects(30, 6, n_groups=2, autocorrelation=0.5)
    fit = model(sample, sample.data.sample(frac=0.85, random_state=0)).fit(2)._fit
    paths, rows = fit.structure.path_model(fit.layout), likelihood(fit)
    logs = rows.evaluate(rows.start)[0]
    for entity in range(30):
        own = fit.panel.segments.entity == entity
        period = fit.panel.period[own]
        shape = paths.scale * paths.rho ** np.abs(period[:, None] - period)
        expected = stats.multivariate_t(shape=shape, df=paths.df).logpdf(paths.resid[:, own])
        assert np.diff(logs[:, entity]) == pytest.approx(np.diff(expected), abs=1e-5)


def test_its_derivatives():
    sample = gp.simulate.time_effects(20, 4, n_groups=2, entity_effects=True)
    rows = likelihood(model(sample).fit(2)._fit)
    at = np.random.default_rng(0).normal(0, 0.2, len(rows.start))
    numerical = optimize.approx_fprime(at, lambda p: rows.evaluate(p)[0].ravel(), 1e-6)
    np.testing.assert_allclose(rows.evaluate(at)[1].reshape(numerical.shape), numerical, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_persistent_errors_and_own_trends_are_no_groups(seed):
    sample = gp.simulate.time_effects(80, 12, n_groups=1, autocorrelation=0.7, seed=seed)
    assert model(sample).fit(**QUICK).heterogeneity().verdict == "none"
    results = with_trends(sample, np.random.default_rng(seed).exponential(1, 80)).fit(**QUICK)
    assert results.n_groups == 1 and "paths vary continuously" in prose(results.summary())


def test_groups_whose_members_stray_are_not_cut_further():
    sample = gp.simulate.time_effects(120, 12, n_groups=1)
    trends = 6.0 * (np.arange(120) % 2) + np.random.default_rng(0).uniform(0, 2, 120)
    results = with_trends(sample, trends).fit(**QUICK)
    assert results.n_groups == 2 and results.diagnose().verdict == "groups"


def test_paths_alone_are_full_members():
    data = gp.simulate.time_effects(75, 10, amplitude=2).data
    results = gp.GroupedOLS("y ~ 1", data, **KEYS, time_effects="grouped").fit(**QUICK)
    found, diagnosis = results.heterogeneity(), results.diagnose()
    assert (found.verdict, found.n_groups) == ("groups", 3) and found.mean.empty
    assert diagnosis.verdict == "groups" and set(diagnosis.skipped) == {"homogeneity", "prediction"}
    assert "distinct" in prose(results.summary()) and "Split" in str(results.adjusted().table())


def test_adjusting_removes_the_bias_of_overlap():
    def excess(seed):
        sample = gp.simulate.time_effects(300, 5, n_groups=2, amplitude=1, seed=seed)
        results = model(sample).fit(2, refine=False)
        paths = sample.params.iloc[:, 1:]
        gaps = [own.params[:-1].to_numpy().reshape(2, -1) for own in (results, results.adjusted())]
        return [np.linalg.norm(np.diff(own, axis=0)) for own in (*gaps, paths)]

    refit, adjusted, true = replicate(excess, 6).mean(axis=0)
    assert refit > true + 0.15 and abs(adjusted - true) < 0.12
