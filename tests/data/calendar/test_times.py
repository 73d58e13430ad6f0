"""Times as users write them: their order and their spacing."""

import numpy as np
import pandas as pd
import pytest
from support import KEYS, assert_same_fit, unbalance

import grouppanel as gp
from grouppanel.data.calendar.frequency import grid_positions
from grouppanel.data.calendar.labels import read_times
from grouppanel.exceptions import DataError, DataWarning

SAMPLE = gp.simulate.linear(12, 20)

DATA = unbalance(SAMPLE.data, 0.1)


def fit(formula, data=DATA, **options):
    return gp.GroupedOLS(formula, data, **KEYS, **options).fit(groups=SAMPLE.groups)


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
    ],
)
def test_time_grids(values, positions):
    assert list(grid_positions(read_times(values, "t"))) == positions


def test_times_without_an_order():
    names = np.array([f"{a}{b}" for a in "zyxwv" for b in "dcba"])
    with pytest.raises(DataError, match="'time'.*ordered Categorical"):
        fit("y ~ x1", DATA.assign(time=names[DATA["time"] - 1]))
    ordered = DATA.assign(time=pd.Categorical.from_codes(DATA["time"] - 1, names, ordered=True))
    assert_same_fit(fit("y ~ lag(x1)", ordered), fit("y ~ lag(x1)"))


def test_times_of_which_none_follows_another():
    with pytest.warns(DataWarning, match="unevenly spaced"):
        fit("y ~ x1", DATA.assign(time=DATA["time"] ** 2))
