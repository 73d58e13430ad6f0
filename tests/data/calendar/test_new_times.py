"""New rows are read with the spelling and the calendar of the fit."""

import numpy as np
import pandas as pd
import pytest
from spellings import SPELLINGS
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning

SAMPLE = gp.simulate.linear(6, 48)
MODELS = {"y ~ x1": {"time_effects": True}, "y ~ x1 + lag(x2) + trend()": {}}


def spelt(labels):
    return SAMPLE.data.assign(time=pd.Index(labels)[SAMPLE.data["time"] - 1])


def fit(data, formula="y ~ x1", **options):
    return gp.GroupedOLS(formula, data, **KEYS, **(MODELS.get(formula, {}) | options)).fit(1)


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("19981", [2, 6, 10]),  # alone, second halves
        ("01/02/2021", [34]),  # alone, 2 March
        ("1998.01", [10, 22]),  # alone, first quarters
        ("1995-96", [11]),  # alone, June 2005
        ("201852", [2, 3]),
        ("autumn hours", [14, 15]),
    ],
)
def test_a_few_rows_that_alone_would_be_read_otherwise(name, times, formula):
    data = spelt(SPELLINGS[name].labels(48))
    results, rows = fit(data, formula), data[SAMPLE.data["time"].isin(times)]
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ("2001", "year ends"),
        ("year ends", "2001"),
        ("year starts", "yearly Periods"),
        ("yearly Periods", "31/12/2001"),
        ("199801", "last weekdays"),
        ("last weekdays", "1998m1"),
        ("01/02/2021", "days from New Year"),
        ("spring hours", "spring hours in UTC"),
    ],
)
def test_new_rows_in_another_form(fitted, new):
    forms = {name: SPELLINGS[name].labels(48) for name in {fitted, new} & set(SPELLINGS)}
    forms["days from New Year"] = pd.date_range("2021", periods=48)
    forms["spring hours in UTC"] = SPELLINGS["spring hours"].labels(48).tz_convert("UTC")
    results = fit(spelt(forms[fitted]))
    np.testing.assert_allclose(results.predict(spelt(forms[new])), results.fittedvalues)


def test_later_rows_follow_the_fit_across_the_century():
    years = [f"FY{year % 100:02}" for year in range(1954, 2002)]
    formula, early = "y ~ x1 + lag(x2) + trend()", SAMPLE.data["time"] <= 46
    found = fit(spelt(years)[early], formula).predict(spelt(years)[~early])
    np.testing.assert_allclose(found, fit(SAMPLE.data[early], formula).predict(SAMPLE.data[~early]))
    assert found.notna().all()


def test_later_rows_of_consecutive_times():
    data, early = spelt(np.arange(48) ** 2), SAMPLE.data["time"] <= 45
    formula = "y ~ x1 + lag(x2) + trend()"
    results = fit(data[early], formula, freq="consecutive")
    expected = fit(SAMPLE.data[early], formula).predict(SAMPLE.data[~early])
    np.testing.assert_allclose(results.predict(data[~early]), expected)
    with pytest.raises(DataError, match="such as 5, do not lie on the grid"):
        results.predict(data.head(1).assign(time=5))


def test_a_time_off_the_grid_takes_no_other_periods_effect():
    data = spelt(pd.date_range("2010", periods=48, freq="QE"))
    rows = data.iloc[1:3].assign(time=pd.to_datetime(["2010-06-30", "2010-10-01"]))
    with pytest.warns(DataWarning, match="1 with a period without a time effect"):
        assert list(fit(data).predict(rows).isna()) == [False, True]
    with pytest.raises(DataError, match="2010-10-01, do not lie on the grid.*quarters"):
        fit(data, "y ~ lag(x1)").predict(rows)
    assert fit(data, "y ~ x2").predict(rows).notna().all()


def test_new_times_that_cannot_be_read_as_the_fits():
    data = spelt(SPELLINGS["01/02/2021"].labels(48))
    with pytest.raises(DataError, match="'01/13/2021' cannot be read.*day first"):
        fit(data).predict(data.head(1).assign(time="01/13/2021"))
    dated = spelt(pd.date_range("2021", periods=48))
    with pytest.raises(DataError, match="day-first or month-first"):
        fit(dated).predict(dated.head(1).assign(time="03/02/2021"))


def test_new_rows_of_ordered_categories():
    names = [f"{a}{b}" for a in "zyxwvu" for b in "hgfedcba"]
    data = spelt(pd.Categorical(names, names, ordered=True))
    results, rows = fit(data, "y ~ lag(x1)"), data.iloc[[9, 30]].astype({"time": str})
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])


def test_mixed_frequencies_take_their_periods_from_freq():
    months = pd.period_range("1970-01", "2020-12", freq="M")
    monthly = pd.DataFrame({"time": months, "m": np.random.default_rng(0).normal(size=len(months))})
    one = SAMPLE.data.query("entity == 1")

    def midas(times, **options):
        data, formula = one.assign(time=times), "y ~ midas(m, degree=1, harmonics=0)"
        return gp.MIDAS(formula, data, time="time", high_freq=monthly, **options).fit()

    expected = midas(pd.period_range("1972", periods=48, freq="Y-JUN"))
    middles = pd.date_range("1972", periods=48, freq="YS-MAR")
    np.testing.assert_allclose(midas(middles, freq="Y-JUN").params, expected.params)
    assert "Calendar: years" in " ".join(str(expected.summary()).split())
    for unclear in (middles, SPELLINGS["52 or 53 weeks"].labels(48)):
        with pytest.raises(DataError, match="do not say when each period begins"):
            midas(unclear)
    with pytest.raises(DataError, match="cannot be matched"):
        midas(SPELLINGS["1995-96"].labels(48))
