"""Selective tests: the truncation set against brute force, intervals, and the table."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import OptionError
from grouppanel.grouping import lloyd
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.structures.base import contains


def ols(data, **options):
    return gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, **options)


def inside(truncation, statistic):
    return any(low <= statistic <= high for low, high in truncation)


def moved_outcome(results, data, pair, terms, z):
    """The raw data whose estimates are the line's at z."""
    line = results._pairs(0).conditional(pair, np.array(terms), "groups").line
    problem = results._fit.structure.problem
    shift = (line.at(np.array([z]))[0] - line.params) @ problem.estimates.basis.T
    shift = pd.DataFrame(
        shift, results._fit.sample.entities[problem.members], results.group_params.columns
    )
    return data.assign(
        y=data["y"] + (shift.loc[data["entity"]].to_numpy() * data[shift.columns]).sum(axis=1)
    )


@pytest.mark.parametrize(
    ("model", "options", "terms"),
    [
        (ols, {"n_groups": 3}, [0, 1]),
        (ols, {"max_groups": 4}, [0]),
        (partial(ols, time_effects=True), {"n_groups": 3, "method": "spectral"}, [0, 1]),
        (lambda d: gp.GroupedQuantReg("y ~ x1 + x2", d, **KEYS), {"n_groups": 3}, [0]),
    ],
    ids=["k-means", "G chosen", "time effects", "quantile"],
)
def test_the_set_is_where_a_fresh_fit_finds_both_groups(model, options, terms):
    data = gp.simulate.linear(24, 25, delta=0.7).data
    results = model(data).fit(**options)
    test = results.selective_test(1, 3, "x1" if terms == [0] else None)
    members = np.array([results.groups == g for g in (1, 3)])
    start = np.sqrt(test.truncation[0][0])
    verdicts = []
    for z in [start / 2, start - 0.02, start + 0.02, np.sqrt(test.statistic) + 0.3]:
        again = model(moved_outcome(results, data, (0, 2), terms, z)).fit(**options)
        verdicts.append(contains(again.groups.to_numpy()[None], members)[0])
        assert verdicts[-1] == inside(test.truncation, z**2)
    assert verdicts[1:3] == [False, True]


@pytest.mark.parametrize("seed", range(4))
def test_the_search_matches_a_dense_grid(seed):
    results = ols(gp.simulate.linear(30, delta=0, seed=seed).data).fit(3, n_starts=4)
    selection = results._pairs(0).conditional((0, 1), np.arange(2), "groups")
    observed = selection.line.length
    z = (np.arange(-int(observed / 0.002), 1000) + 0.5) * 0.002 + observed
    density = stats.chi.pdf(z, 2) * selection.event.same_groups(selection.line.at(z))
    expected = density[z > observed].sum() / density.sum()
    assert results.selective_test(1, 2).pvalue == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_choice_of_g_is_checked_where_it_matters(seed):
    """Close groups, so that the choice binds; the grid compares with every number of groups."""
    results = ols(gp.simulate.linear(30, 30, delta=0.4, seed=seed).data).fit(n_starts=4)
    selection = results._pairs(0).conditional((0, 1), np.arange(2), "groups")
    structure, observed = results._fit.structure, selection.line.length
    z = (np.arange(-300, 100) + 0.5) * 0.01 + observed
    same = selection.event.same_groups(selection.line.at(z))
    moved = replace(structure.problem, draws=selection.line.at(z[same]))
    winner, _ = structure._choose(moved, structure.partitions(moved, range(1, 9)))
    same[same] = winner + 1 == results.n_groups
    density = stats.chi.pdf(z, 2) * same
    expected = density[z > observed].sum() / density.sum()
    assert results.selective_test(1, 2).pvalue == pytest.approx(expected, rel=0.1, abs=1e-6)


@pytest.mark.parametrize("n_starts", [1, 4])
@pytest.mark.parametrize("time_effects", [False, True])
def test_the_closed_form_path_against_brute_force(n_starts, time_effects):
    data = gp.simulate.linear(20, delta=0.6).data
    results = ols(data, time_effects=time_effects).fit(3, n_starts=n_starts)
    test = results.selective_test(1, 2, conditioning="path")
    conditional = results._pairs(0).conditional((0, 1), np.arange(2), "path")
    line, same_steps = conditional.line, conditional.exact.clip(0) ** 2
    assert all(inside(same_steps, np.mean(interval)) for interval in test.truncation)
    problem = results._fit.structure.problem

    def decisions(z):
        made = []

        def choose(costs):
            made.append(lloyd.cheapest(costs).tolist())
            return lloyd.cheapest(costs)

        kmeans.by_restarts(
            type(problem)(**{**vars(problem), "draws": line.at(np.array([z]))}), [3], choose
        )
        return made

    observed = decisions(line.length)
    ends = np.sqrt([end for interval in same_steps for end in interval if 0 < end < np.inf])
    assert len(ends)
    for z in [*np.linspace(0.01, 2 * line.length, 25), *(ends - 1e-6), *(ends + 1e-6)]:
        assert (decisions(z) == observed) == inside(same_steps, z**2)


def test_the_difference_and_its_variance_are_the_refits():
    sample = gp.simulate.linear(60, 100, n_regressors=4)
    data = sample.data.assign(x3=lambda d: d["x3"] + 2 * d["x1"] * (d["entity"] > 30))
    model = gp.GroupedOLS("y ~ x1 + x2 + x3 + x4", data, **KEYS, time_effects=True)
    results = model.fit(3, cov_type="nonrobust")
    test = results.selective_test(1, 3, "x1")
    ordinary = results.t_test("x1[G1] = x1[G3]")
    assert test.difference["x1"] == pytest.approx(ordinary.effect[0])
    sd = abs(test.difference["x1"]) / np.sqrt(test.statistic)
    noise = np.sqrt(results.scale)  # the fit's residuals also hold what the groups leave
    assert sd == pytest.approx(np.squeeze(ordinary.sd) / noise, rel=0.1)


def test_distant_groups_give_a_finite_log_pvalue():
    results = ols(gp.simulate.linear(delta=8).data).fit(3)
    test = results.selective_test(1, 3, "x1")
    assert test.statistic > 40**2
    assert test.pvalue == 0 and -np.inf < test.log_pvalue < -700
    low, high = test.conf_int()
    sd = abs(test.difference["x1"]) / np.sqrt(test.statistic)
    assert (high - low) / sd == pytest.approx(2 * 1.96, rel=1e-3)
    assert low < -16 < high


@pytest.mark.parametrize("conditioning", ["groups", "path"])
@pytest.mark.parametrize("seed", range(3))
def test_the_interval_inverts_the_test(seed, conditioning):
    results = ols(gp.simulate.linear(30, delta=0.4, seed=seed).data).fit(3, n_starts=1)
    test = results.selective_test(3, 1, "x1", conditioning)
    assert test.conf_int(test.pvalue)[0] == pytest.approx(0, abs=1e-6)
    low, high = test.conf_int()
    assert low < test.difference["x1"] < high
    assert results.selective_test(1, 3, "x1", conditioning).conf_int() == pytest.approx(
        (-high, -low)
    )
    assert pickle.loads(pickle.dumps(test)).conf_int(0.2) == test.conf_int(0.2)


def test_the_table():
    results = ols(gp.simulate.linear(30, 25).data).fit(3)
    table = results.selective_pvalues(adjust="holm")
    assert list(table.columns[:6]) == [
        "group_a",
        "group_b",
        "term",
        "statistic",
        "pvalue",
        "naive_pvalue",
    ]
    assert list(table["term"]) == ["joint", "x1", "x2"] * 3
    assert table["pvalue"].between(0, 1).all()
    single = results.selective_test(1, 3, "x2")
    assert tuple(table.iloc[5, :6]) == (
        1,
        3,
        "x2",
        single.statistic,
        single.pvalue,
        single.naive_pvalue,
    )
    assert single.naive_pvalue == pytest.approx(stats.chi2.sf(single.statistic, 1))
    joint = table[table["term"] == "joint"].sort_values("pvalue")
    np.testing.assert_allclose(
        joint["pvalue_holm"], np.maximum.accumulate(joint["pvalue"] * [3, 2, 1]).clip(upper=1)
    )
    assert "1 vs 3: x2" in str(results.summary(selective=True))
    assert "Selective p-value" in repr(single)


def test_one_group_and_known_groups():
    sample = gp.simulate.linear(30)
    empty = ols(sample.data).fit(1).selective_pvalues()
    assert empty.empty and "pvalue" in empty and "one group" in repr(empty)
    known = ols(sample.data).fit(groups=sample.groups)
    table = known.selective_pvalues()
    assert "ordinary Wald" in table.attrs["note"]
    wald = known.wald_test("x1[G1] = x1[G2], x2[G1] = x2[G2]")
    assert table["pvalue"][0] == table["naive_pvalue"][0] == pytest.approx(wald.pvalue)
    np.testing.assert_allclose(
        known.selective_test(1, 2, "x2").conf_int(), known.t_test("x2[G1] = x2[G2]").conf_int()[0]
    )


def test_bad_requests():
    model = ols(gp.simulate.linear(12).data)
    results = model.fit(2)
    for arguments, message in [
        ((1, 3), "from 1 to 2"),
        ((1, 1), "different"),
        ((1, 2, "x3"), "not one of"),
    ]:
        with pytest.raises(OptionError, match=message):
            results.selective_test(*arguments)
    with pytest.raises(OptionError, match="one term"):
        results.selective_test(1, 2).conf_int()
    with pytest.raises(OptionError, match="conditioning='groups'"):
        model.fit(2, method="spectral").selective_test(1, 2, conditioning="path")


def test_few_starts_do_not_widen_the_set_beyond_what_the_usual_restarts_allow():
    """With many terms, five restarts along the line would miss better partitions."""
    for seed in range(4):
        sample = gp.simulate.linear(30, 50, slopes=[[1] * 9], seed=seed)
        data = sample.data
        results = gp.GroupedOLS(sample.formula, data, **KEYS).fit(2, n_starts=5)
        test = results.selective_test(1, 2)
        low = next(low for low, high in test.truncation if low <= test.statistic <= high)
        just_inside = np.sqrt(low + 0.05 * (test.statistic - low))
        moved = moved_outcome(results, data, (0, 1), range(9), just_inside)
        model = gp.GroupedOLS(sample.formula, moved, **KEYS)
        assert model.fit(2, refine=False).ssr >= model.fit(groups=results.groups).ssr * (1 - 1e-10)
