"""The size and power of selective tests, by simulation. Limits are three standard errors wide.

benchmarks/selective.py and benchmarks/dependence.py have the large runs.
"""

from functools import partial

import awkward
import numpy as np
import pytest
from support import KEYS, replicate

import grouppanel as gp
from grouppanel import simulate


def fitted(model_class, generate, seed, **options):
    sample = generate(seed=seed)
    return model_class(sample.formula, sample.data, **KEYS).fit(3, **options)


def published(seed, **options):
    sample = simulate.linear(30, delta=0, seed=seed)
    table = gp.entity_estimates(sample.formula, sample.data, **KEYS)
    return gp.group_estimates(table, n_groups=3, **options)


def pvalues(fit, reps, **options):
    """The selective and the naive p-values, for a random pair of three groups in each sample."""

    def one_sample(seed):
        a, b = np.random.default_rng([seed, 2]).choice([1, 2, 3], 2, replace=False)
        test = fit(seed, **options).selective_test(a, b)
        return test.pvalue, test.naive_pvalue

    return replicate(one_sample, reps).T


def assert_uniform(values):
    assert np.mean(values < 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(values))
    assert abs(np.mean(values < 0.5) - 0.5) < 3 * np.sqrt(0.25 / len(values))


def test_size_where_the_naive_test_always_rejects():
    generate = partial(simulate.linear, 30, delta=0, unequal_variances=True)
    selective, naive = pvalues(partial(fitted, gp.GroupedOLS, generate), 100, n_starts=4)
    assert np.mean(naive < 0.05) > 0.95
    assert_uniform(selective)


@pytest.mark.parametrize("model_class", [gp.GroupedOLS, gp.GroupedQuantReg])
def test_persistence_and_crises_make_no_groups(model_class):
    def one_sample(seed):
        model = awkward.model(["smooth", "half persistent", "crisis"][seed % 3], seed, model_class)
        test = model.fit(2, n_starts=1).selective_test(1, 2)
        return test.pvalue, model.fit(max_groups=2, n_starts=1).n_groups

    selective, n_groups = replicate(one_sample, 45).T
    assert np.mean(selective < 0.05) < 0.06 + 3 * np.sqrt(0.06 * 0.94 / 45)
    assert np.mean(selective < 0.5) > 0.2
    assert np.mean(n_groups > 1) <= 0.1


def test_power():
    selective, _ = pvalues(partial(fitted, gp.GroupedOLS, partial(simulate.linear, delta=0.6)), 30)
    assert np.mean(selective < 0.05) > 0.65


# Each has one true group. Few entities and starts leave time for many samples.
NULLS = {
    "gmm": partial(fitted, gp.GroupedIV, partial(simulate.dynamic, 30, delta=0, kappa=0)),
    "quantile": partial(
        fitted, gp.GroupedQuantReg, partial(simulate.quantile, 30, 60, slopes=[0.2, 0.2])
    ),
    "logit": partial(fitted, gp.GroupedLogit, partial(simulate.logit, 30, 60, slopes=[1, 1])),
    "published": published,
}


@pytest.mark.parametrize("name", NULLS)
def test_other_models_do_not_reject_a_true_null(name):
    selective, naive = pvalues(NULLS[name], 40, n_starts=2)
    assert np.mean(naive < 0.05) >= 0.75
    assert_uniform(selective)
