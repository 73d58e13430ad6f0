"""Calendars and nowcasts that could give a wrong number without any sign of it."""

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning

RNG = np.random.default_rng(0)
BASIS = "degree=1, harmonics=0"


def panel(column, times, **values):
    frame = pd.MultiIndex.from_product([range(6), times], names=["id", column]).to_frame(
        index=False
    )
    return frame.assign(
        **{name: level + RNG.normal(size=len(frame)) for name, level in values.items()}
    )


WEEKS = panel("date", pd.date_range("2005-01-01", "2015-02-07", freq="W-SAT"), x=5)
QUARTERS = panel("t", pd.period_range("2005Q1", "2014Q4", freq="Q"), y=0, z=0)
QUARTERS["gdp"] = (1 + QUARTERS["z"]).groupby(QUARTERS["id"]).cumsum()
QUARTERS["y"] += QUARTERS["z"]


def fit(formula=f"y ~ z + midas(x, {BASIS})", data=QUARTERS, high_freq=WEEKS, **options):
    keys = {"entity": "id", "time": "t", "high_freq": high_freq, "high_freq_time": "date"}
    return gp.GroupedMIDAS(formula, data, **keys, **options).fit(1)


def test_an_unpublished_regressor_takes_its_own_mean_however_it_is_spelt():
    first, second = (
        fit(f"y ~ {growth} + midas(x, {BASIS})").nowcast()
        for growth in ("diff(gdp)", "I(gdp - lag(gdp))")
    )
    np.testing.assert_allclose(first[["forecast", "std_error"]], second[["forecast", "std_error"]])


@pytest.mark.parametrize(
    "term", [f"midas(x - x.mean(), {BASIS})", f"midas(x, {BASIS}) + I(z / np.max(z))"]
)
def test_summaries_in_a_formula_keep_their_value_from_the_fit(term):
    results, rows = fit(f"y ~ {term}"), QUARTERS.query("id == 2").iloc[5:9]
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])


def test_seasonals_that_saw_later_weeks_are_reported():
    held_out = QUARTERS.assign(y=QUARTERS["y"].mask(QUARTERS["t"] == "2014Q4"))
    with pytest.warns(DataWarning, match="seen later data"):
        fit(f"y ~ z + midas(x, {BASIS}, seasonal='stl')", held_out).nowcast(as_of="2014-10-20")


def test_a_nowcast_covers_entities_without_a_row_in_the_period():
    early = pd.DataFrame({"id": [1, 2], "t": pd.Period("2015Q1"), "z": 0.5})
    table = fit(data=pd.concat([QUARTERS, early], ignore_index=True)).nowcast()
    assert list(table["assumed"]) == ["z", "", "", "z", "z", "z"]
    assert table["forecast"].notna().all()


@pytest.mark.parametrize("spell", [lambda m: m, lambda m: m.astype(str), lambda m: m.dt.start_time])
def test_a_month_is_not_seen_before_it_ends(spell):
    months = panel("date", pd.period_range("2005-01", "2015-02", freq="M"), x=0)
    results = fit(high_freq=months.assign(date=spell(months["date"])))
    seen = [results.nowcast(as_of=day)["seen"].iloc[0] for day in ("2015-02-02", "2015-02")]
    assert seen == [1, 2]


def test_entities_with_their_own_weekday_are_refused():
    moved = WEEKS["date"] + pd.to_timedelta(2 * (WEEKS["id"] > 3), "D")
    with pytest.raises(DataError, match="on another day"):
        fit(high_freq=WEEKS.assign(date=moved))


def test_a_stray_weekend_row_is_refused():
    days = pd.bdate_range("2004-12-01", "2015-01-31").union(pd.to_datetime(["2015-01-10"]))
    with pytest.raises(DataError, match="2015-01-10.*weekdays"):
        fit(high_freq=pd.DataFrame({"date": days, "x": RNG.normal(size=len(days))}))


def test_new_quarters_must_be_dated_like_the_old():
    quarters = panel("date", pd.date_range("1990", "2014-10", freq="QS"), x=0)
    results = fit(data=panel("t", range(1990, 2015), y=0, z=0), high_freq=quarters)
    later = panel("date", pd.date_range("2015", "2016", freq="QE"), x=0)
    with pytest.raises(DataError, match="Date them all alike"):
        results.forecast(panel("t", [2015], z=0), high_freq=later)


def test_seasonal_dummies_from_periods():
    by_hand = QUARTERS.assign(season=QUARTERS["t"].dt.quarter)
    first, second = (
        fit(f"y ~ C({s}) + midas(x, {BASIS})", by_hand) for s in ("t.dt.quarter", "season")
    )
    np.testing.assert_allclose(first.params, second.params)
