"""What must hold for any rows to predict and any text as a formula. The examples are seeded."""

import time
import warnings
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd  # noqa: F401  (the formulas use it)
import pytest
from cases import every_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import zscore  # noqa: F401
from support import KEYS

from grouppanel.exceptions import GroupPanelError

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
seeded = settings(derandomize=True, database=None, deadline=None)

# One term with a history, a learnt state, bins and a dependence that only behaviour shows.
TERM = "I(lag(zscore(x2)) + x2.rank(pct=True) * pd.qcut(x2, 3, labels=False) + capped(x2))"


def capped(v):
    return v.clip(upper=v.quantile(0.9))


@cache
def fitted(case):
    options = {**KEYS, **case.options}
    if "blocks" in options:
        options["blocks"] = [["x1"], [TERM]]
    if not case.panel:
        del options["entity"]
    model = case.model_class(case.formula.replace("x2", TERM), case.data, **options)
    return model.fit(1) if case.panel else model.fit()


@every_model
@settings(seeded, max_examples=3)
@given(data=st.data())
def test_any_fitted_rows_are_predicted_as_they_were_fitted(case, data):
    for results in (case.clean, fitted(case)):
        values = results.fittedvalues
        places = st.lists(st.integers(0, len(values) - 1), min_size=1, max_size=40, unique=True)
        rows = values.index[data.draw(places)]
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            predicted = results.predict(case.data.loc[rows])
        said_why = any("No prediction" in str(warning.message) for warning in seen)
        given = predicted.notna().to_numpy() | (not said_why)
        np.testing.assert_allclose(predicted[given], values[rows][given], atol=1e-8)
        assert given.all() or case.grouped_time_effects


# A formula is run as Python, so the text is made of words that can do no harm.
NAMES = ["x1", "x2", "y", "time", "entity", "kind", "flag", "absent"]
CONSTANTS = ["0", "1", "2", "-1", "0.5", "99999999999", "'a'", "TRUE", "0:2", "[1, 2]", "None"]
CALLS = ["C", "I", "Q", "log", "exp", "lag", "lead", "diff", "poly", "bs", "cr", "factor", "center"]
CALLS += ["trend", "mean", "relevel", "ifelse", "np.sign", "pd.qcut", "Treatment", "midas", "c"]
OPERATORS = ["+", "-", "*", ":", "/", "**", "^", "|", "&", ">", "==", "%"]
PUNCTUATION = [*"~()[]{},.='\"`#\\$?!\n\t\0é€", " ", "df=", "levels=", ".rank()", "lambda"]


def _longer(parts):
    arguments = st.lists(parts, max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{}({})".format, st.sampled_from(CALLS), arguments),
        st.builds("{}({}, {})".format, *map(st.sampled_from, (CALLS, NAMES, CONSTANTS))),
        st.builds("{} {} {}".format, parts, st.sampled_from(OPERATORS), parts),
        parts.map("({})".format),
    )


WORDS = st.sampled_from(NAMES * 2 + CONSTANTS)
GRAMMATICAL = st.recursive(WORDS, _longer, max_leaves=5)
JUMBLED = st.lists(st.sampled_from(NAMES + CONSTANTS + CALLS + OPERATORS + PUNCTUATION), max_size=9)
# A text or a list times a huge number is Python's own way to fill the memory.
TEXTS = st.one_of(GRAMMATICAL, GRAMMATICAL, JUMBLED.map(" ".join)).filter(
    lambda text: not ("99999" in text and "*" in text)
)
PLACES = st.sampled_from(["y ~ x1 + {0}{1}", "y ~ x1 + I({0}){1}", "{0} ~ x1 + x2{1}", "{0}"])


@cache
def small(case):
    data = case.data.query("entity <= 6")
    return data.assign(kind=np.resize(list("abcde"), len(data)), flag=data["x1"] > 0)


@every_model
@settings(seeded, max_examples=10)
@given(place=PLACES, text=TEXTS)
def test_any_text_gives_a_model_or_an_error_of_ours(case, place, text):
    formula = place.format(text, case.formula.removeprefix("y ~ x1 + x2"))
    options = {**KEYS, **case.options}
    if "blocks" in options:
        options["blocks"] = [["x1"], [text]]
    if not case.panel:
        del options["entity"]
    start = time.process_time()
    with suppress(GroupPanelError):
        model = case.model_class(formula, small(case), **options)
        model.fit(1) if case.panel else model.fit()
    assert time.process_time() - start < 5
