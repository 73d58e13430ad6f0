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
    values = np.repeat([0, 4], [25, 15]) + se * rng.normal(size=40)
    results = gp.group_estimates(values, se=se, max_groups=3)

    def bic(start, scatter):
        def deviance(v):
            spread, tails, centres = v[0], v[1], v[2 : 2 + len(start)]
            logits = np.append(0, v[2 + len(start) :])
            sd = np.sqrt(se**2 + spread if scatter else se**2 * spread)
            logs = stats.t.logpdf(values[:, None], 1 / tails, centres, sd[:, None])
            priors = ((tails - 0.03) / 0.06) ** 2
            if not scatter:
                priors = ((tails - 0.125) / 0.04) ** 2 + 100 * (np.log(spread) + 1 / spread - 1)
            return priors - 2 * logsumexp(logs + logits - logsumexp(logits), axis=1).sum()

        guess = [1, 0.1, *start, *[0] * (len(start) - 1)]
        bounds = [(0, None) if scatter else (0.7, 1.2), (1 / 200, 1 / 4)]
        least = minimize(deviance, guess, bounds=bounds + [(None, None)] * (len(guess) - 2)).fun
        return least + (1.5 * len(start) + scatter) * np.log(40)

    table = results.selection
    gain = bic([2], scatter=True) - bic([0, 4], scatter=False)
    assert table["continuum"][1] - table["exact"][2] == pytest.approx(gain, abs=0.1)
    assert table["criterion"][1] == table["continuum"][1] and results.n_groups == 2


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


def test_rho_is_the_constant_of_the_information_criterion():
    model = ols(gp.simulate.linear(20, 25))
    options = {"criterion": "ic", "max_groups": 4, "method_kwds": {"rho": 0.5}}
    table = model.fit(cov_type="bootstrap", cov_kwds={"reps": 10}, **options).selection
    expected = 0.5 * np.arange(1, 5) / (25**0.125 * np.log(25))
    np.testing.assert_allclose(table["criterion"] - table["loss"], expected)
    with pytest.raises(gp.exceptions.OptionError, match="which this fit does not use"):
        model.fit(method_kwds={"rho": 0.5})
    with pytest.raises(gp.exceptions.OptionError, match="rho must be"):
        model.fit(criterion="ic", method_kwds={"rho": -1})
