import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from scipy import stats
from support import KEYS, assert_same_fit, interacted, real_panel, unbalance

import grouppanel as gp
from grouppanel.exceptions import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DroppedEntityWarning,
    FormulaError,
    IdentificationError,
    IdentificationWarning,
    OptionError,
    SelectionWarning,
)
from grouppanel.grouping import lloyd

BLOCKS = [["x1", "x2"], ["x3", "x4"]]
FORMULA = "y ~ x1 + x2 + x3 + x4"


def model(data, formula=FORMULA, blocks=BLOCKS, **options):
    return gp.BlockedOLS(formula, data, blocks=blocks, **KEYS, **options)


def regressors(data, fit, common=()):
    parts = [interacted(data, fit.groups[name], terms) for name, terms in fit.blocks.items()]
    return pd.concat([*parts, data[list(common)]], axis=1)


@pytest.fixture(scope="module")
def sample():
    return gp.simulate.blocked(60, 30, n_groups=(2, 3), entity_effects=True)


@pytest.fixture(scope="module")
def fit(sample):
    return model(sample.data).fit((2, 3))


def test_recovers_the_types(sample, fit):
    assert fit.n_groups == (2, 3) and fit.converged
    for name, truth in sample.params.items():
        assert gp.metrics.accuracy(sample.groups[name], fit.groups[name]) > 0.95
        first = fit.group_params[truth.columns[0]].dropna()
        np.testing.assert_allclose(first, np.sort(truth.iloc[:, 0]), atol=0.15)
        assert first.is_monotonic_increasing


def test_the_papers_covariance_without_effects():
    data = gp.simulate.blocked(60, 10).data
    fit = model(data, FORMULA + " - 1").fit(2)
    reference = sm.OLS(data["y"], regressors(data, fit))
    kinds = {
        "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": data["entity"]}},
        "robust": {"cov_type": "HC1"},
        "nonrobust": {},
    }
    for kind, options in kinds.items():
        expected = reference.fit(**options)
        pd.testing.assert_series_equal(fit.params, expected.params)
        actual = fit.get_robustcov_results(kind).cov_params()
        np.testing.assert_allclose(actual, expected.cov_params(), atol=1e-12)
    for kind in ("HAC", "driscoll-kraay"):
        assert (fit.get_robustcov_results(kind).bse / fit.bse).between(0.3, 2).all()


def test_effects_common_terms_and_weights_match_linearmodels(sample):
    data = unbalance(sample.data).assign(w=lambda d: 1 + d["time"] % 3)
    options = {"common": ["x2"], "time_effects": True, "weights": "w"}
    fit = model(data, blocks=[["x1"], ["x4", "x3"]], **options).fit((2, 3), cov_type="nonrobust")
    index = pd.MultiIndex.from_frame(data[["entity", "time"]])
    y, x, w = (v.set_axis(index) for v in (data["y"], regressors(data, fit, ["x2"]), data["w"]))
    expected = PanelOLS(y, x, weights=w, entity_effects=True, time_effects=True).fit()
    assert list(fit.params.index) == list(expected.params.index)
    np.testing.assert_allclose(fit.params, expected.params)
    np.testing.assert_allclose(fit.bse, expected.std_errors)
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)


@pytest.mark.parametrize("n_periods", [2, 6])
@pytest.mark.parametrize("common", [[], ["x2"]])
def test_reaches_the_brute_force_optimum(n_periods, common):
    data = gp.simulate.blocked(6, n_periods, seed=n_periods).data
    blocks = [[t for t in ("x1", "x2") if t not in common], ["x3"]]
    x, y, entity = data[["x1", "x2", "x3"]].to_numpy(), data["y"], data["entity"] - 1
    splits = [np.array([0, *rest])[entity, None] for rest in product((0, 1), repeat=5)]
    designs = (
        np.hstack([x, x[:, : len(blocks[0])] * a, x[:, 2:] * b]) for a, b in product(splits, splits)
    )
    best = min(
        ((y.to_numpy() - d @ np.linalg.lstsq(d, y, rcond=None)[0]) ** 2).sum() for d in designs
    )
    fit = model(data, "y ~ x1 + x2 + x3 - 1", blocks, common=common).fit(2)
    assert fit.ssr == pytest.approx(best)


def test_one_block_of_intercepts_is_grouped_ols():
    options = {"common": ["x"], "intercept": "grouped"}
    for seed in range(5):  # with one start, only the search over intervals finds the optimum
        data = gp.simulate.quantile_intercepts(40, 8, seed=seed).data
        plain = gp.GroupedOLS("y ~ x", data, **KEYS, **options).fit(6, n_starts=1)
        fit = model(data, "y ~ x", [["Intercept"]], **options).fit(6, n_starts=1)
        assert fit.ssr == pytest.approx(plain.ssr)


@pytest.mark.parametrize("n_groups", [4, None])
def test_one_block_is_grouped_ols(n_groups):
    sample = gp.simulate.linear(45, 15, n_regressors=4)
    options = {"common": ["x4"], "time_effects": True}
    plain = gp.GroupedOLS(sample.formula, sample.data, **KEYS, **options).fit(n_groups)
    fit = model(sample.data, sample.formula, [["x1", "x2", "x3"]], **options).fit(n_groups)
    np.testing.assert_array_equal(fit.groups["block1"], plain.groups)
    pd.testing.assert_frame_equal(fit.tidy().drop(columns="block"), plain.tidy(), check_dtype=False)
    np.testing.assert_allclose(fit.membership, plain.membership, atol=1e-6)
    if n_groups is None:
        np.testing.assert_allclose(fit.selection["criterion"], plain.selection["criterion"])
    else:
        ours, theirs = (r.selective_test(1, 2, "x1") for r in (fit, plain))
        assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-4)


def test_twelve_blocks_with_more_terms_than_periods():
    sample = gp.simulate.blocked(100, 10, slopes=[[[-1], [1]]] * 12)
    blocked = model(sample.data, sample.formula, [[f"x{j + 1}"] for j in range(12)])
    fit = blocked.fit(2, n_starts=4)
    assert fit.ssr < blocked.fit(groups=sample.groups).ssr
    assert (fit.groups != sample.groups).mean(axis=None) < 0.1
    pd.testing.assert_frame_equal(fit.classify(sample.data), fit.groups)
    with pytest.raises(IdentificationError, match="bootstrap"):
        fit.selective_test(1, 2, block=1)


def test_invariance(sample, fit):
    data = sample.data.sample(frac=1, random_state=0)
    assert_same_fit(model(data).fit((2, 3)), fit)
    # Too many groups, so that the answer depends on the path of the search.
    before = model(sample.data).fit((4, 4), n_starts=2)
    data = data.assign(entity=-data["entity"], x1=1e9 * data["x1"], x4=1e-6 * data["x4"])
    after = model(data.assign(y=50 * data["y"])).fit((4, 4), n_starts=2)
    np.testing.assert_array_equal(after.groups.iloc[::-1], before.groups)


def test_criteria(sample):
    blocked = model(sample.data)
    assert blocked.fit().n_groups == blocked.fit((2, None)).n_groups == (2, 3)
    table = blocked.fit(criterion="ic", max_groups=(3, 4)).selection
    assert len(table) == 12
    risk = {k: blocked.fit(k, refine=False).ssr / 1800 for k in [(2, 3), (3, 4)]}
    assert table.loc[(2, 3), "criterion"] == pytest.approx(
        risk[2, 3] + risk[3, 4] * np.log(30) / 30 * 5
    )
    assert table["chosen"].idxmax() == table["criterion"].idxmin()
    with pytest.warns(SelectionWarning, match="block2"):
        blocked.fit(max_groups=(4, 2))
    assert model(gp.simulate.blocked(60, 15, n_groups=(1, 1)).data).fit().n_groups == (1, 1)


def test_known_groups(sample, fit):
    letters = sample.groups.replace({1: "a", 2: "b", 3: "c"})
    data = sample.data.join(letters, on="entity")
    known = model(data).fit(groups=letters)
    assert_same_fit(model(data).fit(groups=["block1", "block2"]), known)
    for name in letters:
        assert list(known.group_labels[name][known.groups[name]]) == list(letters[name])
    test = known.selective_test(1, 2, "x3")
    assert test.pvalue == pytest.approx(float(known.t_test("x3[G1] = x3[G2]").pvalue))
    with pytest.warns(DroppedEntityWarning):
        assert list(model(data).fit(groups=letters.iloc[1:]).dropped.index) == [1]
    with pytest.raises(DataError, match="lacks"):
        model(data, missing="raise").fit(groups=letters.iloc[1:])
    with pytest.raises(OptionError, match="groups= has"):
        model(data).fit((2, 2), groups=letters)


def test_tables(sample, fit):
    expected = pd.crosstab(fit.groups["block1"], fit.groups["block2"])
    np.testing.assert_array_equal(fit.crosstab(), expected)
    np.testing.assert_array_equal(fit.group_sizes["block2"], expected.sum())
    for name in fit.blocks:
        np.testing.assert_allclose(fit.membership[name].sum(axis=1), 1)
        assert (fit.membership[name].idxmax(axis=1) == fit.groups[name]).mean() > 0.95
    one = sample.data[sample.data["entity"] == 7]
    own = sm.OLS.from_formula(FORMULA, one).fit().params
    np.testing.assert_allclose(fit.entity_params.loc[7], own.iloc[1:])
    assert fit.group_bse.loc[3, "x4"] == fit.bse["x4[G3]"]
    assert fit.homogeneity_test().delta_adjusted_pvalue < 1e-6
    summary = fit.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "block2, group 3" in text and "Entities by type" in text
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == summary.as_text()


def test_plots(sample):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = model(sample.data, blocks={"a": BLOCKS[0], "b": BLOCKS[1]}).fit()
    assert fit.plot_entities(block="b").get_xlabel() == "x3"
    assert len(fit.plot_entities("x4").get_legend().texts) == 3
    assert len(fit.plot_coefficients().get_yticklabels()) == 4
    line = fit.plot_selection().lines[1]
    np.testing.assert_allclose(line.get_ydata(), fit.selection.loc[2, "criterion"])
    pyplot.close("all")


def test_grouped_intercept_as_a_block():
    sample = gp.simulate.blocked(40, 20, slopes=[[[-1], [1]]])
    level = sample.data["entity"] % 2
    data = sample.data.assign(y=sample.data["y"] + 3 * level)
    fit = model(data, "y ~ x1", {"level": "Intercept", "slope": "x1"}, intercept="grouped").fit(2)
    np.testing.assert_array_equal(fit.groups["level"] - 1, fit.groups.index % 2)
    np.testing.assert_allclose(fit.group_params, [[0, -1], [3, 1]], atol=0.25)


def test_entities_that_do_not_inform_a_block():
    sample = gp.simulate.blocked(40, 25, slopes=[[[-1], [1]], [[-1], [1]]], entity_effects=True)
    data = sample.data.copy()
    silent = data["entity"] <= 22
    data.loc[silent, "y"] -= data["x2"] * (2 * data["entity"].map(sample.groups["block2"]) - 3)
    data.loc[silent, "x2"] = 1.0
    fit = model(data, "y ~ x1 + x2", ["x1", "x2"]).fit(2)
    assert fit.groups.isna().sum().tolist() == [0, 22]
    assert fit.group_sizes["block2"].sum() == fit.crosstab().sum().sum() == 18
    assert "No group in block2 for 22" in " ".join(fit.summary().notes)
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)
    with pytest.warns(DataWarning):
        assert fit.predict(data.assign(x2=2.0)).isna().equals(silent)
    with pytest.warns(DroppedEntityWarning):
        pd.testing.assert_frame_equal(fit.classify(data), fit.groups)
    # Labels that switched between resamples would give errors near one.
    boot = fit.get_robustcov_results("bootstrap", {"reps": 30})
    assert (boot.bse / fit.bse).between(0.5, 2).all()
    assert fit.selective_test(1, 2, block=2).pvalue < 1e-3


def test_homogeneity_test_is_that_of_grouped_least_squares():
    data = gp.simulate.blocked(60, 8).data
    data["w"] = np.random.default_rng(0).lognormal(size=len(data))
    expected = gp.GroupedOLS(FORMULA, data, **KEYS).fit(1).homogeneity_test()
    test = model(data, weights="w").fit(1).homogeneity_test()
    assert test.statistic == pytest.approx(expected.statistic)
    assert test.wald_pvalue == pytest.approx(expected.wald_pvalue, rel=1e-6, abs=0)
    assert not test.wald_reliable


def test_the_rate_of_cp_can_be_given(sample):
    blocked = model(sample.data)
    options = {"criterion": "ic", "max_groups": 3, "refine": False, "n_starts": 3}
    n, t = sample.data["entity"].nunique(), sample.data["time"].nunique()
    for g, rate in [(0.05, 0.05), (lambda n, t: np.log(n) / t**0.9, np.log(n) / t**0.9)]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SelectionWarning)
            table = blocked.fit(method_kwds={"g": g}, **options).selection
        penalty = table["risk"][3, 3] * rate * np.array([sum(k) for k in table.index])
        np.testing.assert_allclose(table["criterion"], table["risk"] + penalty)
    for g in (0, "log", lambda t: t, lambda n, t: -1):
        with pytest.raises(OptionError, match="^g"):
            blocked.fit(method_kwds={"g": g}, **options)
    with pytest.raises(OptionError, match="does not use"):
        blocked.fit(method_kwds={"g": 0.1})


def test_classify_does_not_guess_a_coefficient_that_a_group_lacks(sample):
    lacking = sample.data["entity"].map(sample.groups["block1"]) == 1
    data = sample.data.assign(x2=sample.data["x2"].where(~lacking, 0.0))
    with pytest.warns(IdentificationWarning):
        fit = model(data).fit(groups=sample.groups)
    assert fit.classify(data).notna().all(axis=None)
    with pytest.warns(DroppedEntityWarning, match="no group in some block"):
        found = fit.classify(sample.data)
    assert found["block1"].isna().any()
    for entity, rows in sample.data.groupby("entity"):
        ssr = {}
        for a, b in product((1, 2), (1, 2, 3)):
            slopes = pd.concat([fit.group_params.loc[g, BLOCKS[j]] for j, g in enumerate((a, b))])
            free = sm.add_constant(rows[slopes.index[slopes.isna()]])
            ssr[a, b] = sm.OLS(rows["y"] - rows[slopes.index] @ slopes.fillna(0), free).fit().ssr
        a, b = min(ssr, key=ssr.get)
        guessed = fit.group_params.loc[a, BLOCKS[0]].hasnans
        assert found.loc[entity].fillna(0).tolist() == [0 if guessed else a, b]


@pytest.mark.parametrize(
    ("shape", "message"), [((4, 30), "With 4 entities"), ((30, 6), "at most one row more")]
)
def test_too_little_data_to_choose_the_numbers_warns(shape, message):
    blocked = model(gp.simulate.blocked(*shape).data)
    with pytest.warns(SelectionWarning) as caught:
        blocked.fit()
    assert any(message in str(warning.message) for warning in caught)


def test_selective_statistic_is_the_wald_test_with_other_blocks_free(sample):
    data = unbalance(sample.data)
    fit = model(data, common=["x2"], blocks=[["x1"], ["x3", "x4"]]).fit((2, 3), refine=False)
    test = fit.selective_test(1, 3, block="block2")
    free = gp.GroupedOLS(FORMULA, data, common=["x2"], individual=["x1"], **KEYS)
    expected = free.fit(groups=fit.groups["block2"]).group_params
    np.testing.assert_allclose(test.difference, expected.loc[1] - expected.loc[3], rtol=1e-6)
    assert test.naive_pvalue <= test.pvalue < 1e-3


def moved_along_the_line(data, fit, z):
    """The data in which the two groups of block 1 differ by z standard errors."""
    line, blocks = (
        fit._pairs(0).conditional((0, 1), np.array([0]), "groups").line,
        fit._fit.structure,
    )
    direction = np.zeros_like(line.direction)
    direction[blocks.members] = line.direction @ blocks.observed.basis.T
    push = (data[["x1", "x2"]] * direction[data["entity"] - 1]).sum(axis=1)
    return data.assign(y=data["y"] + (z - line.length) * push)


def test_truncation_set_agrees_with_refitting_moved_data():
    data = gp.simulate.blocked(24, 12, slopes=[[[1]], [[-1], [1]]], entity_effects=True).data
    options = {"formula": "y ~ x1 + x2", "blocks": ["x1", "x2"]}
    fit = model(data, **options).fit(2, refine=False)
    edge = np.sqrt(fit.selective_test(1, 2, "x1").truncation[-1][0])
    for z, inside in [(edge - 0.3, False), (edge + 0.02, True), (edge + 2, True)]:
        moved = model(moved_along_the_line(data, fit, z), **options)
        again = moved.fit(2, refine=False).groups["block1"]
        assert (gp.metrics.accuracy(again, fit.groups["block1"]) == 1) == inside


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.SelectionWarning")
@pytest.mark.parametrize("seed", range(4))
def test_truncation_set_ends_where_the_fit_changes_beside_regions_of_three(seed):
    data = gp.simulate.blocked(24, 12, slopes=[[[1]], [[1]]], entity_effects=True, seed=seed).data
    data["region"] = (data["entity"] - 1) // 3
    options = {"formula": "y ~ x1 + x2", "blocks": ["x1", "x2"], "absorb": ["region:time"]}
    fit = model(data, **options).fit(2)
    test = fit.selective_test(1, 2, "x1")
    edge = np.sqrt(test.truncation[0][0])
    step = min(0.02, (np.sqrt(test.statistic) - edge) / 2)
    for z, inside in [(edge - 0.02, False), (edge + step, True)]:
        again = model(moved_along_the_line(data, fit, z), **options).fit(2).groups["block1"]
        assert (gp.metrics.accuracy(again, fit.groups["block1"]) == 1) == inside


def test_selective_pvalues_are_uniform_where_a_block_has_one_group():
    tests = []
    for seed in range(30):
        sample = gp.simulate.blocked(20, 15, slopes=[[[1]], [[-1], [1]]], seed=seed)
        fit = model(sample.data, sample.formula, ["x1", "x2"]).fit(2, n_starts=2, refine=False)
        tests.append(fit.selective_test(1, 2, block=1))
    assert stats.kstest([test.pvalue for test in tests], "uniform").pvalue > 0.01
    assert np.mean([test.naive_pvalue < 0.05 for test in tests]) > 0.8


def test_selective_table_after_choosing():
    sample = gp.simulate.blocked(24, 30, slopes=[[[-1], [1]], [[0]], [[0], [2]]])
    blocked = model(sample.data, sample.formula, ["x1", "x2", "x3"])
    fit = blocked.fit((None, 1, 2), max_groups=3, n_starts=2, refine=False)
    table = fit.selective_pvalues(adjust="holm")
    assert table["block"].tolist() == ["block1", "block1", "block3", "block3"]
    assert table["pvalue_holm"].min() == pytest.approx(2 * table["pvalue"].min(), abs=0)
    assert table["pvalue"].max() < 1e-3
    with pytest.raises(OptionError, match="which block"):
        fit.selective_test(1, 2)
    with pytest.raises(OptionError, match="block=0"):
        fit.selective_test(1, 2, block=0)
    with pytest.raises(OptionError, match="conditioning='groups'"):
        fit.selective_test(1, 2, "x1", "path")


def test_munnell_is_the_same_on_every_seed():
    production = gp.BlockedOLS(
        "np.log(gsp) ~ np.log(pc) + np.log(pcap) + np.log(emp) + unemp",
        gp.datasets.munnell(),
        entity="state",
        time="year",
        blocks={"capital": ["np.log(pc)", "np.log(pcap)"], "labour": ["np.log(emp)"]},
        common=["unemp"],
    )
    fits = [production.fit((2, 2), seed=seed) for seed in range(3)]
    for other in fits[1:]:
        assert_same_fit(other, fits[0])
    assert fits[0].ssr < min(production.fit(k).ssr for k in [(1, 2), (2, 1)])


def test_a_policy_that_never_changes_in_many_states():
    data = real_panel("guns")
    fit = gp.BlockedOLS(
        "np.log(violent) ~ law + np.log(income)",
        data,
        entity="state",
        time="year",
        time_effects=True,
        blocks=["law", "np.log(income)"],
    ).fit(2)
    changes = data.groupby("state")["law"].nunique() > 1
    assert fit.groups["block1"].notna().equals(changes)


def test_iteration_limit_is_reported(sample, monkeypatch):
    monkeypatch.setattr(lloyd, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning):
        assert not model(sample.data).fit((4, 4), refine=False, n_starts=1).converged


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"blocks": [["x1", "x2"], ["x2", "x3", "x4"]]}, OptionError, "x2 is in both"),
        ({"blocks": [["x1", "x2"], [], ["x3", "x4"]]}, OptionError, "block2 must list"),
        ({"blocks": [["x1", "x2"], ["x3", "x44"]]}, FormulaError, "Did you mean 'x4'"),
        ({"blocks": [["x1", "x2"], ["x3"]]}, OptionError, "No block holds x4"),
        ({"blocks": []}, OptionError, "each block"),
        ({"blocks": "x1"}, OptionError, "each block"),
        ({"blocks": [["Intercept"], *BLOCKS]}, OptionError, "intercept='grouped'"),
        ({"intercept": "grouped"}, OptionError, "No block holds Intercept"),
        ({"common": ["x1"]}, OptionError, "common="),
        ({"time_effects": "grouped"}, OptionError, "GroupedOLS"),
    ],
)
def test_bad_blocks(sample, options, error, message):
    with pytest.raises(error, match=message):
        model(sample.data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": (2, 2, 2)}, "3 entries"),
        ({"n_groups": (2, 0)}, "at least 1"),
        ({"n_groups": (2, 61)}, "only 60 entities"),
        ({"n_groups": {"block1": 2, "blok2": 2}}, "Did you mean 'block2'"),
        ({"n_groups": 2, "criterion": "ic"}, "Remove one"),
        ({"criterion": "eigengap"}, "'mixture', 'ic'"),
        ({"method": "spectral"}, "'kmeans'"),
        ({"method_kwds": {"rounds": 1}}, "n_rounds"),
        ({"groups": "x1"}, "each block"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(OptionError, match=message):
        model(sample.data).fit(**options)


@pytest.mark.parametrize("errors", ["ar1", "heteroskedastic"])
def test_generator_has_the_papers_moments(errors):
    sample = gp.simulate.blocked(4000, 5, slopes=[[[0, 0]]], errors=errors)
    wide = sample.data.pivot(index="entity", columns="time")
    for name, rho in [("y", 0.3), ("x1", 0.5)]:
        np.testing.assert_allclose(wide[name].cov().iloc[0, :2], [1, rho], atol=0.06)
