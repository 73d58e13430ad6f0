"""What one partition does around any method: sampling, refinement, warnings and options."""

import pytest
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError, SelectionWarning
from grouppanel.grouping import graph, lloyd
from grouppanel.grouping.methods import kmeans
from grouppanel.metrics import accuracy


def ols(sample, **options):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS, **options)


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


def test_a_choice_at_the_limit_warns():
    with pytest.warns(SelectionWarning, match="max_groups"):
        results = ols(
            gp.simulate.linear(delta=1.5, n_periods=40, slopes=[[0, 0], [9, 9], [9.9, 9]])
        ).fit(max_groups=2)
    assert "Raise max_groups" in " ".join(str(results.summary()).split())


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
        assert not ols(gp.simulate.linear(200, delta=0)).fit(3, refine=False).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "k-means"}, "Did you mean 'kmeans'"),
        ({"method": "convex"}, "Methods that do:.*'kmeans'"),
        ({"method_kwds": {"lam": 1}}, "unknown key 'lam'"),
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
