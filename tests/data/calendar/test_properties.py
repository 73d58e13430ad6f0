"""What must hold for any calendar and any text. The examples are the same in every run."""

import os
import time
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import CASES, every_model
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from spellings import SPELLINGS, YEARS
from support import KEYS, assert_same_fit

import grouppanel as gp
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import GroupPanelError

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def examples(number):
    """GROUPPANEL_EXAMPLES=50 tries fifty times as many."""
    return settings(
        max_examples=number * int(os.environ.get("GROUPPANEL_EXAMPLES", 1)),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


HALVES = pd.Series([0, 1] * 4, range(1, 9))


def fit(case, data, **options):
    groups = [HALVES, HALVES] if "blocks" in case.options else HALVES
    known = {"groups": groups} if case.panel else {}
    model = case.model(data, case.formula.replace("x2", "lag(x2)"), **options)
    return model.fit(**known, cov_type="HAC")


@cache
def numbered(case):
    data = case.data.query("time != 2009 and entity <= 8")
    return data, fit(case, data)


@every_model
@examples(3)
@given(draws=st.data())
def test_every_spelling_gives_the_same_fit(case, draws):
    # A mixed-frequency model places its periods in the calendar, so they must stay these years.
    names = sorted(YEARS if "high_freq" in case.options else SPELLINGS)
    turn = 11 * CASES.index(case)  # so that the models try different ones
    spelling = SPELLINGS[names[(turn + draws.draw(st.integers(0, len(names) - 1))) % len(names)]]
    data, expected = numbered(case)
    data = data.assign(time=spelling.labels(110)[data["time"] - 2001])
    data = data.sample(frac=1, random_state=draws.draw(st.integers(0, 99)))
    results = fit(case, data, freq=draws.draw(st.sampled_from([None, spelling.freq])))
    assert_same_fit(results, expected)
    fitted = results.fittedvalues
    rows = data.loc[fitted.index[: draws.draw(st.integers(1, 5))]]
    np.testing.assert_allclose(results.predict(rows), fitted[rows.index])


@examples(50)
@given(
    name=st.sampled_from(sorted(SPELLINGS)),
    first=st.integers(0, 50),
    holes=st.lists(st.sets(st.integers(0, 59), max_size=20), min_size=1, max_size=3),
    absent=st.sets(st.integers(1, 58), max_size=3),
)
def test_every_spelling_keeps_any_gaps(name, first, holes, absent):
    rows = [(i, k) for i, own in enumerate([(), *holes]) for k in range(60) if k not in own]
    entity, period = np.array([row for row in rows if row[1] not in absent]).T
    frame = pd.DataFrame({"i": entity, "t": SPELLINGS[name].labels(110)[first + period]})
    index = PanelIndex.of(frame, "i", "t")
    assert list(index.grid[index.time]) == list(period)


PIECES = ["1", "2", "05", "13", "31", "53", "99", "0", "2005", "1999", "9999", "0000", "e308"]
PIECES += ["-", "/", ".", " ", ":", "Q", "m", "W", "T", "Z", "+", "FY", "Jan", "[YR", "]", "٣"]
TEXT = st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
NUMBER = st.floats().map(repr) | st.integers().map(str)
SHAPES = ["{}", "{}Q1", "2005m{}", "2005w{}", "1/{}/2005", "{}-06", "wave {}", "2005-01-01 {}:00"]
ALIKE = st.builds(
    lambda shape, parts: [shape.format(part) for part in parts],
    st.sampled_from(SHAPES),
    st.lists(st.integers(0, 60) | st.integers(0, 10_000) | NUMBER, min_size=4, max_size=4),
)
FREQ = st.none() | st.sampled_from(sorted({s.freq for s in SPELLINGS.values()}, key=str)) | TEXT
SMALL = gp.simulate.linear(3, 4).data


@cache
def small_fit(name):
    data = SMALL.assign(time=SPELLINGS[name].labels(4)[SMALL["time"] - 1])
    return gp.GroupedOLS("y ~ lag(x1)", data, **KEYS).fit(1)


@examples(40)
@given(
    labels=st.lists(TEXT, min_size=4, max_size=4) | ALIKE,
    freq=FREQ,
    name=st.sampled_from(["0", "19981", "1998Q1", "2020w1", "01/02/2021", "spring hours"]),
    repeats=st.sampled_from([1, 1, 1, 1, 5000]),
)
def test_any_text_gives_a_result_or_our_error(labels, freq, name, repeats):
    labels = np.array([labels[0] * repeats, *labels[1:]], dtype=object)
    data, results = SMALL.assign(time=labels[SMALL["time"] - 1]), small_fit(name)
    started = time.process_time()
    with suppress(GroupPanelError):
        gp.GroupedOLS("y ~ x1", data, **KEYS, freq=freq).fit(1, cov_type="HAC").summary()
    for rows in (data, data.head(1)):
        with suppress(GroupPanelError):
            results.predict(rows)
    assert time.process_time() - started < 2
