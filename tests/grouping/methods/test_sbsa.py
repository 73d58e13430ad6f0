"""Binary segmentation, against a search of every cut on the raw rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import KEYS, unbalance

import grouppanel as gp
from grouppanel.exceptions import OptionError
from grouppanel.grouping.methods import sbsa
from grouppanel.metrics import accuracy

SAMPLE = gp.simulate.linear(24, 40, delta=0.8)


def ols(data, formula="y ~ x1 + x2", **options):
    return gp.GroupedOLS(formula, data, **KEYS, **options)


@pytest.mark.parametrize("sort_by", ["coefficients", "eigenvectors"])
def test_each_cut_lowers_the_sum_of_squares_most(sort_by):
    data = unbalance(gp.simulate.linear(14, 12, delta=0.4).data)
    columns = ["x1", "x2", "y"]
    within = data[columns] - data.groupby("entity")[columns].transform("mean")
    rows = [block.to_numpy() for _, block in within.groupby(data["entity"])]

    def least_squares(members):
        stacked = np.concatenate([rows[i] for i in members])
        return np.linalg.lstsq(stacked[:, :2], stacked[:, 2], rcond=None)

    model, keys = ols(data), np.array([least_squares([i])[0] for i in range(14)])
    if sort_by == "eigenvectors":  # of the N x N outer product
        estimates = model.fit(1)._estimates
        root = np.trace(estimates.cov, axis1=1, axis2=2)[:, None] ** -0.5
        centred = estimates.params - np.average(estimates.params, axis=0, weights=root[:, 0] ** 2)
        keys = np.linalg.eigh((root * centred) @ (root * centred).T)[1][:, -2:] / root
    segments = [list(range(14))]
    for n_groups in range(2, 6):
        candidates = [
            [*(other for other in segments if other is not segment), order[:cut], order[cut:]]
            for segment in segments
            for order in (sorted(segment, key=key.__getitem__) for key in keys.T)
            for cut in range(1, len(segment))
        ]
        segments = min(candidates, key=lambda parts: sum(least_squares(p)[1][0] for p in parts))
        fit = model.fit(n_groups, method="sbsa", refine=False, method_kwds={"sort_by": sort_by})
        found = {frozenset(np.flatnonzero(fit.groups == g + 1)) for g in range(n_groups)}
        assert found == set(map(frozenset, segments))


@pytest.mark.parametrize("criterion", ["mixture", "ic", "eigengap", "cv"])
def test_every_criterion_finds_the_groups(criterion):
    fit = ols(SAMPLE.data).fit(method="sbsa", criterion=criterion, max_groups=4)
    assert accuracy(SAMPLE.groups, fit.groups) == 1


def test_order_names_and_units_do_not_matter():
    data = unbalance(SAMPLE.data)
    other = data.sample(frac=1, random_state=0)
    other = other.assign(entity=100 - other["entity"], x1=other["x1"] * 1e9, y=other["y"] / 1e4)
    first = ols(data).fit(6, method="sbsa", refine=False)
    second = ols(other, "y ~ x2 + x1").fit(6, method="sbsa", refine=False)
    assert accuracy(first.groups, second.groups.rename(lambda entity: 100 - entity)) == 1


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.IdentificationWarning")
@pytest.mark.parametrize("period", [1, 4])
def test_entities_that_determine_one_slope_join_their_group(period):
    data = gp.simulate.linear(24, 40, slopes=[[0, 1], [1.5, 1], [3, 1]]).data
    flat = (data["entity"] % period == 0) & (data["entity"] > 1)
    data = data.assign(y=data["y"] - flat * data["x2"], x2=data["x2"] * ~flat)
    fit = ols(data).fit(3, method="sbsa", refine=False)
    assert accuracy(pd.Series(np.arange(24) // 8, range(1, 25)), fit.groups) == 1


def test_draws_in_a_batch_do_not_affect_each_other(monkeypatch):
    problem = ols(SAMPLE.data).fit(2, method="sbsa")._fit.structure.problem
    draws = problem.draws + 5 * np.random.default_rng(0).standard_normal((5, 24, 2))
    together = sbsa.partition(replace(problem, draws=draws), [3, 24])
    monkeypatch.setattr(sbsa, "_CELLS", 1)
    for one, other in zip(
        together, sbsa.partition(replace(problem, draws=draws), [3, 24]), strict=True
    ):
        np.testing.assert_array_equal(one.labels, other.labels)
        assert {len(set(labels)) for labels in one.labels} == {one.n_groups}


def test_selective_test_tells_real_groups_from_noise():
    assert ols(SAMPLE.data).fit(3, method="sbsa").selective_test(1, 2).pvalue < 1e-4
    noise = ols(gp.simulate.linear(24, 15, delta=0).data).fit(2, method="sbsa")
    test = noise.selective_test(1, 2)
    assert test.naive_pvalue < 1e-3 and test.pvalue > 0.05


def test_bad_option():
    with pytest.raises(OptionError, match="'eigenvectors', 'coefficients'"):
        ols(SAMPLE.data).fit(method="sbsa", method_kwds={"sort_by": "x1"})
