"""The classifier-Lasso. What it shares with pairwise fusion is tested in test_fusion.py."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from penalised import KINDS, small_problem, smoothed_minimum
from support import KEYS, interacted, real_panel

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping.methods.classo import scales
from grouppanel.grouping.methods.classo.solver import Solver
from grouppanel.metrics import accuracy

SLOPES = [[0.4, 1.6], [1, 1], [1.6, 0.4]]


@pytest.fixture(scope="module")
def sample():
    return gp.simulate.linear(60, 40, slopes=SLOPES, seed=0)


@pytest.fixture(scope="module")
def model(sample):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS)


def convex_step(design, y, weights):
    """The centre and the distances from it, by a general optimiser on the raw rows."""

    def objective(flat, smoothing):
        gaps = flat[2:].reshape(-1, 2) - flat[:2]
        lengths = np.sqrt((gaps**2).sum(axis=1) + smoothing**2)
        forces, resid = (weights / lengths)[:, None] * gaps, y - design @ flat[2:]
        gradient = np.r_[-forces.sum(axis=0), forces.ravel() - 2 * design.T @ resid]
        return resid @ resid + weights @ lengths, gradient

    flat = smoothed_minimum(objective, np.zeros(2 + design.shape[1]))
    return flat[:2], np.linalg.norm(flat[2:].reshape(-1, 2) - flat[:2], axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_sweeps_are_those_of_a_general_optimiser(kind):
    """Algorithm 3 of Rho, Liu and Ahn's appendix, for three groups and two sweeps."""
    estimates, design, y = small_problem(kind, 9)
    draws, y, lam = estimates.params / 5, y / 5, 0.5
    centres = draws[[0, 4, 8]] + 0.1
    fit = Solver(estimates, 1e-7, 2).solve(draws[None], np.array([lam]), centres[None])
    seen = estimates.cov @ estimates.precision
    distances = np.linalg.norm(np.einsum("nij,gnj->gni", seen, draws - centres[:, None]), axis=2)
    for k in [0, 1, 2] * 2:
        # The floor picks, of the equally good values of an undetermined slope, the nearest.
        weights = (lam * np.delete(distances, k, axis=0).prod(axis=0)).clip(1e-5)
        centres[k], distances[k] = convex_step(design, y, weights)
    np.testing.assert_allclose(fit.centres[0], centres, atol=1e-3)
    np.testing.assert_allclose(fit.distances[0], distances, atol=1e-3)
    assert 0 < np.count_nonzero(fit.distances == 0) < 9


def test_one_slope_tends_to_a_weighted_median():
    values, weights = np.array([0.0, 1, 2, 7, 9]), np.array([1.0, 1, 1, 1, 2.5])
    estimates = gp.group_estimates(values, se=np.ones(5), n_groups=1)._estimates
    solver = Solver(estimates, 1e-9, 1)
    rotated = solver.vectors[:, 0, 0] * values
    centre, _, done = solver.convex(rotated[None, None], 1e-4 * weights[None], np.zeros((1, 1)))
    assert done[0] and centre[0, 0] == pytest.approx(7, abs=1e-3)


def test_scale_is_that_of_the_pooled_residuals(model, sample):
    pooled = model.fit(1)
    estimates = pooled._estimates
    scale = scales(estimates, estimates.params[None])
    np.testing.assert_allclose(scale**2, (pooled.resid**2).sum() / 60, rtol=0.07)


def test_post_lasso_refit_and_criterion(model, sample):
    results = model.fit(method="classo", criterion="ic", refine=False, max_groups=5)
    data, n = sample.data, len(sample.data)
    x = interacted(data, results.groups, ["x1", "x2"])
    ols = sm.OLS(data["y"], x.join(pd.get_dummies(data["entity"], dtype=float))).fit()
    assert accuracy(model.fit(3, method="kmeans").groups, results.groups) == 1
    np.testing.assert_allclose(results.params, ols.params[x.columns])
    expected = np.log(ols.ssr / n) + 2 / 3 * 2 * 3 / np.sqrt(n)
    assert results.selection.loc[3, "criterion"] == pytest.approx(expected)
    heavy = model.fit(method="classo", criterion="ic", max_groups=3, method_kwds={"rho": 20})
    assert heavy.n_groups == 1


def test_logit_criterion_is_the_deviance():
    sample = gp.simulate.logit(20, 80, slopes=[[-1, 1], [1, 1]])
    data, n = sample.data, len(sample.data)
    model = gp.GroupedLogit(sample.formula, data, **KEYS)
    results = model.fit(method="classo", criterion="ic", max_groups=3)
    x = interacted(data, results.groups, ["x1", "x2"])
    logit = sm.Logit(data["y"], x.join(pd.get_dummies(data["entity"], dtype=float))).fit(disp=0)
    expected = -2 * logit.llf / n + 1 / 3 * 2 * 2 * np.log(np.log(80)) / 80
    assert results.selection.loc[2, "criterion"] == pytest.approx(expected)
    with pytest.raises(OptionError, match="criterion='mixture'"):
        results.selective_test(1, 2)
    assert model.fit(2, method="classo").selective_test(1, 2).pvalue < 1e-6


def test_many_entities_do_not_split_one_logit_group():
    """The gain from a split does not shrink with N, so a penalty in 1 / sqrt(NT) would lose."""
    sample = gp.simulate.logit(1000, 25, slopes=[[1, 1]])
    model = gp.GroupedLogit(sample.formula, sample.data, **KEYS)
    with pytest.warns(gp.exceptions.DroppedEntityWarning):
        results = model.fit(method="classo", criterion="ic", refine=False, max_groups=2)
    assert results.n_groups == 1
    assert -np.diff(results.selection["misfit"])[0] > 2 / 3 * 2 / np.sqrt(results.nobs)


def test_distance_is_relative_to_the_length_of_the_centre():
    """With one slope and next to no penalty the centres are b's weighted medians."""
    values = np.array([0.9, 1, 1, 1, 1.1, 2.2, 4.9, 5, 5, 5, 5.1])

    def group_of_the_stray(**options):
        options = {"method": "classo", "refine": False, "method_kwds": {"lam": 1e-3, **options}}
        return gp.group_estimates(values, se=np.full(11, 0.1), n_groups=2, **options).groups.iloc[5]

    assert group_of_the_stray(distance="absolute") == 1  # 1.2 against 2.8
    assert group_of_the_stray() == 2  # 1.2 / 1 against 2.8 / 5


def test_path_shows_the_choice_of_lambda(model):
    path = model.fit(3, method="classo").path
    np.testing.assert_allclose(path["lam"], np.array([1 / 32, 1 / 8, 1 / 2, 2]) / 40 ** (1 / 3))
    assert path["unclassified"].is_monotonic_decreasing
    assert path["unclassified"].iloc[0] > path["unclassified"].iloc[-1]
    assert path.loc[path["chosen"], "loss"].item() == pytest.approx(path["loss"].min())
    fixed = model.fit(3, method="classo", method_kwds={"lam": path["lam"][2]}).path
    assert len(fixed) == 1 and fixed["unclassified"].item() == path["unclassified"][2]


def test_a_lambda_that_empties_a_group(model):
    options = {"method": "classo", "method_kwds": {"lam": 1e6}}
    with pytest.raises(IdentificationError, match="left a group empty"):
        model.fit(3, **options, refine=False)
    results = model.fit(3, **options)
    assert results.group_sizes.min() > 0
    assert "filled only 1 group" in " ".join(str(results.summary()).split())


def test_distant_groups_do_not_swamp_close_ones():
    slopes = [[0, 0], [50, 0], [0, 80], [100, 100], [53, 0]]
    sample = gp.simulate.linear(50, 20, slopes=slopes)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(
        5, method="classo", refine=False
    )
    assert accuracy(sample.groups, results.groups) == 1


def test_savings_groups_resemble_the_authors():
    data = real_panel("savings")
    names = ["saving", "saving_lag", "inflation", "real_interest", "gdp_growth"]
    data[names] = data.groupby("country")[names].transform(lambda v: (v - v.mean()) / v.std())
    formula = "saving ~ inflation + real_interest + gdp_growth + [saving_lag ~ lag(saving_lag)]"
    model = gp.GroupedIV(formula, data, entity="country", time="year")
    groups = model.fit(2, method="classo", refine=False).groups
    assert accuracy(data.groupby("country")["authors_pgmm_group"].first(), groups) > 0.75


@pytest.mark.parametrize(
    "options",
    [
        {"rho": 0},
        {"rho": "1"},
        {"tolerance": 0},
        {"max_iterations": 0.5},
        {"theta": 3},
        {"distance": 1},
    ],
)
def test_bad_options(model, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        model.fit(method="classo", method_kwds=options)
