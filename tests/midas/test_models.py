"""MIDAS, GroupedMIDAS and MixedFreqOkun against independent fits and known truth."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from support import KEYS, assert_same_fit, real_panel, unbalance

import grouppanel as gp
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    DroppedEntityWarning,
    FormulaError,
    IdentificationError,
    OptionError,
)
from grouppanel.metrics import adjusted_rand_index

STATES = {"entity": "state", "time": "quarter", "high_freq_time": "week_ending"}
GROWTH = "diff(unemployment_rate) ~ I(100 * diff(np.log(real_gdp)))"


def wide(sample):
    return sample.high_freq["x"].to_numpy().reshape(len(sample.data), -1)


def fourier(m, degree, harmonics):
    j = np.arange(m) / m
    waves = [f(2 * np.pi * k * j) for k in range(1, harmonics + 1) for f in (np.sin, np.cos)]
    return np.column_stack([j**power for power in range(degree + 1)] + waves)


def single(sample, term="midas(x)"):
    return gp.MIDAS(f"y ~ {term}", sample.data, time="time", high_freq=sample.high_freq)


def grouped(sample, term="midas(x)", **options):
    return gp.GroupedMIDAS(
        f"y ~ {term}", sample.data, **KEYS, high_freq=sample.high_freq, **options
    )


def roughness(m):
    differences = np.diff(np.eye(m), 2, axis=0)
    return differences.T @ differences


@pytest.fixture(scope="module")
def panel():
    return gp.simulate.midas_panel(12, 50, 12, seed=2)


@pytest.fixture(scope="module")
def states():
    sample = gp.simulate.okun(18, 40, delta=1.4, error_sd=0.08, seed=3)
    return sample, gp.MixedFreqOkun(
        sample.formula, sample.data, **STATES, high_freq=sample.high_freq
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "nonrobust"}, {}),
        ({"cov_type": "robust"}, {"cov_type": "HC1"}),
        ({}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}),
    ],
)
def test_one_series_is_ols_on_the_fourier_transform(ours, theirs):
    sample, basis = gp.simulate.midas(), fourier(20, 2, 3)
    reference = sm.OLS(sample.data["y"], sm.add_constant(wide(sample) @ basis)).fit(**theirs)
    res = single(sample).fit(**ours)
    weights, cov = res.midas_weights(), basis @ reference.cov_params().to_numpy()[1:, 1:] @ basis.T
    np.testing.assert_allclose(weights["weight"], basis @ reference.params[1:], atol=1e-10)
    np.testing.assert_allclose(weights["std_error"], np.sqrt(np.diag(cov)), rtol=1e-6)
    np.testing.assert_allclose(res.params.iloc[2:], reference.params[2:], rtol=1e-6)
    assert res.params["midas(x)[sum]"] == pytest.approx(weights["weight"].sum())
    assert res.bse["midas(x)[sum]"] == pytest.approx(np.sqrt(cov.sum()))
    for name in ("rsquared", "rsquared_adj", "llf", "aic", "bic", "df_resid"):
        assert getattr(res, name) == pytest.approx(getattr(reference, name))


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_basis_selection_matches_a_search_with_statsmodels(criterion):
    sample, scores = gp.simulate.midas(shape="discrete", seed=4), {}
    for size in np.ndindex(5, 5):
        fit = sm.OLS(sample.data["y"], sm.add_constant(wide(sample) @ fourier(20, *size))).fit()
        k = len(fit.params)
        price = {"aic": 2 * k, "aicc": 200 * (k + 1) / (98 - k), "bic": np.log(100) * k}
        scores[size] = np.log(fit.ssr / 100) + price[criterion] / 100
    model = single(sample, f"midas(x, select={criterion!r})")
    np.testing.assert_allclose(model.basis_selection["criterion"], list(scores.values()), atol=1e-7)
    degree, harmonics = min(scores, key=scores.get)
    fixed = single(sample, f"midas(x, degree={degree}, harmonics={harmonics})").fit()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).fit().params, fixed.params)


def test_panel_selection_is_not_fooled_by_shapes_that_cancel(panel):
    sample = gp.simulate.midas_panel(10, 60, shapes=["cyclical"], seed=1)
    sample.data["y"] *= np.where(sample.data["entity"] > 5, -1, 1)
    res = grouped(sample, "midas(x, degree=1, harmonics=range(3), select='bic')").fit()
    assert (res.midas_terms["harmonics"].item(), res.n_groups) == (1, 2)


@pytest.mark.parametrize(("n_periods", "m"), [(100, 20), (40, 60)])
def test_smoothed_weights_are_breitung_and_rolings(n_periods, m):
    sample = gp.simulate.midas(n_periods, m, shape="cyclical", seed=5)
    x, y = sm.add_constant(wide(sample)), sample.data["y"].to_numpy()

    def solve(smoothing):
        inverse = np.linalg.inv(x.T @ x + smoothing * np.pad(roughness(m), (1, 0)))
        params, k = inverse @ x.T @ y, np.trace(inverse @ x.T @ x)
        ssr = ((y - x @ params) ** 2).sum()
        aicc = np.log(ssr) + 2 * (k + 1) / (n_periods - k - 2)
        return params[1:], (inverse @ x.T @ x @ inverse)[1:, 1:], aicc

    res = single(sample, "midas(x, smooth=500)").fit(cov_type="nonrobust")
    weights, cov, _ = solve(500)
    np.testing.assert_allclose(res.midas_weights()["weight"], weights, atol=1e-9)
    np.testing.assert_allclose(res.midas_weights()["std_error"] ** 2, res.scale * np.diag(cov))
    chosen = single(sample, "midas(x, smooth=True)").fit()
    smoothing = chosen.midas_terms["smoothing"].item()
    assert solve(smoothing)[2] < min(solve(value)[2] for value in np.logspace(1, 9, 80)) + 1e-3
    np.testing.assert_allclose(chosen.midas_weights()["weight"], solve(smoothing)[0], atol=1e-8)
    rescaled = single(sample, "midas(1e6 * x, smooth=True)").fit()
    np.testing.assert_allclose(rescaled.fittedvalues, chosen.fittedvalues, rtol=1e-6)


def test_grouped_smoothing_charges_each_entity_its_penalty(panel):
    z = np.random.default_rng(0).normal(size=len(panel.data))
    data = panel.data.assign(z=z, y=panel.data["y"] + z)
    model = gp.GroupedMIDAS(
        "y ~ z + midas(x, smooth=30)", data, **KEYS, high_freq=panel.high_freq, common=["z"]
    )
    res = model.fit()
    assert adjusted_rand_index(panel.groups, res.groups) == 1
    group = data["entity"].map(res.groups).to_numpy()[:, None]
    effects = pd.get_dummies(data["entity"]).to_numpy(dtype=float)
    x = np.column_stack([wide(panel) * (group == 1), wide(panel) * (group == 2), z, effects])
    penalty = np.pad(np.kron(np.eye(2), 6 * 30 * roughness(12)), (0, 13))
    inverse = np.linalg.inv(x.T @ x + penalty)
    expected = inverse @ x.T @ data["y"]
    np.testing.assert_allclose(res.midas_weights()["weight"], expected[:24], atol=1e-9)
    assert res.params["z"] == pytest.approx(expected[24])
    assert res.df_model == round(np.trace(inverse @ x.T @ x))
    errors = res.get_robustcov_results("nonrobust").midas_weights()["std_error"]
    np.testing.assert_allclose(errors**2, res.scale * np.diag(inverse @ x.T @ x @ inverse)[:24])
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)
    assert res.selective_test(1, 2, "midas").pvalue < 1e-6
    with pytest.raises(OptionError, match="jackknife"):
        model.fit(bias_correction="jackknife")


def test_smoothing_groups_entities_with_fewer_rows_than_weights():
    sample = gp.simulate.midas_panel(16, 20, 24, seed=1)
    with pytest.warns(gp.exceptions.SelectionWarning, match="barely measured"):
        res = grouped(sample, "midas(x, smooth=True)").fit()
    assert adjusted_rand_index(sample.groups, res.groups) == 1


def test_known_groups_match_linearmodels(panel):
    res = grouped(panel).fit(groups=panel.groups)
    basis, data = fourier(12, 2, 3), panel.data.set_index(["entity", "time"])
    member = panel.data["entity"].map(res.groups).to_numpy()[:, None]
    design = np.column_stack([wide(panel) @ basis * (member == g) for g in (1, 2)])
    reference = PanelOLS(data["y"], pd.DataFrame(design, data.index), entity_effects=True).fit()
    both = np.kron(np.eye(2), basis)
    weights = res.get_robustcov_results("nonrobust").midas_weights()
    np.testing.assert_allclose(weights["weight"], both @ reference.params, atol=1e-9)
    np.testing.assert_allclose(weights["std_error"] ** 2, np.diag(both @ reference.cov @ both.T))


@pytest.mark.parametrize("term", ["midas(x)", "midas(x, smooth=True)"])
@pytest.mark.parametrize("method", ["kmeans", "spectral", "fusion", "classo", "pam"])
def test_every_method_finds_the_papers_groups(panel, method, term):
    res = grouped(panel, term).fit(method=method, max_groups=3)
    assert adjusted_rand_index(panel.groups, res.groups) == 1
    error = res.midas_weights()["weight"].unstack().to_numpy() - panel.weights.to_numpy()
    assert np.abs(error).max() < 0.02


def test_order_names_and_units_change_nothing(states):
    sample, model = states
    rename = {name: f"z{99 - j}" for j, name in enumerate(sample.groups.index)}
    data, weekly = (
        frame.assign(state=frame["state"].map(rename)).sample(frac=1, random_state=0)
        for frame in (sample.data, sample.high_freq)
    )
    weekly["claims"] /= 1000
    before = weekly.copy()
    res = gp.MixedFreqOkun(sample.formula, data, **STATES, high_freq=weekly).fit()
    original = model.fit()
    pd.testing.assert_frame_equal(weekly, before)
    np.testing.assert_array_equal(res.groups.iloc[::-1], original.groups)
    np.testing.assert_allclose(res.params, original.params, atol=1e-8)


def test_indexes_two_entity_columns_and_polars(panel):
    pl = pytest.importorskip("polars")
    expected, frames = grouped(panel).fit(2), (panel.data, panel.high_freq)
    low, high = (frame.set_index(["entity", "time"]) for frame in frames)
    assert_same_fit(gp.GroupedMIDAS("y ~ midas(x)", low, high_freq=high).fit(2), expected)
    low, high = (pl.DataFrame(frame.to_dict("list")) for frame in frames)
    high = high.with_columns(pl.col("entity").cast(str))
    assert_same_fit(gp.GroupedMIDAS("y ~ midas(x)", low, **KEYS, high_freq=high).fit(2), expected)
    low, high = (f.assign(a=f["entity"] // 5, b=f["entity"] % 5) for f in frames)
    res = gp.GroupedMIDAS("y ~ midas(x)", low, entity=["a", "b"], time="time", high_freq=high).fit(
        2
    )
    assert_same_fit(res, expected)
    assert res.forecast(low.tail(2)).index.names == ["a", "b", "time"]


def test_unbalanced_data_and_entities_without_a_series(panel):
    data, high = unbalance(panel.data), unbalance(panel.high_freq, 0.01)
    high = high[high["entity"] != 3]
    with pytest.warns(DataWarning, match=r"1 row \(2 in 1\)"):
        model = gp.GroupedMIDAS("y ~ midas(x)", data, **KEYS, high_freq=high)
    with pytest.warns(DroppedEntityWarning, match="3"):
        res = model.fit()
    assert adjusted_rand_index(panel.groups.drop(3), res.groups) == 1
    with pytest.raises(DataError, match="no entity in common"):
        gp.GroupedMIDAS("y ~ midas(x)", data, **KEYS, high_freq=high.assign(entity=-high["entity"]))
    with pytest.raises(DataError, match="no column 'entity'"):
        gp.GroupedMIDAS("y ~ midas(x)", data, **KEYS, high_freq=high.drop(columns="entity"))


def test_a_series_common_to_all_entities(panel):
    one = panel.high_freq.query("entity == 1").drop(columns="entity")
    copies = pd.concat([one.assign(entity=entity) for entity in panel.groups.index])
    fits = [
        gp.GroupedMIDAS("y ~ midas(x)", panel.data, **KEYS, high_freq=high).fit(2)
        for high in (one, copies)
    ]
    assert_same_fit(*fits)


def test_roles_by_short_name(panel):
    term = "midas(x, degree=1, harmonics=1)"
    res = grouped(panel, term, common=["midas(x)[sum]"]).fit(2)
    sums = res.midas_weights().groupby("group")["weight"].sum()
    np.testing.assert_allclose(sums, res.params[f"{term}[sum]"])
    res = grouped(panel, f"lag(y) + {term}", individual="midas").fit(1)
    with pytest.raises(OptionError, match="individual_params"):
        res.midas_weights()


def test_selective_tests_are_by_term(states):
    res = states[1].fit(2, n_starts=3)
    table = res.selective_pvalues().set_index("term")
    growth, claims = "I(100 * diff(np.log(real_gdp)))", "midas(np.log(claims))"
    assert list(table.index) == ["joint", growth, claims]
    for alias, term, df in [("okun", growth, 1), ("midas", claims, 6)]:
        test = res.selective_test(1, 2, alias)
        assert (test.df, test.pvalue) == (df, pytest.approx(table.loc[term, "pvalue"]))
    difference = -res.okun_table()["weight_sum"].diff().iloc[1]
    assert res.selective_test(1, 2, "midas[sum]").difference.item() == pytest.approx(difference)


def test_selective_pvalues_are_uniform_without_groups():
    tests = []
    for seed in range(40):
        sample = gp.simulate.midas_panel(12, 30, 8, shapes=["hump"], seed=seed)
        res = grouped(sample, "midas(x, degree=1, harmonics=0)").fit(2, n_starts=2)
        tests.append(res.selective_test(1, 2, "midas"))
    assert 0.35 < np.mean([test.pvalue for test in tests]) < 0.65
    assert np.mean([test.naive_pvalue < 0.05 for test in tests]) > 0.7


def test_okun_finds_the_truth_and_leads_with_it(states):
    sample, model = states
    res = pickle.loads(pickle.dumps(model.fit()))
    assert adjusted_rand_index(sample.groups, res.groups) == 1
    table = res.okun_table()
    np.testing.assert_allclose(table["okun"], sample.params.iloc[:, 0], atol=0.02)
    np.testing.assert_allclose(table["weight_sum"], sample.params.iloc[:, 1], atol=0.15)
    assert res.midas_terms.loc[:, "length":"harmonics"].to_numpy().tolist() == [[13, 1, 2]]
    text = res.summary().as_text()
    assert text.index("S01, S02") < text.index("Okun coefficient") < text.index("Sum of weekly")
    assert f"{table['okun'][1]:.4f}" in text and "sin1" not in text


def test_okun_knows_which_term_is_output(states):
    sample, options = states[0], {**STATES, "high_freq": states[0].high_freq}
    start = "diff(unemployment_rate) ~ lag(diff(unemployment_rate)) + midas(claims)"
    formula = f"{start} + diff(real_gdp) + lag(diff(real_gdp))"
    assert gp.MixedFreqOkun(formula, sample.data, **options).output == "diff(real_gdp)"
    model = gp.MixedFreqOkun(formula, sample.data, **options, output="lag(diff(real_gdp))")
    res = model.fit(1)
    assert res.okun_table()["okun"].item() == res.params["lag(diff(real_gdp))[G1]"]
    with pytest.raises(FormulaError, match="output growth"):
        gp.MixedFreqOkun(start, sample.data, **options)


def test_simultaneous_bands_hold_the_whole_curve():
    held = np.zeros(2)
    for seed in range(100):
        sample = gp.simulate.midas(40, 10, shape="linear", seed=seed)
        res = single(sample, "midas(x, degree=1, harmonics=2)").fit(cov_type="nonrobust")
        for j, simultaneous in enumerate((False, True)):
            bands = res.midas_weights(alpha=0.2, simultaneous=simultaneous)
            held[j] += sample.weights.loc[1].between(bands["conf_low"], bands["conf_high"]).all()
    assert held[0] < 50 and 68 <= held[1] <= 92


def test_plot_shows_the_weights(panel):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = grouped(panel).fit(2)
    ax = res.plot_midas_weights()
    np.testing.assert_allclose(ax.lines[2].get_ydata(), res.midas_weights().loc[2, "weight"])
    assert [text.get_text() for text in ax.get_legend().texts] == ["Group 1 (6)", "Group 2 (6)"]
    assert res.plot_midas_weights(labels={"midas": "Claims"}).get_title().startswith("Claims, ")
    assert single(gp.simulate.midas()).fit().plot_midas_weights(ax=ax) is ax
    pyplot.close(ax.figure)


def test_fit_takes_what_grouped_ols_takes():
    ours, theirs = (inspect.signature(m.fit).parameters for m in (gp.MixedFreqOkun, gp.GroupedOLS))
    assert list(ours.values()) == list(theirs.values())


def test_too_few_periods_and_unsuitable_errors():
    with pytest.raises(IdentificationError, match="10 coefficients and only 8"):
        single(gp.simulate.midas(8))
    with pytest.raises(OptionError, match="'HAC'"):
        single(gp.simulate.midas()).fit(cov_type="cluster")


def test_state_data():
    quarterly, weekly = real_panel("state_quarterly"), real_panel("state_claims_weekly")
    formula = f"{GROWTH} + midas(np.log(claims), seasonal='stl')"
    data = quarterly[quarterly["quarter"] <= "2018Q2"]
    res = gp.MixedFreqOkun(formula, data, **STATES, high_freq=weekly).fit(1)
    assert res.nobs == 51 * 53
    assert res.okun_table()["okun"].item() == pytest.approx(-0.058, abs=0.001)
    assert res.midas_weights()["weight"].sum() == pytest.approx(0.47, abs=0.01)
