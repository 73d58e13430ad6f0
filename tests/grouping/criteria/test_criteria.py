"""The criteria for the number of groups, against their formulas and the truth."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp
from support import KEYS, papers_affinity

import grouppanel as gp


def ols(sample, **options):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS, **options)


def test_eigengap_is_the_papers_equation():
    results = ols(gp.simulate.linear(30, 30, delta=1)).fit(criterion="eigengap", max_groups=4)
    estimates = results._estimates
    _, laplacian = papers_affinity(estimates.params, estimates.cov, 2 / np.log(30))
    values = 1 - np.linalg.eigvalsh(laplacian)[:5]
    np.testing.assert_allclose(
        -results.selection["criterion"], -np.diff(values) / values[1:], rtol=1e-3
    )
    assert results.n_groups == 3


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
