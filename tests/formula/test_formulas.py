"""Lags, differences, names and prediction through transforms."""

import numpy as np
import pandas as pd
import pytest
from support import KEYS, assert_same_fit, unbalance

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError

SAMPLE = gp.simulate.linear(12, 20)
DATA = unbalance(SAMPLE.data, 0.1).assign(kind=lambda d: np.array(["a", "b", "c"])[d.index % 3])


def fit(formula, data=DATA, **options):
    return gp.GroupedOLS(formula, data, **KEYS, **options).fit(groups=SAMPLE.groups)


def merged_lag(data, column, k):
    earlier = data[["entity", "time", column]].assign(time=data["time"] + k)
    return data[["entity", "time"]].merge(earlier, how="left")[column].to_numpy()


@pytest.mark.parametrize("k", [1, 3, -1])
def test_lags_never_cross_a_gap_or_an_entity(k):
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 11 == 0))  # such rows still supply a lag
    by_hand = data.assign(earlier=merged_lag(data, "x1", k))
    assert_same_fit(fit(f"y ~ lag(x1, {k})", data), fit("y ~ earlier", by_hand))


def test_nested_differences():
    data = DATA.assign(level=np.exp(DATA["x1"]), dy=DATA["y"] - merged_lag(DATA, "y", 1))
    data["growth"] = 100 * (data["x1"] - merged_lag(data, "x1", 2))
    data["earlier"] = merged_lag(data, "growth", 1)
    assert_same_fit(
        fit("diff(y) ~ lag(I(100 * diff(np.log(level), k=2)))", data), fit("dy ~ earlier", data)
    )


def test_formulas_see_the_callers_names():
    power, outside = 3, DATA["x2"].iloc[::-1]  # noqa: F841

    def raised(x):
        return x**power

    data = DATA.assign(cube=DATA["x1"] ** 3)
    assert_same_fit(
        fit("y ~ cube + x2", data),
        gp.GroupedOLS("y ~ raised(x1) + outside", DATA, **KEYS).fit(groups=SAMPLE.groups),
    )


def test_terms_keep_the_users_order_and_are_named_in_any_spacing():
    results = fit("y ~ x1 + kind + x1:x2 + I(x2**2)", common=["x2 : x1", "kind", "I( x2 ** 2 )"])
    assert list(results.params.index[3:]) == ["kind[T.b]", "kind[T.c]", "x1:x2", "I(x2 ** 2)"]


def test_predict_keeps_the_state_of_transforms_and_the_levels():
    results = fit(
        "y ~ standardize(x1) + bs(x2, df=4) + C(kind) + lag(center(x1))", time_effects=True
    )
    rows = DATA.loc[results.fittedvalues.index].query("kind == 'c' and entity < 4")
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])


def test_predict_the_next_period_from_the_models_own_history():
    results = fit("y ~ x1 + lag(y)", SAMPLE.data)
    predicted = results.predict(pd.DataFrame({"entity": [1.0], "time": ["21"], "x1": [0.5]}))
    last = SAMPLE.data.query("entity == 1")["y"].iloc[-1]
    expected = results.entity_effects[1] + results.group_params.loc[results.groups[1]] @ [0.5, last]
    assert predicted.iloc[0] == pytest.approx(expected)


def test_predict_scenarios_need_no_time_column():
    results = fit("y ~ x1")
    predicted = results.predict(pd.DataFrame({"entity": 12, "x1": [0, 1, 2]}))
    np.testing.assert_allclose(np.diff(predicted), results.group_params["x1"][results.groups[12]])
    with pytest.raises(DataError, match="'x1' is not a column"):
        results.predict(pd.DataFrame({"entity": [12]}))


def test_predict_with_unseen_levels_and_periods():
    results = fit("y ~ x1 + kind", time_effects=True)
    rows = DATA.iloc[:3].assign(kind=["a", "z", "b"], time=[1, 2, 99])
    with pytest.warns(DataWarning, match="1 with a category.*1 with a period"):
        assert list(results.predict(rows).isna()) == [False, True, True]


def test_classify_new_entities():
    sample = gp.simulate.linear(60, 30, delta=1)
    old = sample.data["entity"] % 2 == 0
    results = gp.GroupedOLS(sample.formula, sample.data[old], **KEYS).fit(3)
    new = sample.data[~old].query("entity > 1 or time == 1")
    with pytest.warns(UserWarning, match="no group for 1,"):
        found = results.classify(new)
    assert found[1] is pd.NA
    assert (found.dropna() == sample.groups[found.index[1:]]).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x1", "one outcome"),
        ("y + x2 ~ x1", "one outcome"),
        ("y ~ x1 +", "Cannot evaluate"),
        ("y ~ 1", "no grouped or common term"),
        ("y ~ x1 + y", "both the outcome and a regressor"),
        ("y ~ tanh(x1)", r"Write np\.tanh"),
        ("y ~ x1.shift(1)", "Use lag"),
        ("y ~ x1.rolling(3).mean()", "across entities"),
        ("y ~ np.cumsum(x1)", "across entities"),
        ("y ~ I(x1.fillna(0))", "only complete rows"),
        ("y ~ lag(x1, n=2)", r"write lag\(x\)"),
        ("y ~ diff(kind)", "needs numbers"),
        ("y ~ gross income", r"Q\('gross income'\)"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(FormulaError, match=message):
        fit(formula)


def test_groups_as_a_column_must_not_change():
    data = DATA.assign(g=DATA["entity"].map(SAMPLE.groups))
    model = gp.GroupedOLS("y ~ x1", data, **KEYS)
    for groups in ("g", data["g"], SAMPLE.groups.rename(str).to_dict()):
        assert_same_fit(model.fit(groups=groups), fit("y ~ x1"))
    with pytest.raises(DataError, match="changes within"):
        model.fit(groups="kind")


@pytest.mark.parametrize("other", ["Cafe\u0301", "Café.", "Ｃafé", " CAFÉ"])
def test_ids_that_only_look_alike(other):
    ids = DATA["entity"].astype(str).replace({"1": "Café", "2": other})
    with pytest.warns(DataWarning, match="look alike"):
        gp.GroupedOLS("y ~ x1", DATA.assign(entity=ids), **KEYS)


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(DataError, match="'entity;time;y;x1;x2'.*sep="):
        fit("y ~ x1", pd.DataFrame({"entity;time;y;x1;x2": ["1;1;0,5;2;3"]}))


def test_groups_by_row_are_never_mistaken_for_groups_by_entity():
    by_row = DATA["entity"].map(SAMPLE.groups)
    later = DATA[DATA["time"] > 1]
    assert_same_fit(gp.GroupedOLS("y ~ x1", later, **KEYS).fit(groups=by_row), fit("y ~ x1", later))
    with pytest.raises(DataError, match="not the index of the data"):
        gp.GroupedOLS("y ~ x1", DATA.set_index(["entity", "time"])).fit(groups=by_row)


def test_running_sums_within_entities_ignore_the_row_order():
    formula = "y ~ lag(x1.groupby(entity).cumsum())"
    assert_same_fit(fit(formula, DATA.sample(frac=1, random_state=0)), fit(formula))


def test_a_trend_over_dates():
    data = DATA.assign(time=pd.PeriodIndex.from_ordinals(DATA["time"], freq="Q"))
    with pytest.raises(FormulaError, match="Write trend"):
        fit("y ~ x1 + time", data)
    results, expected = fit("y ~ x1 + trend()", data), fit("y ~ x1 + time")
    assert_same_fit(results, expected)
    rows = {"entity": 1, "x1": 0}
    np.testing.assert_allclose(
        results.predict({**rows, "time": ["1969Q1", "1980Q1"]}),
        expected.predict({**rows, "time": [-4, 40]}),
    )


def test_predict_finds_index_levels_by_name_and_refuses_text_for_numbers():
    results = gp.GroupedOLS("y ~ x1", DATA.set_index(["entity", "time"])).fit(2)
    np.testing.assert_allclose(
        results.predict(DATA.set_index(["time", "entity"])), results.fittedvalues
    )
    assert len(results.predict({"entity": 1, "x1": 2})) == 1
    with pytest.raises(DataError, match="x1 held numbers"):
        results.predict(DATA.assign(x1="a"))
