"""The midas() term: which observations reach which period, and with what basis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.seasonal import STL

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError, OptionError

QUARTERS = pd.period_range("2001Q1", periods=40, freq="Q")
WEEKS = pd.date_range("2000-01-01", "2011-03-31", freq="W-SAT")


def series(times, seed=0):
    return pd.DataFrame({"t": times, "x": 5 + np.random.default_rng(seed).normal(size=len(times))})


def outcome(periods):
    return pd.DataFrame({"p": periods, "y": np.random.default_rng(1).normal(size=len(periods))})


def model(term, low, high, **options):
    return gp.MIDAS(f"y ~ {term}", low, time="p", high_freq=high, high_freq_time="t", **options)


def regressors(*args, **options):
    return model(*args, **options)._sample.panel.grouped[1:].T


def paper_basis(m, degree, harmonics):
    j = np.arange(m) / m
    waves = [f(2 * np.pi * k * j) for k in range(1, harmonics + 1) for f in (np.sin, np.cos)]
    return np.column_stack([j**power for power in range(degree + 1)] + waves)


def windows(high, periods):
    owner = pd.DatetimeIndex(high["t"]).to_period(periods.freq)
    return [high["x"].to_numpy()[owner == period] for period in periods]


@pytest.mark.parametrize(
    ("low", "high", "usual"),
    [
        ("Q", "W-SAT", 13),
        ("Q", "W-MON", 13),
        ("Q", "D", 91),
        ("Q", "B", 65),
        ("Q", "MS", 3),
        ("Q", "ME", 3),
        ("Q-JAN", "W-FRI", 13),
        ("M", "D", 30),
        ("M", "B", 22),
        ("M", "W-WED", 4),
        ("Y", "MS", 12),
        ("Y-JUN", "ME", 12),
        ("Y", "QE", 4),
        ("Y", "W-SUN", 52),
        ("Y", "14D", 26),
        ("W-SAT", "D", 7),
        ("W-SUN", "B", 5),
    ],
)
def test_unnormalised_term_is_the_papers_regression(low, high, usual):
    periods = pd.period_range("1990-02-15", periods=25, freq=low)
    high = series(pd.date_range("1988-01-01", (periods[-1] + 1).end_time, freq=high))
    data = outcome(periods)
    res = model("midas(x, degree=2, harmonics=0, normalize=False)", data, high).fit()
    design = [x @ paper_basis(len(x), 2, 0) for x in windows(high, periods)]
    reference = sm.OLS(data["y"], sm.add_constant(np.array(design))).fit()
    np.testing.assert_allclose(res.fittedvalues, reference.fittedvalues, atol=1e-9)
    expected = paper_basis(usual, 2, 0) @ reference.params.to_numpy()[1:]
    np.testing.assert_allclose(res.midas_weights()["weight"], expected, atol=1e-9)


def test_a_long_quarter_is_no_larger_and_the_level_of_a_series_does_not_matter():
    high, low = series(WEEKS), outcome(QUARTERS)
    assert {len(x) for x in windows(high, QUARTERS)} == {12, 13, 14}
    columns = regressors("midas(x)", low, high)
    np.testing.assert_allclose(columns[:, 0], [x.mean() for x in windows(high, QUARTERS)])
    np.testing.assert_allclose(regressors("midas(x + 100)", low, high)[:, 1:], columns[:, 1:])


@pytest.mark.parametrize(
    "spelling",
    [
        QUARTERS.astype(str),
        QUARTERS.strftime("%Y-q%q"),
        QUARTERS.start_time,
        QUARTERS.end_time.normalize(),
        QUARTERS.asfreq("M").start_time,
        QUARTERS.start_time.date,
        10 * QUARTERS.year + QUARTERS.quarter,
    ],
)
def test_spellings_of_a_quarter(spelling):
    expected = regressors("midas(x)", outcome(QUARTERS), series(WEEKS))
    np.testing.assert_allclose(regressors("midas(x)", outcome(spelling), series(WEEKS)), expected)


def test_spellings_of_a_week_and_ways_to_pass_the_frames():
    high, low = series(WEEKS), outcome(QUARTERS)
    expected = model("midas(x)", low, high).fit().params
    moved = WEEKS - pd.to_timedelta((np.arange(len(WEEKS)) % 52 == 30).astype(int), unit="D")
    for times in (
        WEEKS.strftime("%Y-%m-%d"),
        WEEKS.strftime("%m/%d/%Y"),
        WEEKS.to_period("W-SAT"),
        WEEKS.tz_localize("US/Eastern"),
        moved,
    ):
        shuffled = high.assign(t=times).sample(frac=1, random_state=0)
        np.testing.assert_allclose(model("midas(x)", low, shuffled).fit().params, expected)
    indexed = gp.MIDAS(
        "y ~ midas(x)",
        pd.Series(low["y"].to_numpy(), QUARTERS, name="y"),
        high_freq=pd.Series(high["x"].to_numpy(), WEEKS, name="x"),
    )
    np.testing.assert_allclose(indexed.fit().params, expected)


def test_years_as_numbers_and_fractional_years():
    months = pd.date_range("1980-01-01", periods=360, freq="MS")
    high, low = series(months), outcome(np.arange(1980, 2010))
    means = high["x"].to_numpy().reshape(30, 12).mean(axis=1)
    fractions = (months.year + (months.month - 1) / 12).to_numpy().round(2)
    for times in (months, months.strftime("%Ym%m"), fractions):
        np.testing.assert_allclose(regressors("midas(x)", low, high.assign(t=times))[:, 0], means)
    quarters = outcome(1980 + np.arange(120) / 4)
    columns = regressors("midas(x)", quarters, high.assign(t=fractions))
    np.testing.assert_allclose(columns[:, 0], high["x"].to_numpy().reshape(120, 3).mean(axis=1))
    assert columns.shape[1] == 3  # the default basis shrinks to one weight for each month


def test_lags_horizons_and_differences_inside_the_term():
    high, low = series(WEEKS), outcome(QUARTERS)
    x = high.set_index("t")["x"]
    past = [x[: quarter.end_time].to_numpy() for quarter in QUARTERS]
    for term, expected in {
        "midas(x, lags=26)": [p[-26:].mean() for p in past],
        "midas(x, lags=range(4, 17))": [p[-17:-4].mean() for p in past],
        "midas(diff(x), lags=13)": [(p[-1] - p[-14]) / 13 for p in past],
        "midas(x, horizon=2)": [w.mean() for w in windows(high, QUARTERS - 2)],
    }.items():
        np.testing.assert_allclose(regressors(term, low, high)[:, 0], expected, atol=1e-12)
    lags = model("midas(x, lags=range(4, 17))", low, high).fit().midas_weights()["lag"]
    assert lags.tolist() == list(range(16, 3, -1))
    ahead = model("midas(x)", low, high, horizon=2).fit()
    behind = model("midas(x, horizon=2)", low.iloc[2:], high).fit()
    np.testing.assert_allclose(ahead.params, behind.params)


def test_a_missing_week_shifts_no_other_and_never_borrows_from_the_future():
    high, low = series(WEEKS), outcome(QUARTERS)
    inside, last = np.searchsorted(WEEKS, pd.to_datetime(["2003-02-15", "2004-06-26"]))
    x = high["x"].to_numpy().copy()
    x[inside], x[last] = (x[inside - 1] + x[inside + 1]) / 2, x[last - 1]
    expected = regressors("midas(x)", low, high.assign(x=x))
    gappy = high.drop([inside, last])
    np.testing.assert_allclose(regressors("midas(x)", low, gappy), expected)
    np.testing.assert_allclose(regressors("midas(x)", low, high.assign(x=gappy["x"])), expected)
    assert "Interpolated: 2 missing weeks" in " ".join(
        model("midas(x)", low, gappy).fit().summary().notes
    )
    with pytest.raises(DataError, match="lacks some weeks, as in 2003Q1"):
        model("midas(x)", low, gappy, missing="raise")
    with pytest.warns(DataWarning, match="2003Q1, 2004Q2.*max_missing=0"):
        assert model("midas(x, max_missing=0)", low, gappy).fit().nobs == 38


def test_incomplete_periods_are_left_out_with_a_warning():
    high, low = series(WEEKS), outcome(QUARTERS)
    short = high[high["t"].between("2001-01-10", "2010-12-20")]
    with pytest.warns(DataWarning, match=r"2 rows \(2001Q1, 2010Q4\).*begins or ends"):
        res = model("midas(x)", low, short).fit()
    np.testing.assert_allclose(res.params, model("midas(x)", low.iloc[1:-1], high).fit().params)


@pytest.mark.parametrize("kind", ["stl", "robust-stl"])
def test_seasonal_adjustment_is_stl_up_to_the_last_period(kind):
    high, low = series(WEEKS), outcome(QUARTERS)
    high["x"] += np.cos(2 * np.pi * WEEKS.day_of_year / 365)
    known = high[high["t"] <= QUARTERS[-1].end_time]
    stl = STL(
        known["x"].to_numpy(), period=52, robust=kind != "stl", trend_jump=11, low_pass_jump=6
    )
    expected = regressors("midas(x)", low, known.assign(x=known["x"] - stl.fit().seasonal))
    columns = regressors(f"midas(x, seasonal={kind!r})", low, high)
    np.testing.assert_allclose(columns, expected, atol=1e-10)


def test_terms_of_different_frequencies():
    months = pd.date_range("2000-01-01", "2011-12-31", freq="MS")
    weekly, low = series(WEEKS), outcome(QUARTERS)
    monthly = series(months, 2).rename(columns={"x": "z", "t": "month"})
    both = gp.MIDAS(
        "y ~ midas(x, degree=1, harmonics=0) + midas(z)",
        low,
        time="p",
        high_freq=[weekly, monthly],
        high_freq_time=["t", "month"],
    )
    z = monthly["z"].to_numpy()[12:132].reshape(40, 3)
    design = np.column_stack([regressors("midas(x, degree=1, harmonics=0)", low, weekly), z])
    reference = sm.OLS(low["y"], sm.add_constant(design)).fit()
    res = both.fit(cov_type="nonrobust")
    np.testing.assert_allclose(res.midas_weights("midas(z)")["weight"], reference.params[-3:])
    np.testing.assert_allclose(res.midas_weights("midas(z)")["std_error"], reference.bse[-3:])
    assert res.midas_weights()["term"].value_counts().to_dict() == {"midas(x)": 13, "midas(z)": 3}
    assert res.midas_terms["frequency"].tolist() == ["week", "month"]


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("midas(x, degree=2, harmonics=5)", OptionError, "13 basis functions.*12 observations"),
        ("midas(x, lags=2, smooth=True)", OptionError, "at least 3"),
        ("midas(x, degre=2)", OptionError, "Did you mean 'degree'"),
        ("midas(x, degree=-1)", OptionError, "whole number"),
        ("midas(x, degree='bic')", OptionError, "select="),
        ("midas(x, degree=1, smooth=True)", OptionError, "remove degree"),
        ("midas(x, smooth=0)", OptionError, "positive"),
        ("midas(x, smooth=1, select='aic')", OptionError, "Remove one"),
        ("midas(x, seasonal='x13')", OptionError, "'stl'"),
        ("midas(x, period=52)", OptionError, "seasonal="),
        ("midas(x, seasonal='stl', period=400)", DataError, "two cycles"),
        ("midas(x, lags=range(9, 0, -1))", OptionError, "range"),
        ("midas(x, max_missing=1)", OptionError, "share"),
        ("midas(x, 2)", FormulaError, "by name"),
        ("midas(xx)", FormulaError, "evaluated on high_freq.*Did you mean 'x'"),
        ("midas(np.log(x - 5))", DataError, "infinite or undefined"),
        ("midas(t)", DataError, "needs numbers"),
        ("lag(midas(x))", FormulaError, "horizon=1"),
        ("midas(x):lag(y)", FormulaError, "by itself"),
        ("lag(y)", FormulaError, "no midas"),
        ("midas(x, select='aic') + midas(x**2, select='bic')", OptionError, "different criteria"),
    ],
)
def test_bad_terms(term, error, message):
    with pytest.raises(error, match=message):
        model(term, outcome(QUARTERS), series(WEEKS))


def test_bad_frames():
    high, low = series(WEEKS), outcome(QUARTERS)
    twice = pd.concat([high, high.iloc[[70]].assign(t=WEEKS[70] - pd.Timedelta(days=1))])
    uneven = series(pd.date_range("2000-01-01", "2011-12-31", freq="SMS"))
    for data, frame, message in [
        (outcome(QUARTERS + 100), high, "do not overlap in time.*2026Q1"),
        (low, twice, "a week that another row already has"),
        (low, uneven, "not evenly spaced"),
        (low, high.assign(t=np.arange(len(high))), "cannot be matched"),
        (outcome(np.arange(40)), high, "cannot be matched"),
        (outcome(np.arange(40)), high.assign(t=np.arange(len(high))), "share one scale"),
        (outcome(QUARTERS.start_time + pd.DateOffset(months=1)), high, "to_period"),
        (low, high.iloc[60:65], "No period has a whole window"),
    ]:
        with pytest.raises(DataError, match=message):
            model("midas(x)", data, frame)
    with pytest.raises(DataError, match="high_freq_time="):
        gp.MIDAS("y ~ midas(x)", low, time="p", high_freq=high)
