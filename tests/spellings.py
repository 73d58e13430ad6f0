"""Many ways to write a run of consecutive periods, with what each should be read as."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Spelling:
    """``write(n)`` gives the first n labels, and ``freq`` states their calendar."""

    description: str
    freq: object
    write: object

    def labels(self, n):
        return _labels(self, n)


@cache
def _labels(spelling, n):
    return pd.Index(list(spelling.write(n)))


def each(write, first=0, step=1):
    return lambda n: [write(first + step * k) for k in range(n)]


def dates(start, freq, then=lambda dates: dates, **options):
    return lambda n: then(pd.date_range(start, periods=n, freq=freq, **options))


def periods(start, freq):
    return lambda n: pd.period_range(pd.Period(start, freq), periods=n)


def text(form):
    return lambda dates: dates.strftime(form)


def counted_from(epoch, unit="D"):
    return lambda dates: (dates - pd.Timestamp(epoch)) // pd.Timedelta(1, unit)


def in_utc(zone):
    return lambda dates: dates.tz_localize(zone).tz_convert("UTC")


def iso_weeks(form):
    return lambda dates: [form(*date.isocalendar()[:2]) for date in dates]


def parts(per_year, form, first=1998):
    return each(lambda k: form(first + k // per_year, k % per_year + 1))


def stata_week(year, week):
    return pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week - 1)


def retail_months(n):
    return pd.Timestamp("2015-01-03") + pd.to_timedelta(7 * np.resize([4, 4, 5], n).cumsum(), "D")


def late_stamps(dates):
    return dates + pd.to_timedelta(np.arange(len(dates)) ** 2 % 17, "s")


def working(days):
    return pd.offsets.CustomBusinessDay(weekmask=days)


STATA, EXCEL = counted_from("1960-01-01"), counted_from("1899-12-30")
RETAIL = {"weekday": 5, "startingMonth": 12, "variation": "nearest"}

# The calendar years from 2001, which the mixed-frequency models can match with their months.
YEARS = {
    "2001": each(int, 2001),
    "2001.0": each(float, 2001),
    "'2001'": each(str, 2001),
    "2001 [YR2001]": each("{0} [YR{0}]".format, 2001),
    "YR2001": each("YR{}".format, 2001),
    "yearly Periods": periods("2001", "Y"),
    "year starts": dates("2001", "YS"),
    "year ends": dates("2001", "YE"),
    "last weekdays of years": dates("2001", "BYE"),
    "Python dates": dates("2001", "YE", lambda dates: dates.date),
    "20011231": dates("2001", "YE", lambda dates: dates.strftime("%Y%m%d").astype(int)),
    "31/12/2001": dates("2001", "YE", text("%d/%m/%Y")),
    "31dec2001": dates("2001", "YE", lambda dates: dates.strftime("%d%b%Y").str.lower()),
    "Dec 2001": dates("2001", "YE", text("%b %Y")),
    "Berlin's New Year in UTC": dates("2001", "YS", in_utc("Europe/Berlin")),
}
_BY_CALENDAR = {
    ("years", "Y"): {
        **YEARS,
        "1995-96": each(lambda y: f"{y}-{(y + 1) % 100:02}", 1995),
        "FY 1995/1996": each(lambda y: f"FY {y}/{y + 1}", 1995),
        "52 or 53 weeks": dates("1990", pd.offsets.FY5253(**RETAIL)),
        "Periods before 1677": periods("1500", "Y"),
        "year ends in Excel": dates("1980", "YE", EXCEL),
    },
    ("5 years", "5Y"): {
        "1960": each(int, 1560, 5),
        "1960-1964": each(lambda y: f"{y}-{y + 4}", 1560, 5),
    },
    ("half-years", "half-year"): {
        "1998H1": parts(2, "{}H{}".format),
        "19981 for halves": parts(2, lambda y, h: 10 * y + h),
    },
    ("quarters", "Q"): {
        "1998Q1": parts(4, "{}Q{}".format),
        "Q1 1998": parts(4, "Q{1} {0}".format),
        "1Q98": parts(4, lambda y, q: f"{q}Q{y % 100:02}"),
        "1998:1": parts(4, "{}:{}".format),
        "19981": parts(4, lambda y, q: 10 * y + q),
        "1998.1": parts(4, lambda y, q: y + q / 10),
        "1998.25": each(float, 1998, 0.25),
        "fiscal Periods": periods("1998Q1", "Q-JAN"),
        "Periods after 2262": periods("2300Q1", "Q"),
        "13 weeks": dates("2015-01-03", "13W-SAT"),
        "13 or 14 weeks": dates("2001", pd.offsets.FY5253Quarter(**RETAIL, qtr_with_extra_week=4)),
        "quarter ends in Stata": dates("1950", "QE", STATA),
    },
    ("months", "M"): {
        "1998m1": parts(12, "{}m{}".format),
        "199801": parts(12, lambda y, m: 100 * y + m),
        "1998.01": parts(12, lambda y, m: round(y + m / 100, 2)),
        "1998.083": each(lambda k: round(1998 + k / 12, 3)),
        "1998-01": dates("1998", "MS", text("%Y-%m")),
        "1/1998": parts(12, "{1}/{0}".format),
        "Jan-98": dates("1998", "MS", text("%b-%y")),
        "98-Jan": dates("1998", "MS", text("%y-%b")),
        "31-Jan-98": dates("1998", "ME", text("%d-%b-%y")),
        "last weekdays": dates("1998", "BME"),
        "third Fridays": dates("1998", "WOM-3FRI"),
        "4-4-5 weeks": retail_months,
        "London's month starts in UTC": dates("2019", "MS", in_utc("Europe/London")),
        "Tokyo's month starts in UTC": dates("2019", "MS", in_utc("Asia/Tokyo")),
        "months in seconds": dates("2001", "MS", counted_from("1970", "s")),
    },
    ("half-months", "SM"): {
        "1st and 15th": dates("2019", "SMS"),
        "15th and last": dates("2019", "SME"),
        "15th and last in Excel": dates("2019", "SME", EXCEL),
    },
    ("2 weeks", "2W"): {"fortnights": dates("2019", "2W")},
    ("4 weeks", "4W"): {"four weeks": dates("2019", "4W")},
    ("weeks", "W"): {
        "Saturdays": dates("2019", "W-SAT"),
        "weekly Periods": periods("2019-01-05", "W-SAT"),
        "2020-W01": dates("2020", "W-MON", iso_weeks("{}-W{:02}".format)),
        "202053": dates("2020", "W-MON", iso_weeks(lambda y, w: 100 * y + w)),
        "2020-53": dates("2020", "W-MON", iso_weeks("{}-{:02}".format)),
        "2020w1": parts(52, "{}w{}".format, 2020),
        "201852": parts(52, lambda y, w: 100 * y + w, 2018),
        "Stata's weeks as dates": parts(52, stata_week, 2015),
    },
    ("days", "D"): {
        "days": dates("2021-02-01", "D"),
        "01/02/2021": dates("2021-01-01", "D", text("%d/%m/%Y")),
        "02/01/21": dates("2021-01-01", "D", text("%m/%d/%y")),
        "2020366": dates("2020-12-01", "D", lambda dates: dates.strftime("%Y%j").astype(int)),
        "London's days in UTC": dates("2021-09-01", "D", in_utc("Europe/London")),
    },
    ("days, Mon-Fri", "B"): {
        "weekdays": dates("2021-02-01", "B"),
        "Berlin's weekdays in UTC": dates("2021-02-01", "B", in_utc("Europe/Berlin")),
        "New York's close in UTC": dates("2021-02-01 16:00", "B", in_utc("America/New_York")),
    },
    ("days, Sun-Thu", "Sun-Thu"): {"Sun-Thu": dates("2021-02-01", working("1111001"))},
    ("days, Mon-Sat", "Mon-Sat"): {"Mon-Sat": dates("2021-02-01", working("1111110"))},
    ("days, Mon Wed Fri", "Mon Wed Fri"): {"thrice a week": dates("2021", working("1010100"))},
    ("days, 5 a week", "B"): {
        "weekdays in Stata": dates("2021-02-01", "B", STATA),
        "weekdays in Excel": dates("2021-02-01", "B", EXCEL),
        "weekdays in R": dates("2021-02-01", "B", counted_from("1970")),
    },
    ("hours", "h"): {
        "spring hours": dates("2021-03-13 12:00", "h", tz="America/New_York"),
        "autumn hours": dates("2021-11-06 12:00", "h", tz="America/New_York"),
        "autumn hours as text": dates("2021-10-30 12:00", "h", text("%F %T%z"), tz="Europe/Rome"),
        "late stamps": dates("2021-03-13", "h", late_stamps),
        "2021031312": dates("2021-03-13", "h", lambda d: d.strftime("%Y%m%d%H").astype("int64")),
    },
    ("6 hours", "6h"): {
        "by the local clock": dates("2021-03-12", "6h", lambda d: d.tz_localize("America/Denver")),
    },
    ("15 minutes", "15min"): {"quarter-hours": dates("2021-03-13", "15min")},
    ("steps of 1", 1): {"0": each(int), "wave 1": each("wave {}".format, 1)},
}
SPELLINGS = {
    name: Spelling(*calendar, write)
    for calendar, writers in _BY_CALENDAR.items()
    for name, write in writers.items()
}
