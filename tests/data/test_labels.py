"""Categorical factors: their coding, their order and their spelling."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from formula_data import DATA, earlier, model, slopes
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError

MOVES = DATA.assign(move=np.where(DATA["a"], "leave", "stay"), left=DATA["a"] * 1)


def logit(outcome, data=MOVES):
    return gp.GroupedLogit(f"{outcome} ~ x", data, **KEYS).fit(1).params


@pytest.mark.parametrize(
    "terms", ["size * a:x", "C(k, Sum) * C(b, Helmert)", "size:bs(x, df=3)", "C(k, Poly) / z"]
)
def test_columns_and_names_are_patsys(terms):
    data = DATA.assign(a=DATA["a"] * 1.0)
    design = patsy.dmatrix(terms, data, return_type="dataframe").drop(columns="Intercept")
    expected = pd.Series(slopes(design.to_numpy().T), design.columns + "[G1]")
    params = model(terms).fit(1).params
    pd.testing.assert_series_equal(params[expected.index], expected, check_names=False)


@pytest.mark.parametrize(
    ("terms", "steps", "levels"),
    [
        ("lag(C(k))", 1, [2, 3]),
        ("lag(C(size, Treatment('medium')))", 1, [1, 3]),
        ("lag(lag(factor(k, levels=[3, 2, 1])))", 2, [2, 1]),
        ("C(lead(relevel(k, 3)))", -1, [1, 2]),
    ],
)
def test_a_lagged_factor_is_a_factor(terms, steps, levels):
    last = earlier("k", steps)
    dummies = [(last == level).astype(float).where(last.notna()) for level in levels]
    np.testing.assert_allclose(model(terms).fit(1).params, slopes(dummies))


def test_a_factor_is_no_number():
    with pytest.raises(FormulaError, match="needs numbers"):
        model("diff(C(k))")
    with pytest.raises(DataError, match="is a factor"):
        gp.GroupedOLS("C(k) ~ x", DATA, **KEYS)


def test_a_logit_models_the_level_that_is_not_the_base():
    leaving = logit("left")
    np.testing.assert_allclose(logit("C(move, levels=['stay', 'leave'])"), leaving)
    np.testing.assert_allclose(logit("C(move, Treatment('stay'))"), leaving)
    np.testing.assert_allclose(logit("C(left, levels=[1, 0])"), -leaving)
    with pytest.raises(DataError, match="'leave' in some rows"):
        logit("C(move, levels=['stay', 'go'])")


def test_an_enum_keeps_its_order():
    pl = pytest.importorskip("polars")
    orders = {"move": ["stay", "leave"], "size": ["small", "medium", "large"]}
    data = MOVES.assign(size=MOVES["size"].mask(MOVES.index == 5))
    table = pl.from_pandas(data).cast({name: pl.Enum(order) for name, order in orders.items()})
    k = DATA["k"].mask(DATA.index == 5)
    for frame in (table, table.to_pandas(use_pyarrow_extension_array=True)):
        np.testing.assert_allclose(logit("move", frame), logit("left"))
        expected = slopes([(k == 2) + 0 * k, k == 1])
        np.testing.assert_allclose(model("size", frame).fit(1).params, expected)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("size", {}), ("lag(C(size))", {}), ("I(size == 'small')", {}), ("x", {"absorb": ["size"]})],
)
def test_labels_that_only_look_alike(terms, options):
    data = DATA.assign(size=DATA["size"].mask(DATA.index % 20 == 3, "Small "))
    with pytest.warns(DataWarning, match="labels of size look alike.*'Small '"):
        model(terms, data, **options)


def test_labels_that_the_formula_cleans_get_no_warning():
    data = DATA.assign(size=DATA["size"].mask(DATA.index == 3, "Small"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(model("size.str.lower()", data).exog_names) == 2


def test_whole_levels_have_whole_names():
    names = model("C(time % 3) + lag(C(k / 2))").exog_names
    assert [name.partition("[")[2] for name in names] == ["T.1]", "T.2]", "T.1.0]", "T.1.5]"]


def test_new_rows_are_read_as_the_fitted_ones_were():
    codes = DATA.assign(code=np.resize(["7", "u", "v", "w", "x"], len(DATA)))
    codes["grade"] = pd.Categorical(codes["size"], ["small", "medium", "large"], ordered=True)
    results = model("code + I(grade > 'medium')", codes).fit(1)
    rows = codes.query("code == '7'").astype({"grade": str})
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])
    with pytest.warns(DataWarning, match="category"):
        assert results.predict(rows.assign(grade="tiny")).isna().all()
