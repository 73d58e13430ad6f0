"""Times that are only names, and Stata's month labels, which are not."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import grouppanel as gp
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import DataError, DataWarning, IdentificationError

NAMES = np.array([f"{a}{b}" for a in "zyxwv" for b in "dcba"])
NUMBERED = gp.simulate.linear(24, 20).data
DATA = NUMBERED.assign(time=NAMES[NUMBERED["time"] - 1])


def model(formula="y ~ x1 + x2", data=DATA, kind=gp.GroupedOLS, **options):
    return kind(formula, data, entity="entity", time="time", **options)


def test_names_serve_for_effects_and_new_rows():
    results = model(time_effects=True).fit(1)
    expected = smf.ols("y ~ x1 + x2 + C(entity) + C(time)", DATA).fit()
    assert_allclose(results.params, expected.params[["x1", "x2"]])
    assert_allclose(results.predict(DATA[3:8]), expected.fittedvalues[3:8])
    assert "unordered labels" in str(results.summary())
    with pytest.warns(DataWarning, match="time effect"):
        assert results.predict(DATA[:1].assign(time="new")).isna().all()
    assert model().fit(1).predict(DATA[:1].assign(time="new")).notna().all()


def test_the_alphabet_changes_no_number():
    wave = np.sin(NUMBERED["time"] / 2 + NUMBERED["entity"])
    one, other = (
        model(data=DATA.assign(y=DATA["y"] + wave, time=names[NUMBERED["time"] - 1])).fit()
        for names in (NAMES, np.random.default_rng(0).permutation(NAMES))
    )
    for name in ("params", "bse", "entity_bse", "membership"):
        assert_allclose(getattr(one, name), getattr(other, name), atol=1e-7)
    assert "needs the order" in str(one.diagnose())


@pytest.mark.parametrize(
    "term", ["lag(x1)", "lead(x1)", "diff(x1)", "trend()", "x1.groupby(entity).cumsum()"]
)
def test_terms_that_need_an_order(term):
    with pytest.raises(DataError, match=r"needs the order.*'time'.*ordered Categorical"):
        model(f"y ~ {term}")


def test_names_that_look_alike():
    with pytest.warns(DataWarning, match="labels of time look alike"):
        model(data=DATA.assign(time=DATA["time"].mask(DATA.index == 0, "ZD")))


def test_options_that_need_an_order():
    for run in (
        lambda: model().fit(1, cov_type="HAC"),
        lambda: model().fit(1, cov_type="driscoll-kraay"),
        lambda: model().fit(1, bias_correction="jackknife"),
        lambda: model().fit(2).split_test(),
        lambda: model(factors="cce", factor_lags=1),
    ):
        with pytest.raises(IdentificationError, match="needs the order"):
            run()
    with pytest.raises(DataError, match="calendar order"):
        model(freq="consecutive")


@pytest.mark.parametrize("odd", ["Total", "2001m13"])
def test_a_stray_label_does_not_make_names_of_times(odd):
    labels = np.array([*(f"{2001 + k // 12}m{k % 12 + 1}" for k in range(19)), odd])
    with pytest.raises(DataError, match=odd):
        model(data=DATA.assign(time=labels[NUMBERED["time"] - 1]))


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DataWarning")
@pytest.mark.parametrize("spelling", ["{}m{}", "{}M{:02}", " {}m{} "])
@pytest.mark.parametrize("ordered", [None, False, True])
def test_a_month_that_everybody_lacks_is_a_gap(spelling, ordered):
    for first in (0, 9):
        for absent in [*combinations(range(1, 6), 1), *combinations(range(1, 6), 2)]:
            months = first + np.setdiff1d(range(7), absent)
            labels = [spelling.format(2001 + m // 12, m % 12 + 1) for m in months]
            time = labels if ordered is None else pd.Categorical(labels, labels, ordered)
            index = PanelIndex.of(pd.DataFrame({"id": 1, "t": time}), "id", "t")
            assert list(index.grid[index.time]) == list(months - first)
