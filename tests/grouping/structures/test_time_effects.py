import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from support import KEYS, assert_same_fit, interacted, real_panel, unbalance

import grouppanel as gp
from grouppanel.data.panel import Layout
from grouppanel.exceptions import (
    DataWarning,
    DroppedEntityWarning,
    IdentificationError,
    IdentificationWarning,
    OptionError,
    SelectionWarning,
)
from grouppanel.grouping.structures.time_effects import objective as time_effects_loss
from grouppanel.losses.squares import SquaresLoss

SPECIFICATIONS = [
    {"intercept": "grouped", "common": ["x"]},
    {"intercept": "grouped"},
    {"common": ["x"]},
    {},
]
ignore_gaps = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def model(data, formula="y ~ x", **options):
    return gp.GroupedOLS(formula, data, time_effects="grouped", **KEYS, **options)


def dummies(values):
    return pd.get_dummies(values, dtype=float)


def design(data, groups, options):
    """Every dummy written out: the slopes, the cells, then any entity effects."""
    slopes = data[["x"]] if "common" in options else interacted(data, groups, ["x"])
    cells = dummies(data["entity"].map(groups).astype(str) + "/" + data["time"].astype(str))
    effects = [] if "intercept" in options else [dummies(data["entity"])]
    return pd.concat([slopes, cells, *effects], axis=1)


@pytest.fixture(scope="module")
def sample():
    return gp.simulate.time_effects(60, 6, amplitude=3)


@pytest.fixture(scope="module")
def fit(sample):
    return model(sample.data, **SPECIFICATIONS[0]).fit(3)


def test_recovers_the_paths(sample, fit):
    assert gp.metrics.accuracy(sample.groups, fit.groups) == 1
    truth = sample.params.iloc[::-1, 1:].T  # numbered by the first period
    np.testing.assert_allclose(fit.time_effects, truth, atol=0.8)
    assert fit.params["x"] == pytest.approx(1, abs=0.15)


def test_clustered_errors_match_statsmodels(sample, fit):
    data = sample.data
    expected = sm.OLS(data["y"], design(data, fit.groups, SPECIFICATIONS[0])).fit(
        cov_type="cluster", cov_kwds={"groups": data["entity"]}
    )
    np.testing.assert_allclose(fit.time_effects.unstack(), expected.params.iloc[1:])
    np.testing.assert_allclose(fit.time_effects_bse.unstack(), expected.bse.iloc[1:])
    assert fit.bse["x"] == pytest.approx(expected.bse["x"])


@ignore_gaps
@pytest.mark.parametrize("options", SPECIFICATIONS)
def test_reaches_the_brute_force_optimum(options):
    data = unbalance(gp.simulate.time_effects(8, 5, amplitude=0.5).data, 0.2)
    y, x = data["y"].to_numpy(), data[["x"]].to_numpy()
    grouped = np.hstack([dummies(data["time"]), *[x] * ("common" not in options)])
    fixed = np.hstack([grouped, x, *[dummies(data["entity"])] * ("intercept" not in options)])
    splits = (np.array([0, *rest])[data["entity"] - 1, None] for rest in product((0, 1), repeat=7))
    designs = (np.hstack([fixed, grouped * split]) for split in splits)
    best = min(((y - d @ np.linalg.lstsq(d, y, rcond=None)[0]) ** 2).sum() for d in designs)
    assert model(data, **options).fit(2).ssr == pytest.approx(best)


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("outer_cells", [0, 10**6])
@pytest.mark.parametrize(
    "options", [*SPECIFICATIONS, {"individual": ["z"]}, {"common": ["z"], "weights": "w"}]
)
def test_sums_by_period_give_the_dummy_regression(options, share, outer_cells, monkeypatch):
    monkeypatch.setattr(time_effects_loss, "_OUTER_CELLS", outer_cells)
    rng = np.random.default_rng(0)
    data = gp.simulate.time_effects(15, 8).data
    data = unbalance(data.assign(z=rng.normal(size=120), w=rng.uniform(1, 9, 120)), share)
    loss = time_effects_loss.TimeEffectsObjective(
        model(data, "y ~ x + z", **options)._sample.panel
    ).with_groups(3)
    labels, panel = np.array([0] + [1] * 2 + [2] * 12), loss.panel
    refit = SquaresLoss().refit(panel, Layout.of(labels, panel.n_grouped))
    found = loss.fit(labels[None])
    assert found.loss[0] == pytest.approx(refit.objective, rel=1e-6)
    offset = refit.shared_part(panel, np.full(panel.n_entities, -1))  # all in the last group
    expected = SquaresLoss().entity_losses(panel, offset)
    np.testing.assert_allclose(loss.distances(found)[0, 2], expected, rtol=1e-4)


@pytest.mark.parametrize("options", [SPECIFICATIONS[0], SPECIFICATIONS[2]])
def test_a_group_without_members_in_some_periods(sample, options):
    group = sample.data["entity"].map(sample.groups)
    data = sample.data[~((group == 1) & sample.data["time"].isin([1, 4]))]
    with pytest.warns(IdentificationWarning):
        fit = model(data, **options).fit(3, cov_type="nonrobust")
    assert gp.metrics.accuracy(sample.groups, fit.groups) > 0.95
    with pytest.warns(IdentificationWarning):
        fit = model(data, **options).fit(groups=sample.groups, cov_type="nonrobust")
    late, columns = fit.groups[1], design(data, fit.groups, options)
    assert fit.time_effects.isna().sum().sum() == fit.time_effects[late][[1, 4]].isna().sum() == 2
    if "intercept" not in options:
        columns = columns.drop(columns=[f"{g}/{1 + (g == late)}" for g in (1, 2, 3)])
    expected = sm.OLS(data["y"], columns).fit()
    for g, t in product((1, 2, 3), (3, 6)):
        assert fit.time_effects.loc[t, g] == pytest.approx(expected.params[f"{g}/{t}"])
        assert fit.time_effects_bse.loc[t, g] == pytest.approx(expected.bse[f"{g}/{t}"])
    with pytest.warns(DataWarning):
        predicted = fit.predict(sample.data)
    np.testing.assert_allclose(predicted.dropna(), expected.fittedvalues)
    with pytest.warns(DroppedEntityWarning, match="some group lacks"):
        assert (fit.classify(sample.data) == fit.groups).mean() > 0.95


def test_a_lone_member_does_not_get_an_error_of_zero(sample):
    groups = sample.groups.where(sample.groups.index != 1, 4)
    fit = model(sample.data, **SPECIFICATIONS[0]).fit(groups=groups)
    classical = fit.get_robustcov_results("nonrobust")
    lone = fit.groups[1]
    np.testing.assert_allclose(
        fit.time_effects_bse[lone], classical.time_effects_bse[lone], rtol=0.05
    )


def test_driscoll_kraay_gives_no_errors_for_the_paths(fit):
    other = fit.get_robustcov_results("driscoll-kraay")
    assert other.time_effects_bse.isna().all(axis=None) and other.bse["x"] > 0
    assert float(other.t_test("x = 1").sd[0]) == pytest.approx(other.bse["x"])
    with pytest.raises(IdentificationError, match="Driscoll"):
        other.t_test("time[1][G1] = 0")


def test_bootstrap_is_close_where_groups_are_clear(fit):
    boot = fit.get_robustcov_results("bootstrap", {"reps": 40})
    assert (boot.time_effects_bse / fit.time_effects_bse).stack().between(0.6, 1.6).all()


def test_two_periods_with_grouped_slopes():
    sample = gp.simulate.time_effects(200, 2, n_groups=2, amplitude=8, slope_gap=0.5)
    fit = model(sample.data, sample.formula).fit(2)
    assert gp.metrics.accuracy(sample.groups, fit.groups) > 0.98
    np.testing.assert_allclose(fit.group_params["x"], [1, 1.5], atol=0.2)


def test_a_large_panel_ends_where_nobody_would_move():
    sample = gp.simulate.time_effects(2100, 4, amplitude=2)
    fit = model(sample.data, sample.formula, common=["x"]).fit(4, n_starts=2)
    assert (fit.classify(sample.data) == fit.groups).all()
    assert fit.converged


def test_paths_alone():
    data = gp.simulate.time_effects(30, 5, amplitude=3).data
    fit = model(data, "y ~ 1", intercept="grouped").fit(3)
    means = data.groupby(["time", data["entity"].map(fit.groups)])["y"].mean().unstack()
    np.testing.assert_allclose(fit.time_effects, means)
    assert "Time effects" in fit.summary().as_text()


def test_one_group_is_common_time_effects(sample):
    common = gp.GroupedOLS("y ~ x", sample.data, time_effects=True, **KEYS).fit(1)
    fit = model(sample.data).fit(1)
    np.testing.assert_allclose(fit.time_effects[1], common.time_effects)
    assert fit.bse["x[G1]"] == pytest.approx(common.bse["x[G1]"])


def test_invariance(sample):
    data = unbalance(sample.data)
    options = {"n_groups": 4, "n_starts": 2, "method_kwds": {"n_rounds": 1}}
    before = model(data).fit(**options)
    data = data.sample(frac=1, random_state=0)
    assert_same_fit(model(data).fit(**options), before)
    data = data.assign(entity=-data["entity"], x=1e9 * data["x"], y=1e-4 * data["y"])
    np.testing.assert_array_equal(model(data).fit(**options).groups.iloc[::-1], before.groups)


@pytest.mark.parametrize(
    "design",
    [
        {"n_periods": 7},
        {"n_periods": 7, "n_groups": 1},
        {"n_periods": 15, "n_groups": 1, "autocorrelation": 0.6, "entity_effects": True},
        {"n_periods": 60, "n_entities": 24, "n_groups": 2},
    ],
)
def test_default_criterion(design):
    sample = gp.simulate.time_effects(**design)
    fit = model(sample.data, sample.formula, common=["x"]).fit(max_groups=5, refine=False)
    assert fit.n_groups == len(sample.params)
    found = fit.selection.loc[fit.n_groups]
    assert found["autocorrelation"] == pytest.approx(design.get("autocorrelation", 0), abs=0.12)
    assert found["ssr"] == pytest.approx(fit.ssr)
    assert (fit.membership.idxmax(axis=1) == fit.groups).mean() > 0.95


@pytest.mark.parametrize("errors", ["normal", "t3"])
def test_mixture_criterion_is_the_t_likelihood(errors):
    data = gp.simulate.time_effects(80, 5, n_groups=1, errors=errors, autocorrelation=0.4).data
    fit = model(data, **SPECIFICATIONS[0]).fit(max_groups=1)
    resid, found = fit.resid.to_numpy().reshape(80, 5), fit.selection.loc[1]
    shape = found["autocorrelation"] ** np.abs(np.subtract.outer(range(5), range(5)))

    def deviance(scale, df):
        return -2 * stats.multivariate_t(shape=scale * shape, df=df).logpdf(resid).sum()

    best = min(
        optimize.minimize_scalar(deviance, bounds=(0.1, 2), args=(df,)).fun
        for df in (3, 6, 15, 100)
    )
    assert found["criterion"] == pytest.approx(best + 7 * np.log(80), abs=0.05)


def test_information_criterion(sample):
    grouped = model(sample.data, **SPECIFICATIONS[0])
    with pytest.warns(SelectionWarning):
        table = grouped.fit(criterion="ic", max_groups=3).selection
    ssr = np.array([grouped.fit(g).ssr for g in (1, 2, 3)])
    size = np.array([1, 2, 3]) * 6 + 60 + 1
    expected = (ssr + ssr[-1] / (360 - size[-1]) * size * np.log(360)) / 360
    np.testing.assert_allclose(table["criterion"], expected)


# The grouped-slope figures are the best of groupedpaneldatamodels 0.1.2.
@pytest.mark.parametrize(("intercept", "rival"), [("grouped", 15.79894), ("individual", 10.31987)])
def test_democracy(intercept, rival):
    grouped = gp.GroupedOLS(
        "democracy ~ democracy_lag + log_income_lag",
        real_panel("democracy"),
        entity="country",
        time="year",
        intercept=intercept,
        time_effects="grouped",
    )
    ssr = [grouped.fit(3, seed=seed).ssr for seed in range(3)]
    assert np.ptp(ssr) < 1e-9 and ssr[0] <= rival


def test_summary_has_one_table_of_paths(fit):
    summary = fit.summary()
    text = summary.as_text()
    assert "time[1]" not in text and len(summary.tables) == 3
    assert f"{fit.time_effects.loc[6, 2]:.3f} ({fit.time_effects_bse.loc[6, 2]:.3f})" in text
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == text
    long = model(gp.simulate.time_effects(30, 50).data).fit(3).summary()
    assert "20 of 50 periods" in " ".join(long.as_text().split())


@pytest.mark.parametrize(
    "times", [int, "2005Q{}".format, lambda t: pd.Period("2005-01") + t, "200{}-01-01".format]
)
def test_plot(times):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = gp.simulate.time_effects(30, 4, amplitude=3).data
    fit = model(data.assign(time=data["time"].map(times))).fit(3)
    ax = fit.plot_time_effects()
    ax.figure.canvas.draw()
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], fit.time_effects.T)
    assert len(ax.collections) == 3
    assert [label.get_text() for label in fit.plot_coefficients().get_yticklabels()] == ["x"]
    pyplot.close("all")


def test_selective_tests_are_refused_unless_groups_are_known(sample):
    grouped = model(sample.data)
    with pytest.raises(IdentificationError, match="split_test"):
        grouped.fit(3).selective_pvalues()
    known = grouped.fit(groups=sample.groups)
    assert set(known.selective_pvalues()["term"]) == {"joint", "x"}
    expected = float(known.t_test("x[G1] = x[G2]").pvalue)
    assert known.selective_test(1, 2, "x").pvalue == pytest.approx(expected)


@pytest.mark.parametrize("other", [gp.GroupedLogit, gp.GroupedQuantReg])
def test_other_losses_need_known_groups(other):
    sample = gp.simulate.time_effects(150, 3, amplitude=0.5)
    outcome = "I(y > 0)" if other is gp.GroupedLogit else "y"
    grouped = other(f"{outcome} ~ x - 1", sample.data, time_effects="grouped", **KEYS)
    with pytest.raises(OptionError, match="groups="):
        grouped.fit(3)
    assert grouped.fit(groups=sample.groups).time_effects.notna().sum().sum() == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "spectral"}, "Use 'kmeans'"),
        ({"criterion": "eigengap"}, "'mixture' or 'ic'"),
        ({"n_groups": 61}, "60 entities"),
        ({"n_groups": 2, "criterion": "ic"}, "Remove one"),
        ({"method_kwds": {"n_rounds": -1}}, "n_rounds"),
        ({"groups": "entity", "method": "kmeans"}, "no use"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(OptionError, match=message):
        model(sample.data).fit(**options)
