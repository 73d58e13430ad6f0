"""Times as users write them: their order and their spacing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from spellings import SPELLINGS
from support import KEYS, assert_same_fit, unbalance

import grouppanel as gp
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import DataError, DataWarning, OptionError

SAMPLE = gp.simulate.linear(12, 20)

DATA = unbalance(SAMPLE.data, 0.1)


def fit(formula, data=DATA, **options):
    return gp.GroupedOLS(formula, data, **KEYS, **options).fit(groups=SAMPLE.groups)


def read(*entities, freq=None):
    """The index of entities that have these times."""
    frame = pd.concat(pd.DataFrame({"i": i, "t": own}) for i, own in enumerate(entities))
    return PanelIndex.of(frame, "i", "t", freq)


def periods(*entities, freq=None):
    index = read(*entities, freq=freq)
    return list(index.grid[index.time])


def dates(start, n, freq, **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


@pytest.mark.parametrize(
    ("values", "positions"),
    [
        ([1970, 1975, 1985], [0, 1, 3]),
        (["10", "9", "12"], [1, 0, 3]),
        (["2005Q4", "2006q1", "Q3 2006"], [0, 1, 3]),
        ([20054, 20061, 20063], [0, 1, 3]),
        (["1/1/2005", "4/1/2005", "10/1/2005", "1/1/2006"], [0, 1, 3, 4]),
        (["2021-01-07", "2021-01-08", "2021-01-11", "2021-01-13"], [0, 1, 2, 4]),
        (["2021-03-19", "2021-03-26", "2021-04-01", "2021-04-09", "2021-04-16"], [0, 1, 2, 3, 4]),
        (["12/31/68", "12/31/69", "12/31/71"], [0, 1, 3]),
        (["12/31/99", "12/31/00", "12/31/02"], [0, 1, 3]),
        ([2005.3, 2005.4, 2006.1, 2006.3], [0, 1, 2, 4]),
        ([2005.11, 2005.12, 2006.01], [0, 1, 2]),
        ([20051, 20052, 20061, 20071], [0, 1, 2, 4]),
        ([38442, 38533, 38625, 38807], [0, 1, 2, 4]),
        (["Jan 2005", "Feb 2005", "Apr 2005"], [0, 1, 3]),
        (["YR1995", "YR1996", "YR1998"], [0, 1, 3]),
        (["2005-06", "2005-07", "2005-09"], [0, 1, 3]),
        (["2005-06", "2006-07", "2008-09"], [0, 1, 3]),
        (["1990-1994", "1995-1999", "2000-2009", "2010-2012"], [0, 1, 2, 3]),
        (["2020w51", "2020w52", "2021w1"], [0, 1, 2]),
        (["2020-W51", "2020-W52", "2021-W01"], [0, 1, 3]),
        ([201451, 201452, 201453, 201501], [0, 1, 2, 3]),
        ([201851, 201852, 201900, 201901], [0, 1, 2, 3]),
        (
            [1990, 1991, 1992, 1994, 1995, 1996, 1997, 1998, 1999, 2001],
            [0, 1, 2, 4, 5, 6, 7, 8, 9, 11],
        ),
        # Eleven months are twelve steps of four weeks, which is no reason to count in months.
        (list(dates("2019-01-05", 20, "4W")[[0, 1, 2, 3, 15, 16, 17]]), [0, 1, 2, 3, 15, 16, 17]),
        (list(dates("1998-02", 12, "WOM-3FRI")[[0, 1, 4, 5, 7, 11]]), [0, 1, 4, 5, 7, 11]),
        (list(dates("2021-11-07", 5, "h", tz="America/New_York")[[0, 1, 3, 4]]), [0, 1, 3, 4]),
        (["2005Q1", "2005Q2", "2006Q1", "2006Q2"], [0, 1, 4, 5]),
        (["2005-03-01", "2005-12-01", "2006-03-01", "2006-06-01"], [0, 3, 4, 5]),
    ],
)
def test_time_grids(values, positions):
    assert periods(values) == positions


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_keeps_its_gaps_and_reads_new_times_alike(name):
    spelling, kept = SPELLINGS[name], np.setdiff1d(np.arange(100), [7, 40, 41])
    labels = pd.Index(spelling.labels(110))
    index = read(labels[kept], labels[kept[3:]])
    assert list(index.grid[index.time]) == [*kept, *kept[3:]]
    assert index.calendar.description == spelling.description
    assert periods(labels[kept], freq=spelling.freq) == list(kept)
    for k in [1, 7, 13, 41, 99, 100, 109]:
        ticks, on_grid, _ = index.calendar.place(index.calendar.read(labels[[k]]))
        assert (ticks[0] - index.origin, on_grid[0]) == (k, True)


RETAIL = pd.offsets.FY5253(weekday=5, startingMonth=12, variation="nearest")
MIDNIGHTS = dates("2021-02-01", 70, "B")
ZONES = ["Asia/Tokyo", "Europe/London", "America/New_York", "Pacific/Auckland"]
INTERVIEWS = np.random.default_rng(0).integers(40, 320, (6, 12)).astype("timedelta64[D]")
SIDE_BY_SIDE = {
    "year ends": [dates("1990", 20, f"YE-{month}") for month in ("MAR", "JUN", "SEP", "DEC")],
    "December and January": [dates("1990-06", 20, f"YE-{month}") for month in ("DEC", "JAN")],
    "weeks and months": [dates("2000-06", 20, RETAIL), dates("2000-06", 20, "YE")],
    "quarter ends": [dates("2010-03", 24, f"QE-{month}") for month in ("DEC", "JAN", "FEB")],
    "last day or weekday": [dates("2019", 30, end) for end in ("ME", "BME")],
    "first or last day": [dates("2019", 30, end) for end in ("MS", "ME")],
    "weekdays": [dates("2019-01-07", 30, f"W-{day}") for day in ("WED", "FRI", "SUN")],
    "month codes": [100 * np.arange(1990, 2010) + month for month in (3, 6, 12)],
    "fractional years": [np.arange(1990, 2010) + part for part in (0.25, 0.417, 0.917)],
    "day counts": [
        (dates("1990", 20, f"YE-{month}") - pd.Timestamp("1960")).days for month in ("JUN", "DEC")
    ],
    "interviews": [dates("2001", 12, "YS") + days for days in INTERVIEWS],
    "zones": [MIDNIGHTS.tz_localize(zone).astype(object) for zone in ZONES],
    "zones in UTC": [MIDNIGHTS.tz_localize(zone).tz_convert("UTC") for zone in ZONES],
    "rounding": [np.arange(30) * 0.1, np.arange(30) / 10],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SIDE_BY_SIDE)
def test_entities_that_date_their_periods_differently(name):
    first, *others = SIDE_BY_SIDE[name]
    kept, every = np.delete(np.arange(len(first)), 5), list(range(len(first)))
    assert periods(first[kept], *others) == [*kept, *every * len(others)]


def test_fiscal_years_give_the_fit_of_their_numbers():
    months = np.array([12, 6, 9])[DATA["entity"] % 3]
    firsts = pd.to_datetime({"year": 1990 + DATA["time"], "month": months, "day": 1})
    dated = DATA.assign(time=firsts + pd.offsets.MonthEnd(0))
    found, expected = (fit("y ~ x1 + lag(x2, 3)", d, time_effects=True) for d in (dated, DATA))
    assert_same_fit(found, expected)
    hac = (results.get_robustcov_results("HAC", maxlags=3).bse for results in (found, expected))
    np.testing.assert_allclose(*hac)
    text = " ".join(str(found.summary()).split())
    assert "Calendar: years" in text and "1994-06-30 to 2010-06-30" in text
    assert "count as one" in text and "count as one" not in str(expected.summary())


def test_a_firm_that_moves_its_year_end_is_pointed_out():
    steady = dates("2000", 12, "YE")
    moved = pd.to_datetime(["2003-12-31", "2004-12-31", "2005-03-31", "2005-09-30", "2006-09-30"])
    with pytest.warns(DataWarning, match="unevenly spaced.*from 2004-12-31 to 2005-03-31"):
        read(steady, steady, moved)
    with pytest.raises(DataError, match="more than one row.*freq= gives years"):
        read(steady, moved, freq="Y")


def test_numbered_times_from_different_starts():
    odd, even = [2001, 2003, 2005], [2002, 2004, 2006]
    with pytest.warns(DataWarning, match="2001 and 2002 count as one period"):
        assert periods(odd, even) == [0, 1, 2, 0, 1, 2]
    assert periods(odd, even, freq=1) == [0, 2, 4, 1, 3, 5]


def test_bare_years_of_two_digits():
    years = [97, 98, 99, 0, 1, 3]
    with pytest.warns(DataWarning, match="0 comes after 99"):
        assert periods(years) == [0, 1, 2, 3, 4, 6]
    assert periods(years, freq=1) == years
    assert periods([*range(40), *range(80, 100)]) == [*range(40), *range(80, 100)]


TRADING = pd.offsets.CustomBusinessDay(holidays=["2021-01-18", "2021-02-15"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "freq", "positions"),
    [
        ([1970, 1980, 1985, 1987], "consecutive", [0, 1, 2, 3]),
        ([1970, 1980, 2000], 5, [0, 2, 6]),
        ([1970, 1975, 1985], "5 years", [0, 1, 3]),
        ([98, 99, 0, 2], "annual", [0, 1, 2, 4]),
        ([20101, 20102, 20111], "Q", [0, 1, 4]),
        ([20101, 20102, 20111], 1, [0, 1, 10]),
        ([201003, 201004, 201101], "Q", [0, 1, 2]),
        ([201001, 201002, 201101], "W", [0, 1, 52]),
        ([200, 201, 203], "Q", [0, 1, 3]),
        (["2005-06-30", "2005-07-31", "2006-07-31"], "Y-JUN", [0, 1, 2]),
        (["2005-06-30", "2005-07-31", "2006-07-31"], "YS-JUL", [0, 1, 2]),
        (["2021-01-02", "2021-01-03", "2021-01-17"], "W-SAT", [0, 1, 3]),
        (["2021-01-07", "2021-01-08", "2021-01-11"], "D", [0, 1, 4]),
        (["2021-01-07", "2021-01-10", "2021-01-12"], "Sun-Thu", [0, 1, 3]),
        (["2021-01-15", "2021-01-19", "2021-01-21"], TRADING, [0, 1, 3]),
        (["2021-01-31", "2021-02-01", "2021-04-30"], pd.offsets.MonthEnd(), [0, 1, 3]),
    ],
)
def test_freq_settles_the_calendar(values, freq, positions):
    assert periods(values, freq=freq) == positions


@pytest.mark.parametrize(
    ("values", "freq", "error", "message"),
    [
        ([1, 2], "quartely", OptionError, "Did you mean 'quarterly'"),
        ([1, 2], 0, OptionError, "above 0"),
        ([1, 2], True, OptionError, "above 0"),
        ([1, 2], "M-JUN", OptionError, "not a frequency"),
        (["2005Q1", "2005Q2"], 1, OptionError, "Name the unit"),
        (["2021-01-08", "2021-01-09"], "B", DataError, "2021-01-09 in 't' are not working days"),
        (["2005Q1", "2005Q5"], None, DataError, "'2005Q5', which is not a period"),
        (["2019-W52", "2019-W54"], None, DataError, "'2019-W54', which is not a period"),
        (["2005Q1", "2005Q2", "total"], None, DataError, "the value 'total'"),
        (["Jan-30", "Jan-31", "Feb-01"], None, DataError, "days without a year"),
        ([1.0, np.inf], None, DataError, "infinite"),
    ],
)
def test_calendars_that_are_refused(values, freq, error, message):
    with pytest.raises(error, match=message):
        read(values, freq=freq)


def test_freq_reaches_the_table_of_estimates():
    uneven = DATA.assign(time=DATA["time"] ** 2)
    table = gp.entity_estimates("y ~ lag(x1)", uneven, **KEYS, freq="consecutive")
    pd.testing.assert_frame_equal(table, gp.entity_estimates("y ~ lag(x1)", DATA, **KEYS))


def test_gaps_that_cost_many_rows():
    shifts = SAMPLE.data.assign(time=lambda d: d["time"] + 3 * ((d["time"] - 1) // 5))
    with pytest.warns(DataWarning, match="36 of 228 rows.*9 is 4 periods after 5.*freq="):
        fit("y ~ lag(x1)", shifts)
    with pytest.warns(DataWarning, match="Gaps in time"):
        gp.GroupedIV("y ~ [x1 ~ lag(x1)]", shifts, **KEYS)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        fit("y ~ x1", shifts)
        fit("y ~ lag(x1, 6)", SAMPLE.data)
        assert fit("y ~ lag(x1)", shifts, freq="consecutive").nobs == 228


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(x1, 20)", {}, r"lag\(x1, 20\) has no value.*need 21 periods"),
        ("y ~ lag(x1, 12) + lag(x2, -12)", {}, "need 25 periods"),
        ("y ~ lag(x1)", {"freq": 0.5}, "fall in gaps.*steps of 0.5"),
        ("y ~ lag(never)", {}, "column 'never' is missing in every row"),
        ("y ~ early + late", {}, "Every row lacks some term.*early: 120, late: 120"),
        ("y ~ x1", {"weights": "zero"}, "weight of zero in 'zero'"),
    ],
)
def test_why_no_row_can_be_used(formula, options, message):
    data, early = SAMPLE.data, SAMPLE.data["time"] <= 10
    data = data.assign(never=np.nan, zero=0, early=data["x1"][early], late=data["x1"][~early])
    with pytest.raises(DataError, match=message):
        fit(formula, data, **options)


@pytest.mark.parametrize("stride", [1, 3, 10**9])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_rows_are_ordered_and_lagged_as_by_a_merge(stride, share):
    data = unbalance(SAMPLE.data, share).sample(frac=1, random_state=0).reset_index(drop=True)
    data["entity"] = (data["entity"] - 5) * stride
    index = PanelIndex.of(data, "entity", "time", 1)
    assert list(index.order) == list(data.sort_values(["entity", "time"]).index)
    for k in (-2, 0, 1, 3):
        moved = data.assign(time=data["time"] + k, row=data.index)
        expected = data.merge(moved, "left", ["entity", "time"])["row"].fillna(-1)
        assert list(index.earlier(k)) == list(expected)


def test_times_without_an_order():
    names = np.array([f"{a}{b}" for a in "zyxwv" for b in "dcba"])
    with pytest.raises(DataError, match="'time'.*ordered Categorical"):
        fit("y ~ lag(x1)", DATA.assign(time=names[DATA["time"] - 1]))
    ordered = DATA.assign(time=pd.Categorical.from_codes(DATA["time"] - 1, names, ordered=True))
    assert_same_fit(fit("y ~ lag(x1)", ordered), fit("y ~ lag(x1)"))


def test_times_of_which_none_follows_another():
    with pytest.warns(DataWarning, match="unevenly spaced"):
        fit("y ~ x1", DATA.assign(time=DATA["time"] ** 2))
