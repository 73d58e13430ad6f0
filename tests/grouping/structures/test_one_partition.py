"""The grouping methods and criteria, against brute force and plain implementations."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.optimize import minimize
from scipy.special import logsumexp
from sklearn.cluster import KMeans
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError, SelectionWarning
from grouppanel.grouping import graph, lloyd
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.methods.pam import around_medoids
from grouppanel.metrics import accuracy


def ols(sample, **options):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS, **options)


@pytest.mark.parametrize(
    ("options", "periods"),
    [({}, 8), ({}, 3), ({"common": ["x2"], "time_effects": True}, 8), ({"common": ["x2"]}, 2)],
    ids=["plain", "too short to estimate alone", "time effects", "common only by pooling"],
)
def test_kmeans_finds_the_least_sum_of_squares(options, periods):
    data = gp.simulate.linear(8, periods, delta=0.3, seed=1).data
    data = unbalance(data) if periods > 3 else data
    results = gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, **options).fit(2, n_starts=100)
    common = options.get("common", [])
    effects = pd.get_dummies(
        data[["entity", "time"][: 1 + ("time_effects" in options)]].astype(str)
    )
    best = np.inf
    for labels in product([1, 2], repeat=7):
        groups = pd.Series([1, *labels], range(1, 9))
        design = interacted(data, groups, [t for t in ("x1", "x2") if t not in common], common)
        design = design.join(effects).to_numpy(dtype=float)
        resid = data["y"] - design @ np.linalg.lstsq(design, data["y"], rcond=None)[0]
        best = min(best, resid @ resid)
    assert results.ssr == pytest.approx(best)


def test_a_common_term_that_is_constant_within_entities():
    sample = gp.simulate.quantile_intercepts(90, 20, intercepts=(0, 6))
    data = sample.data.assign(
        z=lambda d: np.sin(d["entity"]), y=lambda d: d["y"] + 5 * np.sin(d["entity"])
    )
    results = gp.GroupedOLS("y ~ x + z", data, **KEYS, common=["x", "z"], intercept="grouped").fit()
    assert accuracy(sample.groups, results.groups) == 1
    assert results.params["z"] == pytest.approx(5, abs=0.15)


def papers_affinity(params, cov, scale=1):
    """Equation (1) and steps 1 to 3 of Algorithm 1, one pair at a time."""
    n = len(params)
    distance = np.zeros((n, n))
    for i, j in combinations(range(n), 2):
        root = linalg.sqrtm(np.linalg.inv(cov[i] + cov[j]))
        distance[i, j] = distance[j, i] = np.abs(root @ (params[i] - params[j])).max()
    adjacency = np.exp(-scale * distance)
    degree = adjacency.sum(axis=1)
    return distance, (np.diag(degree) - adjacency) / np.sqrt(np.outer(degree, degree))


@pytest.mark.parametrize("p", [2, 4])
def test_spectral_is_the_papers_algorithm(p):
    sample = gp.simulate.linear(30, 15, n_regressors=p, unequal_variances=True)
    results = ols(sample).fit(3, method="spectral", refine=False, n_starts=50)
    estimates = results._estimates
    distance, laplacian = papers_affinity(estimates.params, estimates.cov)
    np.testing.assert_allclose(
        graph.dissimilarities(estimates.params[None], estimates.cov)[0], distance, atol=1e-9
    )
    vectors = np.linalg.eigh(laplacian)[1][:, :3]
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    assert accuracy(KMeans(3, n_init=20, random_state=0).fit_predict(rows), results.groups) == 1


def test_eigengap_is_the_papers_equation():
    results = ols(gp.simulate.linear(30, 30, delta=1)).fit(criterion="eigengap", max_groups=4)
    estimates = results._estimates
    _, laplacian = papers_affinity(estimates.params, estimates.cov, 2 / np.log(30))
    values = 1 - np.linalg.eigvalsh(laplacian)[:5]
    np.testing.assert_allclose(
        -results.selection["criterion"], -np.diff(values) / values[1:], rtol=1e-3
    )
    assert results.n_groups == 3


def test_spectral_merges_the_nearest_of_disconnected_clusters():
    centres = np.repeat([0, 100, 5000, 5150], 5)
    values = centres + np.random.default_rng(0).normal(size=20)
    results = gp.group_estimates(
        values, se=np.ones(20), n_groups=2, method="spectral", refine=False
    )
    assert accuracy(centres > 1000, results.groups) == 1


@pytest.mark.parametrize("method", ["kmeans", "spectral", "pam"])
def test_large_panels_are_grouped_from_a_sample(method, monkeypatch):
    model = ols(gp.simulate.linear(300, 15))
    whole = model.fit(3, method=method)
    monkeypatch.setattr(graph, "LANDMARKS", 60)
    monkeypatch.setattr(kmeans, "SAMPLE", 60)
    assert accuracy(whole.groups, model.fit(3, method=method).groups) > 0.98


@pytest.mark.parametrize("method", ["spectral", "pam"])
def test_refinement_ends_with_everybody_in_the_nearest_group(method):
    sample = gp.simulate.linear(60, 10, delta=0.3)
    refined, plain = (ols(sample).fit(3, method=method, refine=r) for r in (True, False))
    assert refined.ssr < plain.ssr
    assert (refined.classify(sample.data) == refined.groups).all()


def test_pam_against_every_choice_of_medoids():
    points = np.random.default_rng(0).normal(size=(14, 2)) + np.repeat([0, 3], 7)[:, None]
    distance = np.abs(points[:, None] - points).max(axis=2)
    best = min(combinations(range(14), 3), key=lambda m: distance[list(m)].min(axis=0).sum())
    labels, converged = around_medoids(distance, 3)
    assert converged and accuracy(distance[list(best)].argmin(axis=0), labels) == 1


def test_mixture_criterion_against_direct_maximisation():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 1, 40)
    values = np.repeat([0, 4], [25, 15]) + 1.3 * se * rng.normal(size=40)
    results = gp.group_estimates(values, se=se, max_groups=3)

    def least_deviance(start):
        def deviance(v):
            centres, logits = v[1 : 1 + len(start)], np.append(0, v[1 + len(start) :])
            logs = stats.t.logpdf(values[:, None], 6, centres, se[:, None] * np.sqrt(v[0]))
            return -2 * logsumexp(logs + logits - logsumexp(logits), axis=1).sum()

        guess = [2, *start, *[0] * (len(start) - 1)]
        return minimize(
            deviance, guess, bounds=[(0.8, None)] + [(None, None)] * (len(guess) - 1)
        ).fun

    gain = least_deviance([2]) - least_deviance([0, 4]) - 1.5 * np.log(40)
    criterion = results.selection["criterion"]
    assert criterion[1] - criterion[2] == pytest.approx(gain, abs=0.05)
    assert results.n_groups == 2


def test_information_criterion_is_its_formula():
    model = ols(gp.simulate.linear(60, 25))
    results = model.fit(criterion="ic", max_groups=4)
    ssr = np.array([model.fit(g).ssr for g in range(1, 5)])
    expected = ssr / (1500 * results._estimates.error_variance) + np.arange(1, 5) / (
        5 * np.log(25) * 25**0.125
    )
    np.testing.assert_allclose(np.diff(results.selection["criterion"]), np.diff(expected))
    assert results.n_groups == 3


def test_stability_finds_three_groups_and_never_one():
    results = ols(gp.simulate.linear(45, 30, delta=0.8)).fit(
        criterion="cv", max_groups=4, n_starts=4
    )
    assert results.n_groups == 3
    criterion = results.selection["criterion"]
    assert criterion[1] == np.inf and criterion[3] < 0.02 < criterion[2]


@pytest.mark.parametrize(("delta", "truth"), [(0, 1), (0.8, 3)])
def test_the_default_chooses_the_true_number(delta, truth):
    chosen = [ols(gp.simulate.linear(delta=delta, seed=s)).fit().n_groups for s in range(10)]
    assert chosen.count(truth) >= 9


def test_a_choice_at_the_limit_warns():
    with pytest.warns(SelectionWarning, match="max_groups"):
        results = ols(
            gp.simulate.linear(delta=1.5, n_periods=40, slopes=[[0, 0], [9, 9], [9.9, 9]])
        ).fit(max_groups=2)
    assert "raise max_groups" in " ".join(str(results.summary()).split())


def test_the_number_cannot_be_chosen_without_residuals():
    model = ols(gp.simulate.linear(20, 3))
    with pytest.raises(IdentificationError, match="Give n_groups"):
        model.fit()
    with pytest.raises(IdentificationError, match="own noise"):
        model.fit(2).selective_test(1, 2)


def test_identical_entities_leave_no_group_empty():
    results = gp.group_estimates([1.0] * 5 + [2.0], se=[1.0] * 6, n_groups=4)
    assert results.group_sizes.min() == 1 and results.converged


def test_an_iteration_limit_is_reported(monkeypatch):
    monkeypatch.setattr(lloyd, "MAX_ITERATIONS", 1)
    with pytest.warns(gp.ConvergenceWarning):
        assert not ols(gp.simulate.linear(200, delta=0)).fit(3).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "k-means"}, "Did you mean 'kmeans'"),
        ({"method": "convex"}, "Methods that do:.*'kmeans'"),
        ({"method_kwds": {"lam": 1}}, "takes none"),
        ({"n_groups": 2, "criterion": "ic"}, "Remove one"),
        ({"n_groups": 2.5}, "whole number"),
        ({"groups": "entity", "method": "kmeans"}, "has no use"),
        ({"refine": "no"}, "True or False"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        ols(gp.simulate.linear(10)).fit(**options)


def test_a_choice_with_little_to_go_on_warns():
    with pytest.warns(SelectionWarning, match="With 3 entities"):
        gp.group_estimates([1, 50, 100], se=[0.1] * 3)
    with pytest.warns(SelectionWarning, match="barely measured"):
        ols(gp.simulate.linear(30, 4)).fit()
