"""The bootstrap, which finds the groups again in each resample."""

from support import KEYS

import grouppanel as gp


def test_bootstrap_agrees_with_clustering_when_groups_are_clear():
    sample = gp.simulate.linear(90, 20, delta=2)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3, n_starts=4)
    ratio = results.get_robustcov_results("bootstrap", {"reps": 150}).bse / results.bse
    assert ratio.between(0.8, 1.2).all()


def test_bootstrap_sees_the_uncertainty_of_the_groups():
    sample = gp.simulate.linear(90, 20, delta=0)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3, n_starts=4)
    ratio = results.get_robustcov_results("bootstrap", {"reps": 60}).bse / results.bse
    assert ratio.mean() > 1.4
