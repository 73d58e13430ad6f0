"""The homogeneity tests, against their textbook formulas and simulations."""

from itertools import product

import awkward
import numpy as np
import overlap
import pytest
from cases import models_with
from scipy import stats
from scipy.signal import lfilter
from support import KEYS, replicate

import grouppanel as gp
from grouppanel.checks.scores.rows import uncorrelated_residuals
from grouppanel.checks.scores.signs import against_signs
from grouppanel.data.segments import Segments
from grouppanel.exceptions import OptionError


def test_pesaran_and_yamagata_by_their_formulas():
    n, t, k = 20, 12, 2
    sample = gp.simulate.linear(n, t, delta=0.2, unequal_variances=True)
    data = sample.data[["y", "x1", "x2"]].to_numpy().reshape(n, t, 3)
    data = data - data.mean(axis=1, keepdims=True)
    y, x = data[:, :, :1], data[:, :, 1:]
    xx, xy = x.swapaxes(1, 2) @ x, x.swapaxes(1, 2) @ y
    variance = ((y - x @ np.linalg.solve(xx.sum(0), xy.sum(0))) ** 2).sum(axis=1, keepdims=True) / (
        t - 1
    )
    gap = np.linalg.solve(xx, xy) - np.linalg.solve((xx / variance).sum(0), (xy / variance).sum(0))
    excess = np.sqrt(n) * ((gap.swapaxes(1, 2) @ xx @ gap / variance).mean() - k)

    test = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(2).homogeneity_test()
    assert test.delta == pytest.approx(excess / np.sqrt(2 * k))
    assert test.delta_adjusted == pytest.approx(excess / np.sqrt(2 * k * (t - k - 1) / (t + 1)))
    assert test.delta_adjusted_pvalue == pytest.approx(stats.norm.sf(test.delta_adjusted))
    assert repr(test).count("p-value") == 1


def test_for_published_estimates_it_is_cochrans_q():
    values, se = np.array([0.1, 0.5, -0.2, 0.9]), np.array([0.2, 0.3, 0.1, 0.5])
    q = (((values - np.average(values, weights=se**-2)) / se) ** 2).sum()
    test = gp.group_estimates(values, se=se, n_groups=1).homogeneity_test()
    assert (test.statistic, test.df, test.pvalue) == pytest.approx((q, 3, stats.chi2.sf(q, 3)))


@pytest.mark.parametrize(
    ("model", "generate"),
    [(gp.GroupedLogit, gp.simulate.logit), (gp.GroupedQuantReg, gp.simulate.quantile)],
)
def test_the_wald_analogue_tells_one_group_from_two(model, generate):
    def test(slopes):
        sample = generate(100, 80, slopes=slopes)
        return model(sample.formula, sample.data, **KEYS).fit(1).homogeneity_test()

    assert abs(test([[0.3, 0.3]]).delta) < 3
    two = test([[0, 0.3], [0.5, 0.3]])
    assert two.wald_pvalue < 1e-6 and two.pvalue < 0.001


def test_sampling_weights_do_not_enter():
    data = gp.simulate.linear(delta=0).data.assign(w=lambda d: np.exp(2 * np.sin(d.index)))
    weighted, plain = (
        gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, weights=w).fit(1).homogeneity_test()
        for w in ("w", None)
    )
    assert (weighted.statistic, weighted.wald) == pytest.approx((plain.statistic, plain.wald))


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")
def test_a_short_panel_must_assume_independent_entities():
    sample = gp.simulate.logit(200, 8, slopes=[0.3, 0.3])
    test = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(1).homogeneity_test()
    assert not test.wald_reliable and not test.allows_dependence
    assert "must assume independent" in repr(test)


def score_pvalue(model):
    return model.fit(1).homogeneity_test().pvalue


@pytest.mark.parametrize("periods", [8, 24])
def test_size_where_delta_fails(periods):
    kinds = ["walks", "smooth", "half persistent", "crisis", *["two factors"] * (periods > 12)]
    models = [awkward.model(kinds[s % len(kinds)], s, periods=periods) for s in range(100)]
    awkward.assert_size(replicate(lambda seed: score_pvalue(models[seed]), 100))
    assert np.mean([m.fit(1).homogeneity_test().delta_pvalue < 0.05 for m in models[:12]]) > 0.5


def test_power_beside_delta():
    tests = [awkward.model("plain", s, gap=0.4).fit(1).homogeneity_test() for s in range(60)]
    ours, delta = np.mean([(t.pvalue < 0.05, t.delta_adjusted_pvalue < 0.05) for t in tests], 0)
    assert ours >= 0.75 * delta > 0.4


@pytest.mark.parametrize("term", ["lag(y)", "time", "I(time > 11)", "1"])
def test_differences_that_look_like_persistence_are_found(term):
    def pvalue(gap):
        data = awkward.frame("plain", n=40, periods=40)
        odd, e = data["entity"] % 2, data.groupby("entity")["x"]
        dynamic = e.transform(lambda own: lfilter([1], [1, -0.6 * gap * (own.name % 2)], own))
        column = {"time": data["time"] / 10, "I(time > 11)": 2 * (data["time"] > 11), "1": 1}
        y = dynamic if term == "lag(y)" else data["x"] + gap * odd * column[term]
        intercept = "grouped" if term == "1" else "individual"
        return score_pvalue(
            gp.GroupedOLS(f"y ~ {term}", data.assign(y=y), **KEYS, intercept=intercept)
        )

    assert pvalue(1) < 0.001 and pvalue(0) > 0.05


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")
def test_a_short_logits_bias_does_not_add_up():
    data = overlap.panel(np.full(1000, 2.0), 10, 0, binary=True)
    assert score_pvalue(gp.GroupedLogit("y ~ x", data, **KEYS)) > 0.01


def test_the_null_distribution_against_every_pattern_of_signs():
    v = np.random.default_rng(0).normal(size=(14, 30))
    products = v @ v.T - np.diag((v**2).sum(axis=1))
    signs = np.array(list(product([-1, 1], repeat=14)))
    totals = ((signs @ products) * signs).sum(axis=1)
    for level in (0.3, 0.05, 0.01):
        z, pvalue = against_signs(np.quantile(totals, 1 - level), products)
        assert z == pytest.approx(np.quantile(totals, 1 - level) / totals.std())
        assert pvalue == pytest.approx(level, rel=0.2)


def test_reflected_residuals_are_uncorrelated_and_lose_nothing():
    segments, rng = Segments([6, 1, 5]), np.random.default_rng(1)
    columns = np.array([np.ones(12), rng.normal(size=12) * (segments.entity < 2)])
    operator = uncorrelated_residuals(np.eye(12), columns, segments)
    kept = [0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1]
    np.testing.assert_allclose(operator.T @ operator, np.diag(kept), atol=1e-12)
    np.testing.assert_allclose(columns @ operator, 0, atol=1e-12)


def test_a_density_that_moves_with_a_regressor_makes_no_differences():
    """Unless the scores are weighted by it, their statistic has a mean above three here."""

    def statistic(seed):
        sample = gp.simulate.quantile(slopes=[0.2, 0.2], seed=seed)
        model = gp.GroupedQuantReg(sample.formula, sample.data, **KEYS)
        return model.fit(1, cov_type="nonrobust").homogeneity_test().statistic

    assert abs(replicate(statistic, 8).mean()) < 3 / np.sqrt(8)


@pytest.mark.parametrize("model_class", [gp.GroupedOLS, gp.GroupedQuantReg, gp.GroupedLogit])
def test_some_terms_are_tested_with_the_others_left_to_each_entity(model_class):
    data = overlap.panel(np.arange(60) % 2 * 2.0, 40, 0, binary=model_class is gp.GroupedLogit)
    results = model_class("y ~ x + z", data, **KEYS).fit(1)
    equal, unequal = results.homogeneity_test("z"), results.homogeneity_test(terms=["x"])
    assert equal.pvalue > 0.05 and unequal.pvalue < 1e-4 and "on z:" in repr(equal)
    freed = model_class("y ~ x + z", data, **KEYS, individual=["x"]).fit(1).homogeneity_test()
    assert (equal.pvalue, equal.wald, equal.df) == pytest.approx((freed.pvalue, freed.wald, 59))
    assert results.homogeneity_test(["z", "x"]) == results.homogeneity_test()


def test_some_terms_of_published_estimates_get_their_own_q():
    rng = np.random.default_rng(0)
    values, se = rng.normal(size=(20, 2)) * [1, 9], rng.uniform(0.5, 1, (20, 2))
    cov = se[:, :, None] * se[:, None] * np.array([[1, 0.6], [0.6, 1]])
    results = gp.group_estimates(values, cov=cov, n_groups=1)
    alone = gp.group_estimates(values[:, 0], se=se[:, 0], n_groups=1).homogeneity_test()
    test = results.homogeneity_test(results.entity_params.columns[0])
    assert (test.statistic, test.df) == pytest.approx((alone.statistic, 19))


def test_some_terms_beside_instruments():
    sample = gp.simulate.dynamic(60, 60, delta=0.6, kappa=0)
    results = gp.GroupedIV(sample.formula, sample.data, **KEYS).fit(1)
    assert results.homogeneity_test("x2").pvalue < 1e-4 < results.homogeneity_test("lag(y)").pvalue


@models_with(entity_estimates=True)
def test_every_model_takes_terms(case):
    results = case.clean
    names = list(results.entity_params.columns)
    test = results.homogeneity_test(names[0])
    assert test.df == test.n_entities - 1 and test.terms == tuple(names[:1]) * (len(names) > 1)
    for wrong in ("nothing", [], 3):
        with pytest.raises(OptionError, match="terms="):
            results.homogeneity_test(wrong)


def test_a_term_stands_for_its_columns_and_a_common_one_is_refused():
    data = overlap.panel(np.ones(20), 30, 0).assign(shift=lambda d: d.index % 3)
    results = gp.GroupedOLS("y ~ x + z + C(shift)", data, **KEYS, common=["z"]).fit(1)
    assert results.homogeneity_test("C( shift )").df == 2 * 19
    with pytest.raises(OptionError, match="'z', which is not one of the grouped terms"):
        results.homogeneity_test("z")
    sample = gp.simulate.okun(15, 28)
    keys = {"entity": "state", "time": "quarter", "high_freq_time": "week_ending"}
    okun = gp.MixedFreqOkun(sample.formula, sample.data, high_freq=sample.high_freq, **keys).fit(1)
    tested = okun.homogeneity_test("okun").terms + okun.homogeneity_test("midas").terms
    assert sorted(tested) == sorted(okun.entity_params.columns)
