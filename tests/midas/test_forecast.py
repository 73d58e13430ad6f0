"""Predictions, nowcasts and rolling forecasts of the mixed-frequency models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.ar_model import AutoReg
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, IdentificationError, OptionError

STATES = {"entity": "state", "time": "quarter", "high_freq_time": "week_ending"}
FREE = "midas(x, degree=3, harmonics=0)"  # with four observations a period, one weight each


def wide(sample):
    return sample.high_freq["x"].to_numpy().reshape(len(sample.data), -1)


def single(data, high_freq, formula=f"y ~ {FREE}", **options):
    model = gp.MIDAS(formula, data, time="time", high_freq=high_freq, **options)
    return model.fit(cov_type="nonrobust")


def okun(sample, data=None, weekly=None, **options):
    data = sample.data if data is None else data
    weekly = sample.high_freq if weekly is None else weekly
    return gp.MixedFreqOkun(sample.formula, data, **STATES, high_freq=weekly, **options)


@pytest.fixture(scope="module")
def series():
    return gp.simulate.midas(60, 4, scale=1, seed=1)


@pytest.fixture(scope="module")
def states():
    return gp.simulate.okun(9, 28, delta=1.4, error_sd=0.05, seed=2)


def test_forecast_at_a_horizon_matches_statsmodels(series):
    x, y = sm.add_constant(wide(series)), series.data["y"].to_numpy()
    expected = sm.OLS(y[2:], x[:-2]).fit().get_prediction(x[-2:]).summary_frame(alpha=0.1)
    table = single(series.data, series.high_freq, horizon=2).forecast(alpha=0.1)
    assert table.index.tolist() == [61, 62]
    np.testing.assert_allclose(
        table[["forecast", "lower", "upper"]], expected[["mean", "obs_ci_lower", "obs_ci_upper"]]
    )


def test_forecast_variance_counts_the_entity_effect():
    sample = gp.simulate.midas_panel(4, 12, 4, shapes=["hump"], seed=1)
    old = (sample.data["time"] < 12).to_numpy()
    x = np.column_stack([wide(sample), pd.get_dummies(sample.data["entity"])]).astype(float)
    reference = sm.OLS(sample.data["y"][old], x[old]).fit()
    model = gp.GroupedMIDAS(f"y ~ {FREE}", sample.data[old], **KEYS, high_freq=sample.high_freq)
    table = model.fit(1, cov_type="nonrobust").forecast(sample.data[~old])
    expected = reference.get_prediction(x[~old])
    np.testing.assert_allclose(table["forecast"], expected.predicted_mean)
    # Each entity has its own error variance, and these average to the pooled one.
    assert (table["std_error"] ** 2).mean() == pytest.approx(np.mean(expected.se_obs**2), 1e-2)


def test_new_rows_continue_the_old_with_frozen_seasonals(states):
    early = states.data["quarter"] <= "2010Q4"
    seen = states.high_freq["week_ending"] <= "2010-12-31"
    res = okun(states, states.data[early], states.high_freq[seen]).fit(3)
    np.testing.assert_allclose(res.predict(states.data.loc[res.resid.index]), res.fittedvalues)
    later, weeks = states.data[~early], states.high_freq[~seen]
    with pytest.warns(DataWarning, match="missing values"):
        assert res.predict(later).isna().all()
    as_text = weeks.assign(week_ending=weeks["week_ending"].dt.strftime("%Y-%m-%d"))
    predicted = res.predict(later, high_freq=as_text)
    np.testing.assert_allclose(predicted, okun(states, states.data[early]).fit(3).predict(later))
    change = states.data.groupby("state")["unemployment_rate"].diff()[~early]
    assert ((predicted - change) ** 2).mean() < change.var() / 4
    table = res.forecast(later, high_freq=weeks)
    assert table.index[0] == ("S1", pd.Period("2011Q1"))
    np.testing.assert_allclose(table["forecast"], predicted)
    with pytest.raises(DataError, match="use claims"):
        res.predict(later, high_freq=weeks.rename(columns={"claims": "initial"}))
    with pytest.raises(DataError, match="nothing to forecast"):
        res.forecast()


def test_classify_adjusts_the_series_of_new_entities(states):
    new = ["S1", "S5", "S9"]
    old, weekly = (frame[~frame["state"].isin(new)] for frame in (states.data, states.high_freq))
    res = okun(states, old, weekly).fit(3)
    rows, weeks = (frame[frame["state"].isin(new)] for frame in (states.data, states.high_freq))
    with pytest.warns(gp.exceptions.DroppedEntityWarning, match="missing values"):
        assert res.classify(rows, high_freq=weeks).tolist() == [1, 2, 3]


def test_nowcast_fills_the_unseen_observations_by_an_autoregression(series):
    res = single(series.data.iloc[:-1], series.high_freq)
    x, weights = series.high_freq["x"].to_numpy(), res.midas_weights()["weight"].to_numpy()
    ar = AutoReg(x[:-2], 4).fit()
    table = res.nowcast(as_of=60.25)
    assert (table.index.item(), table["seen"].item(), table["unseen"].item()) == (60, 2, 2)
    path = [*x[-4:-2], *ar.forecast(2)]
    assert table["forecast"].item() == pytest.approx(res.params["Intercept"] + weights @ path)
    whole = res.forecast(series.data.tail(1), high_freq=series.high_freq.tail(4).assign(x=path))
    added = (weights[2] + ar.params[1] * weights[3]) ** 2 + weights[3] ** 2
    added *= ar.sigma2 * ar.nobs / (ar.nobs - 5)
    assert table["std_error"].item() ** 2 == pytest.approx(whole["std_error"].item() ** 2 + added)
    last = res.nowcast(as_of=60.25, unseen="last")["forecast"].item()
    assert last == pytest.approx(res.params["Intercept"] + weights @ x[[-4, -3, -3, -3]])
    assert res.nowcast()["forecast"].item() == pytest.approx(
        res.predict(series.data.tail(1)).item()
    )
    with pytest.warns(DataWarning, match="have seen later data"):
        res.nowcast(as_of=30.5)
    with pytest.raises(OptionError, match="as_of must be a number"):
        res.nowcast(as_of="May")


def test_nowcast_uses_mean_growth_unless_given_output(states):
    res = okun(states).fit(3)
    table = res.nowcast()
    assert table.index[0] == ("S1", pd.Period("2012Q1"))
    assert set(table["assumed"]) == {res.model.output} and set(table["seen"]) == {6}
    gdp = states.data.groupby("state")["real_gdp"]
    usual = gdp.last() * (gdp.last() / gdp.first()) ** (1 / 27)
    given = res.nowcast(usual.reset_index().assign(quarter="2012Q1"))
    np.testing.assert_allclose(given["forecast"], table["forecast"])
    assert (given["std_error"] < table["std_error"]).all() and set(given["assumed"]) == {""}
    earlier = res.nowcast(as_of="2012-01-14")
    assert earlier["std_error"].mean() > table["std_error"].mean()
    with pytest.warns(DataWarning, match="use nowcast"):
        assert res.forecast(usual.reset_index().assign(quarter="2012Q1"))["forecast"].isna().all()


def test_nowcast_spells_the_new_period_for_the_formula_and_does_not_reach_far(states):
    formula = "diff(unemployment_rate) ~ C(quarter.str[-1]) + midas(np.log(claims))"
    res = gp.GroupedMIDAS(formula, states.data, **STATES, high_freq=states.high_freq).fit(1)
    given = res.nowcast(states.groups.index.to_frame(index=False).assign(quarter="2012Q1"))
    pd.testing.assert_frame_equal(res.nowcast(), given)
    assert given["forecast"].notna().all()
    with pytest.warns(DataWarning, match="reaches this period"):
        assert res.nowcast(as_of="2013-01-05")["forecast"].isna().all()


def test_nowcast_intervals_cover():
    sample = gp.simulate.midas_panel(400, 30, 8, shapes=["linear"], scale=1, seed=3)
    last = sample.data["time"] == 30
    formula = "y ~ midas(x, degree=1, harmonics=0)"
    model = gp.GroupedMIDAS(formula, sample.data[~last], **KEYS, high_freq=sample.high_freq)
    table, actual = model.fit(1).nowcast(as_of=30.25), sample.data["y"][last].to_numpy()
    assert 0.91 < ((table["lower"] < actual) & (actual < table["upper"])).mean() < 0.98


@pytest.mark.parametrize(("horizon", "window"), [(0, None), (0, 20), (2, 20)])
def test_rolling_forecasts_match_a_loop(series, horizon, window):
    x, y = sm.add_constant(wide(series)), series.data["y"].to_numpy()
    expected, means = [], []
    for target in range(53, 60):
        origin = target - horizon
        rows = np.arange(origin + 1 - max(horizon, 1))[-(window or 60) :]
        expected.append(x[origin] @ np.linalg.lstsq(x[rows], y[rows + horizon], rcond=None)[0])
        means.append(y[rows + horizon].mean())
    res = single(series.data, series.high_freq, horizon=horizon)
    rolling = res.rolling_forecast(54, window=window)
    assert rolling.table.index.tolist() == list(range(54, 61))
    np.testing.assert_allclose(rolling.table["forecast"], expected)
    np.testing.assert_allclose(rolling.table["benchmark"], means)
    assert rolling.rmsfe == pytest.approx(np.sqrt(np.mean((y[53:] - expected) ** 2)))


@pytest.mark.parametrize("horizon", [0, 1])
def test_rolling_forecasts_never_see_later_data(states, horizon):
    formula = (
        "diff(unemployment_rate) ~ center(diff(np.log(real_gdp))) + "
        "midas(standardize(np.log(claims)), seasonal='stl', harmonics=range(2), select='aic')"
    )
    rng, data, weekly = np.random.default_rng(0), states.data.copy(), states.high_freq.copy()
    origin = pd.Period("2011Q2") - horizon
    late = weekly["week_ending"] > origin.end_time
    weekly.loc[late, "claims"] *= rng.uniform(1, 9, late.sum())
    for column, first in (("unemployment_rate", "2011Q2"), ("real_gdp", str(origin + 1))):
        late = data["quarter"] >= first
        data.loc[late, column] *= rng.uniform(1, 2, late.sum())
    honest, spoilt = (
        gp.MixedFreqOkun(formula, low, **STATES, high_freq=high, horizon=horizon)
        .fit(2, n_starts=3)
        .rolling_forecast("2011Q2")
        .table["forecast"]
        .unstack()
        for low, high in ((states.data, states.high_freq), (data, weekly))
    )
    np.testing.assert_allclose(spoilt.iloc[:, 0], honest.iloc[:, 0], rtol=1e-9)
    assert not np.allclose(spoilt.iloc[:, 1], honest.iloc[:, 1])


def test_rolling_options(series, states):
    res = single(series.data, series.high_freq)
    with pytest.raises(OptionError, match="no later than 60"):
        res.rolling_forecast(61)
    with pytest.raises(IdentificationError, match="rolling fit for 58 failed"):
        res.rolling_forecast(58, window=3)
    known = okun(states).fit(groups=states.groups)
    table = known.rolling_forecast(pd.Period("2011Q4")).table
    assert table["n_groups"].tolist() == [3] * 9
    with pytest.raises(OptionError, match="time effect"):
        okun(states, time_effects=True).fit(1).rolling_forecast()


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
def test_shrunk_forecasts_use_each_entitys_coefficients(states):
    results = okun(states).fit(1)  # the three groups are far apart, so pooling is poor
    pooled, shrunk = (results.forecast(states.data, coefficients=c) for c in ("group", "shrunk"))
    np.testing.assert_allclose(
        shrunk["forecast"], results.predict(states.data, coefficients="shrunk")
    )
    widths = [(table["upper"] - table["lower"]).mean() for table in (pooled, shrunk)]
    assert widths[1] < widths[0]
    errors = [results.rolling_forecast("2011Q3", coefficients=c).rmsfe for c in ("group", "shrunk")]
    assert np.mean(errors[1]) < 0.7 * np.mean(errors[0])
