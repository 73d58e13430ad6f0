"""Data as users bring it, for every model class."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES, every_model, every_panel
from support import assert_same_fit

from grouppanel.exceptions import (
    DataError,
    DataWarning,
    DroppedEntityWarning,
    FormulaError,
    IdentificationError,
    OptionError,
)


def in_turn(values, step=4):
    """Each model with every so many of the values, since all models share the code that reads."""
    return [
        pytest.param(case, value, id=f"{value}-{case.name}")
        for c, case in enumerate(CASES)
        for value in values[c % step :: step]
    ]


@every_model
def test_the_frame_is_neither_modified_nor_watched(case):
    data = case.data.astype({"x1": object})
    data.loc[3, "x2"] = np.nan
    before = data.copy(deep=True)
    model = case.model(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "x2"] = 0.0
    assert_same_fit(case.estimate(model), case.fit(before))


@every_model
def test_repeated_row_index(case):
    data = case.data
    results = case.fit(data.set_axis(data.index % 7))
    assert_same_fit(results, case.clean)
    assert list(results.resid.index) == list(case.clean.resid.index % 7)


@pytest.mark.parametrize(
    "recode",
    [
        lambda ids: "id" + ids.astype(str).str.zfill(3),
        lambda ids: ids.astype(float),
        lambda ids: ids.astype("Int64"),
        lambda ids: pd.Categorical(ids, categories=range(100, -1, -1)),
    ],
    ids=["text", "float", "nullable", "categorical"],
)
@every_panel
def test_entity_ids(case, recode):
    data = case.data
    assert_same_fit(case.fit(data.assign(entity=recode(data["entity"]))), case.clean)


@every_panel
def test_entity_in_two_columns(case):
    data = case.data
    data = data.assign(region=data["entity"] // 5, town=data["entity"] % 5).drop(columns="entity")
    results = case.fit(data, entity=["region", "town"])
    assert_same_fit(results, case.clean)
    assert results.groups.index.names == ["region", "town"]
    rows = data.loc[results.fittedvalues.index[:3]]
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues.iloc[:3])


@every_panel
def test_ids_that_differ_by_case_or_spaces(case):
    data = case.data
    data["entity"] = data["entity"].astype(str).replace({"1": "Ohio", "2": "ohio "})
    with pytest.warns(DataWarning, match="'Ohio' / 'ohio '"):
        case.model(data)


def quarters(time):
    return pd.PeriodIndex.from_ordinals(time + 140, freq="Q")


def months(time):
    return pd.PeriodIndex.from_ordinals(time + 420, freq="M")


def weeks(time):
    return pd.Timestamp("2005-01-01") + pd.to_timedelta(7 * time, unit="D")


TIMES = {
    "five years": lambda t: 1900 + 5 * t,
    "float": lambda t: 2005 + t / 4,
    "rounded float": lambda t: (2005 + t / 12).round(3),
    "digits": lambda t: t.astype(str),
    "periods": quarters,
    "2005Q1": lambda t: quarters(t).astype(str),
    "2005q1": lambda t: quarters(t).astype(str).str.lower(),
    "2005-Q1": lambda t: quarters(t).astype(str).str.replace("Q", "-Q"),
    "2005m3": lambda t: [f"{p.year}m{p.month}" for p in months(t)],
    "200503": lambda t: months(t).year * 100 + months(t).month,
    "month ends": lambda t: months(t).to_timestamp(how="end").normalize(),
    "dates": weeks,
    "2005-01-08": lambda t: weeks(t).dt.strftime("%Y-%m-%d"),
    "1/8/2005": lambda t: [f"{d.month}/{d.day}/{d.year}" for d in weeks(t)],
    "8.1.2005": lambda t: [f"{d.day}.{d.month}.{d.year}" for d in weeks(t)],
}


# A mixed-frequency model places its periods in the calendar, so they must stay these years.
YEARS = {
    "float": lambda t: 2000.0 + t,
    "digits": lambda t: (2000 + t).astype(str),
    "periods": lambda t: pd.PeriodIndex((2000 + t).astype(str), freq="Y"),
    "dates": lambda t: pd.to_datetime((2000 + t).astype(str)),
    "12/31/2005": lambda t: "12/31/" + (2000 + t).astype(str),
}


@every_model
def test_time_in_any_form_keeps_its_order_and_gaps(case):
    data = case.data.query("time != 2009")
    formula = case.formula.replace("x2", "lag(x2)")
    known = {"groups": case.clean.groups} if case.panel else {}
    expected = case.model(data, formula).fit(**known, cov_type="HAC")
    for name, recode in (YEARS if "high_freq" in case.options else TIMES).items():
        model = case.model(data.assign(time=recode(data["time"] - 2000)), formula)
        results = model.fit(**known, cov_type="HAC")
        np.testing.assert_allclose(results.bse, expected.bse, rtol=1e-9, err_msg=name)


@every_model
def test_ambiguous_dates(case):
    data = case.data
    data["time"] = [f"{1 + t % 8}/{1 + t // 8}/2005" for t in data["time"] - 2000]
    with pytest.raises(DataError, match="'time'.*day-first or month-first"):
        case.model(data)


@every_model
def test_two_rows_for_one_entity_and_time(case):
    data = case.data
    listed = r"2 pairs.*\(1, 2004\), \(1, 2005\)" if case.panel else "2004.*2005"
    with pytest.raises(DataError, match=listed):
        case.model(pd.concat([data, data.iloc[3:5]]))


@pytest.mark.parametrize(
    ("case", "column"),
    [
        pair
        for pair in in_turn(["y", "x2", "time", "w", "entity"], 2)
        if pair.values[0].panel or pair.values[1] != "entity"
    ],
)
def test_missing_values_drop_the_row_everywhere(case, column):
    data = case.data.assign(w=lambda d: 1.5 + np.sin(d.index))
    formula = case.formula.replace("x2", "I(center(x2) ** 3)")
    holed = data.astype({column: float})
    holed.loc[[5, 40], column] = np.nan
    holed.loc[len(data)] = np.nan
    results = case.fit(holed, formula, weights="w")
    assert_same_fit(results, case.fit(data.drop([5, 40]), formula, weights="w"))
    assert "3 rows with missing values" in " ".join(str(results.summary()).split())
    with pytest.raises(DataError, match="missing='raise'"):
        case.model(holed.iloc[:-1], weights="w", missing="raise")


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "polars"])
@every_model
def test_nullable_arrow_and_polars_columns(case, backend):
    pytest.importorskip("pyarrow")
    data = case.data
    data = data.assign(flag=data["x1"] > 1, kind=np.where(data.index % 3, "a", "b"))
    formula = case.formula + " + flag + kind"
    converted = data.convert_dtypes(dtype_backend=backend.replace("polars", "pyarrow"))
    for row, column in enumerate(["x1", "flag", "kind", "time"]):
        converted.loc[10 * row, column] = pd.NA
    if backend == "polars":
        converted = pytest.importorskip("polars").from_pandas(converted)
    common = {"common": ["flag", "kind"]}
    results, expected = (
        case.fit(frame, formula, **common) for frame in (converted, data.drop([0, 10, 20, 30]))
    )
    assert_same_fit(results, expected)
    assert list(results.params.index[-2:]) == ["flag", "kind[T.b]"]


@every_model
def test_small_dtypes_do_not_overflow(case):
    data = case.data
    narrow = data.assign(k=(data.index % 101).astype("int8"), x1=data["x1"].astype("float32"))
    wide = narrow.astype({"k": float, "x1": float})
    options = {"formula": case.formula + " + I(k**2)", "common": ["I(k**2)"]}
    assert_same_fit(case.fit(narrow, **options), case.fit(wide, **options), rtol=1e-12)


@pytest.mark.parametrize("store", [lambda v: v, repr, lambda v: f" {v!r} "])
@every_model
def test_numbers_stored_as_objects_or_text(case, store):
    data = case.data
    stored = data.assign(**{c: pd.Series(map(store, data[c]), dtype=object) for c in ("x1", "y")})
    stored.loc[7, "x1"] = None
    assert_same_fit(case.fit(stored), case.fit(data.drop(7)))


@pytest.mark.parametrize("text", ["..", "n/a", "1,5", "1,234", "5%"])
@every_model
def test_numbers_with_text(case, text):
    data = case.data.astype({"x1": str})
    data.loc[7, "x1"] = text
    with pytest.raises(DataError, match=f"'x1'.*'{text}'"):
        case.model(data)


@every_model
def test_such_text_is_labels_inside_c(case):
    data = case.data.assign(rate=lambda d: np.where(d.index % 3, "5%", "1,5"))
    with pytest.raises(DataError, match="'rate' looks numeric"):
        case.model(data, case.formula + " + rate")
    results = case.fit(data, case.formula + " + C(rate)", common=["C(rate)"])
    assert results.params.index[-1] == "C(rate)[T.5%]"


@pytest.mark.parametrize(
    ("value", "term"), [(np.inf, "w"), (0, "np.log(w)"), (-1, "lag(np.log(w))")]
)
@every_model
def test_infinite_and_undefined_values(case, value, term):
    data = case.data.assign(w=lambda d: np.exp(d["x2"]))
    data.loc[[3, 4], "w"] = value
    with pytest.raises(DataError, match=r"w\)? is infinite or undefined in 2 rows"):
        case.model(data, f"{case.formula} + {term}", common=[term])


@pytest.mark.parametrize(
    ("case", "name"), in_turn(["C", "lag", "group", "I", "Q", "np", "prix à l'unité", "gdp.growth"])
)
def test_awkward_column_names(case, name):
    data = case.data.assign(k=lambda d: d.index % 2, w=lambda d: np.sin(d.index))
    term = name if name.isidentifier() else f'Q("{name}")'
    square = "I(x2**2)" if case.grouped_time_effects else "I(time**2)"

    def fit(frame, term):
        extra = [term, "C(k)", "lag(np.exp(x1 / 9))", square]
        return case.fit(frame, " + ".join([case.formula, *extra]), common=extra)

    assert_same_fit(fit(data.rename(columns={"w": name}), term), fit(data, "w"))


@every_model
def test_unknown_names_get_the_nearest_match(case):
    data = case.data.assign(income=1.0)
    with pytest.raises(FormulaError, match="'incom'.*Did you mean 'income'"):
        case.model(data, case.formula + " + incom")
    with pytest.raises(DataError, match="Did you mean 'time'"):
        case.model(time="Time")


@every_panel
def test_unknown_entity_columns_and_common_terms(case):
    with pytest.raises(DataError, match="Did you mean 'entity'"):
        case.model(entity="Entity")
    with pytest.raises(FormulaError, match="'x9', which is not a term"):
        case.model(common=["x9"])


@every_model
def test_collinear_terms_are_named(case):
    message = r"x1, x2, I\(x1 - x2\): collinear with each other"
    with pytest.raises(IdentificationError, match=message):
        case.fit(formula=f"{case.formula} + I(x1 - x2)", common=["I(x1 - x2)"])


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("np.sqrt(entity)", {}, r"np.sqrt\(entity\): absorbed by"),
        ("I(time**2)", {"time_effects": True}, "collinear with the time effects"),
    ],
)
@every_panel
def test_terms_that_the_effects_absorb_are_named(case, term, options, message):
    options = {**options, **case.options}  # time effects that are grouped stay so
    with pytest.raises(IdentificationError, match=message):
        case.fit(formula=f"{case.formula} + {term}", common=[term], **options)


@every_model
def test_unused_category_levels_are_named(case):
    data = case.data
    data["kind"] = pd.Categorical(np.where(data.index % 3, "b", "c"), categories=["a", "b", "c"])
    with pytest.warns(DataWarning, match="kind has levels that no row uses.*: a"):
        results = case.fit(data, case.formula + " + kind", common=["kind"])
    assert results.params.index[-1] == "kind[T.c]"


@every_panel
def test_a_year_and_its_square(case):
    data = case.data.assign(year=lambda d: d["time"], t=lambda d: d["time"] / 10 - 201)
    raw, tame = (
        case.fit(data, f"{case.formula} + {t} + I({t}**2)", individual=[t, f"I({t}**2)"])
        for t in ("year", "t")
    )
    assert_same_fit(raw, tame, rtol=1e-4)


@every_panel
def test_entities_with_little_information(case):
    data = case.data
    data = data[(data["entity"] != 1) | (data["time"] == 2001)]
    varied = data.index[(data["entity"] == 2) & (data["y"].diff() != 0) & (data["time"] > 2001)][0]
    data = data[(data["entity"] != 2) | data.index.isin([varied - 1, varied])].copy()
    data.loc[data["entity"] == 3, "y"] = 1
    with pytest.warns(DroppedEntityWarning) as caught:
        results = case.fit(data)
    assert len([w for w in caught if w.category is DroppedEntityWarning]) == 1
    assert list(results.dropped.index) == ([1, 3] if case.binary else [1])
    assert 2 in results.groups.index
    assert np.isfinite(results.bse).all()


@every_panel
def test_impossible_groups_and_effects(case):
    with pytest.raises(OptionError, match="25.* 24 entities"):
        case.model().fit(np.maximum(case.n_groups, 25).tolist())
    with pytest.raises(OptionError, match="intercept='fixed'"):
        case.model(intercept="fixed")


@every_model
def test_impossible_requests(case):
    with pytest.raises(DataError, match="no rows"):
        case.model(case.data.iloc[:0])
    with pytest.raises(DataError, match="No row is complete"):
        case.model(case.data.assign(x1=np.nan))
    with pytest.raises(DataError, match="negative"):
        case.model(weights="x1")


@every_model
def test_predict_with_awkward_rows(case):
    results = case.clean
    rows = case.data.loc[results.fittedvalues.index[::30][:4]].astype({"entity": str})
    expected = results.fittedvalues[rows.index]
    rows.iloc[1, rows.columns.get_loc("x1")] = np.nan
    if case.panel:
        rows.iloc[2, rows.columns.get_loc("entity")] = "999"
    else:
        rows.iloc[2, rows.columns.get_loc("x2")] = np.nan
    with pytest.warns(DataWarning, match="No prediction for 2 rows"):
        predicted = results.predict(rows)
    np.testing.assert_allclose(predicted, expected * [1, np.nan, np.nan, 1], atol=1e-8)


@every_model
def test_special_characters_are_shown_as_text(case):
    data = case.data.assign(w=lambda d: np.sin(d.index))
    data["entity"] = "<b>R&D_" + data["entity"].astype(str) + "%$"
    term = 'Q("a<b & 5%_$")'
    summary = case.fit(
        data.rename(columns={"w": "a<b & 5%_$"}), f"{case.formula} + {term}", common=[term]
    ).summary()
    assert "<b>R" not in summary.as_html()
    assert "a&lt;b &amp; 5%_" in summary.as_html()
    assert r"a\textless{}b \& 5\%\_\$" in summary.as_latex()
