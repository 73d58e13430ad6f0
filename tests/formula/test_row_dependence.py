"""Transforms that look at other rows: remembered in predict, or refused by name."""

import re

import numpy as np
import pandas as pd
import pytest
from formula_data import DATA, model, slopes
from scipy import stats
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError

Z = DATA["z"]
NEW = pd.DataFrame({"entity": 0, "time": [2017, 2018, 2019], "k": 1, "z": [-1.2, 0.05, 1.3]})


def fit(terms, data=DATA):
    """The formula sees this module's names."""
    return gp.GroupedOLS(f"y ~ {terms}", data, **KEYS).fit(1)


def predicted(results, values):
    return results.entity_effects[0] + results.params.iloc[0] * np.asarray(values)


def unit_range(v):
    v -= v.min()  # in place, as users do
    return v / v.max()


def trimmed(v):
    return v.where(abs(v - v.mean()) < 4 * np.nan_to_num(v.std(), nan=1), 0)


def logistic(v):
    return 1 / (1 + np.exp(-v))


def stock(flow, by):
    return flow.groupby(by).cumsum()


def smoothed(v):
    return v.rolling(3, min_periods=1).mean()


@pytest.mark.parametrize(
    ("terms", "values"),
    [
        ("stats.zscore(z, ddof=1)", (NEW["z"] - Z.mean()) / Z.std()),
        ("pd.qcut(z, 4, labels=False)", np.searchsorted(Z.quantile([0.25, 0.5, 0.75]), NEW["z"])),
        ("pd.cut(z, 2)", NEW["z"] > (Z.min() + Z.max()) / 2),
        ("pd.cut(z, z.quantile([0, 0.9, 1]), include_lowest=True)", NEW["z"] > Z.quantile(0.9)),
        ("poly(z, 1)", (NEW["z"] - Z.mean()) / np.linalg.norm(Z - Z.mean())),
        ("logistic(z)", stats.logistic.cdf(NEW["z"])),
    ],
)
def test_new_rows_get_what_the_fit_learnt(terms, values):
    results = fit(terms)
    np.testing.assert_allclose(results.predict(NEW), predicted(results, values))


@pytest.mark.parametrize(
    "term", ["z.rank(pct=True)", "unit_range(z)", "I(z - z.groupby(k).transform('mean'))"]
)
def test_other_transforms_serve_the_fitted_rows_and_refuse_the_rest(term):
    results, rows = fit(term), DATA[Z > 0.5].iloc[::-1]
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index])
    for new in (NEW, DATA.assign(z=Z + 1)):
        with pytest.raises(FormulaError, match=re.escape(f"{term} depends on other rows")):
            results.predict(new)


def test_dependence_that_only_new_rows_reveal():
    with pytest.raises(FormulaError, match="trimmed"):
        fit("trimmed(z)").predict(NEW.assign(z=[49.0, 50.0, 51.0]))


def test_new_entities_supply_their_own_means():
    sample = gp.simulate.linear(12, 20, delta=2)
    old = sample.data["entity"] % 4 > 0
    formula = "y ~ x2 + I(x1 - x1.groupby(entity).transform('mean'))"
    results = gp.GroupedOLS(formula, sample.data[old], **KEYS).fit(groups=sample.groups)
    found = results.classify(sample.data[~old])
    number = results.groups.groupby(sample.groups).first()
    assert list(found) == list(number[sample.groups[found.index]])


@pytest.mark.parametrize("term", ["z.groupby(entity).cumsum()", "stock(z, entity)"])
def test_a_running_sum_counts_rows_without_an_outcome_and_runs_on(term):
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 4 == 1))
    results = fit(term, data.iloc[::-1])
    np.testing.assert_allclose(results.params, slopes([Z.groupby(data["entity"]).cumsum()], data))
    sums = Z[data["entity"] == 0].sum() + NEW["z"].cumsum()
    np.testing.assert_allclose(results.predict(NEW), predicted(results, sums))


def test_a_function_that_runs_across_entities():
    with pytest.warns(DataWarning, match=r"smoothed\(z\) depends on the order"):
        results = fit("smoothed(z)")
    np.testing.assert_allclose(results.predict(DATA), results.fittedvalues)
    with pytest.raises(FormulaError, match="smoothed"):
        results.predict(DATA.iloc[5:9])


@pytest.mark.parametrize(
    ("terms", "column", "reason"),
    [
        ("bs(z, df=4)", "z", r"outside the knots of bs\(z, df=4\)"),
        ("pd.qcut(z, 3)", "z", "category"),
        ("log(w)", "w", r"undefined for log\(w\)"),
    ],
)
def test_one_row_out_of_range_leaves_the_others(terms, column, reason):
    results, rows = fit(terms), DATA.head(3).copy()
    rows.loc[0, column] = Z.min() - 0.01
    with pytest.warns(DataWarning, match=f"No prediction for 1 row.*{reason}"):
        np.testing.assert_allclose(results.predict(rows), [np.nan, *results.fittedvalues[1:3]])


def test_a_fit_refuses_rows_outside_the_knots():
    with pytest.raises(FormulaError, match="outside its knots"):
        model("bs(z, df=3, lower_bound=0)")


def test_an_array_outside_the_data_stays_with_its_rows():
    outside = Z.to_numpy()  # noqa: F841
    results, shuffled = gp.GroupedOLS("y ~ outside", DATA, **KEYS).fit(1), DATA.iloc[::-1]
    np.testing.assert_allclose(results.predict(shuffled), results.fittedvalues[::-1])
    with pytest.raises(DataError, match="outside is not a column"):
        results.predict(shuffled.reset_index(drop=True))
