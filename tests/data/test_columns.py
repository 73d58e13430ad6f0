"""Columns as Stata, Eurostat and stacked files give them, wherever a column is read."""

import io
import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.io.stata import StataMissingValue

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::grouppanel.exceptions.DataWarning")


def _panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(24), 10), "t": np.tile(np.arange(10), 24)})
    data["x"], data["e"] = rng.normal(size=(2, len(data)))
    data["hours"] = rng.integers(1, 41, len(data))
    data["x"] += data["hours"] / 10
    data["region"], data["shift"] = data["id"] // 4, rng.integers(1, 5, len(data))
    data["y"] = data["x"] + 0.1 * data["hours"] + data["e"]
    data["n"], data["yes"] = rng.poisson(data["hours"]), 1 * (data["e"] > 0)
    return data


DATA = _panel()
LOST = DATA.index % 17 == 3


def fit(formula, data, model=gp.GroupedOLS, cov_kwds=None, **options):
    return model(formula, data, entity="id", time="t", **options).fit(1, cov_kwds=cov_kwds)


def through_stata(data, labels=None, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    file.seek(0)
    return pd.read_stata(file, **options)


AS_NUMBERS = {
    "outcome": lambda data: fit("hours ~ x", data),
    "regressor": lambda data: fit("y ~ x + hours", data),
    "function": lambda data: fit("y ~ log(hours)", data),
    "lag": lambda data: fit("y ~ lag(hours)", data),
    "weights": lambda data: fit("y ~ x", data, weights="hours"),
    "exposure": lambda data: fit("n ~ x", data, gp.GroupedPoisson, exposure="hours"),
    "instrument": lambda data: fit("y ~ [x ~ hours]", data, gp.GroupedIV),
}
MISSING = {
    "object": lambda column: column.astype(object).mask(
        LOST, pd.Series([StataMissingValue(102)] * len(column))
    ),
    "double": lambda column: column.astype(float).mask(LOST, 2.0**1023),
    "old": lambda column: column.astype("Float64").mask(LOST, 2.0**333),
    "float": lambda column: column.astype("float32").mask(LOST, 2.0**127),
    "text": lambda column: column.astype(str).mask(LOST, "8.98847e+307"),
}


@pytest.mark.parametrize("role", AS_NUMBERS)
@pytest.mark.parametrize("kind", MISSING)
def test_statas_missing_values_are_missing(kind, role):
    got = AS_NUMBERS[role](DATA.assign(hours=MISSING[kind](DATA["hours"])))
    expected = AS_NUMBERS[role](DATA.assign(hours=DATA["hours"].mask(LOST)))
    assert got.nobs == expected.nobs < len(DATA)
    assert_allclose(got.params, expected.params)


@pytest.mark.parametrize("kind", ["object", "double"])
def test_statas_missing_values_among_labels_and_new_rows(kind):
    expected = smf.ols("y ~ x + C(shift) + C(id)", DATA[~LOST]).fit().params["x"]
    for name in ("id", "t", "shift"):
        data = DATA.assign(**{name: MISSING[kind](DATA[name])})
        assert_allclose(fit("y ~ x", data, absorb="shift").params, [expected])
        assert_allclose(fit("y ~ x + C(shift)", data).params["x[G1]"], expected)
    with pytest.raises(DataError, match=r"cluster \(shift\) is missing in 14 rows"):
        fit("y ~ x", data, cov_kwds={"groups": "shift"})
    data = DATA.assign(hours=MISSING[kind](DATA["hours"]))
    with pytest.raises(DataError, match="'hours' is missing in 14 rows"):
        fit("y ~ hours", data, missing="raise")
    with pytest.warns(DataWarning, match="missing"):
        assert list(fit("y ~ hours", DATA).predict(data).isna()) == list(LOST)
    got, expected = (
        fit("yes ~ lag(log(hours))", own, gp.GroupedLogit).get_margeff().margeff
        for own in (data, DATA.assign(hours=DATA["hours"].mask(LOST)))
    )
    assert_allclose(got, expected)


def test_a_file_read_with_its_missing_values():
    data = through_stata(DATA.assign(x=DATA["x"].mask(LOST)), convert_missing=True)
    expected = smf.ols("y ~ x + C(id)", DATA[~LOST]).fit().params["x"]
    assert_allclose(fit("y ~ x", data).params, [expected])


def test_huge_units_are_no_codes():
    hours = DATA["hours"] * 2.0**124
    assert fit("y ~ hours", DATA.assign(hours=hours)).nobs == len(DATA)


@pytest.mark.parametrize("code", [32741, 2147483621, 2147483622.0, -999, 99999.0, -3.4e38])
def test_numbers_that_may_be_codes(code):
    hours = pd.Series(np.where(LOST, code, DATA["hours"]))
    with pytest.warns(DataWarning, match="'hours' is .* in 14 rows, far from"):
        gp.GroupedOLS("y ~ hours", DATA.assign(hours=hours), entity="id", time="t")


def test_cells_that_hold_lists():
    with pytest.raises(DataError, match="'hours' holds lists"):
        fit("y ~ hours", DATA.assign(hours=[[1, 2]] * len(DATA)))


@pytest.mark.parametrize("flag", [" p", " bep", "e", "*", " (p)", " [1]", " E"])
@pytest.mark.parametrize("every", [1, 2])
def test_flagged_numbers(flag, every):
    hours = (DATA["hours"] + 0.5).astype(str) + np.where(DATA.index % every, "", flag)
    for run in AS_NUMBERS.values():
        with pytest.raises(DataError, match="'hours' looks numeric"):
            run(DATA.assign(hours=hours))


def test_few_numbers_in_most_rows():
    answers = np.array([*"010101010", "refused", "unknown", "not asked"])[DATA.index % 12]
    with pytest.raises(DataError, match="'answer' looks numeric"):
        fit("y ~ answer", DATA.assign(answer=answers))


@pytest.mark.parametrize(
    "labels",
    [
        ["<5", "5-10", "10-20", ">20"],
        ["3*", "4*", "5*"],
        ["1st", "2nd", "3rd", *(f"{k}th" for k in range(4, 12))],
        [f"R{k}" for k in range(12)],
        [f"{k}-{k + 4}" for k in range(20, 70, 5)],
        pd.Categorical(range(12)),
        pd.Categorical(range(5), ordered=True),
        pd.Categorical(["0", "1", "2", "3+"]),
    ],
)
def test_classes_stay_dummies(labels):
    data = DATA.assign(kind=pd.Series(labels).take(DATA["hours"] % len(labels)).array)
    assert len(fit("y ~ kind", data).params) == len(labels) - 1


def test_amounts_that_may_be_classes():
    unused = through_stata(DATA, {"hours": {-9: "refused"}})["hours"]
    text = DATA["hours"].astype(str)
    for hours in (unused, text + " hours", (text + ".5 p").astype("category")):
        data = DATA.assign(hours=hours)
        with pytest.warns(DataWarning, match=r"hours looks numeric.*C\(hours\)"):
            fit("y ~ hours", data, common="hours")
        fit("y ~ C(hours)", data, common="C(hours)")
    for role in ("outcome", "weights", "exposure"):
        assert_allclose(*(AS_NUMBERS[role](d).params for d in (DATA.assign(hours=unused), DATA)))


def test_a_number_with_a_value_label():
    data = through_stata(DATA.assign(hours=DATA["hours"].mask(LOST, -9)), {"hours": {-9: "no"}})
    for run in AS_NUMBERS.values():
        with pytest.raises(DataError, match=r"hours\)?' looks numeric.*'no' in"):
            run(data)
    with pytest.raises(DataError, match="'hours' looks numeric"):
        fit("y ~ hours", DATA).predict(data)
    expected = smf.ols("y ~ hours + C(id)", DATA[~LOST]).fit().params["hours"]
    assert_allclose(fit("y ~ hours", data[~LOST]).params, [expected])


def test_labels_can_be_asked_for():
    data = through_stata(DATA, {"shift": {1: "none"}})
    pairs = {
        "C(shift)": "C(shift)",
        "lag(C(shift))": "lag(C(shift))",
        "C(lag(shift))": "C(lag(shift))",
        "I(shift == 'none')": "I(shift == 1)",
    }
    for term, plain in pairs.items():
        got = fit(f"yes ~ {term}", data, gp.GroupedLogit)
        assert_allclose(got.params, fit(f"yes ~ {plain}", DATA, gp.GroupedLogit).params)
        assert np.isfinite(got.get_margeff().margeff).all(axis=None)
    flagged = DATA.assign(hours=DATA["hours"].astype(str) + " p")
    cleaned = fit("y ~ hours.str.rstrip(' p').astype(float)", flagged)
    assert_allclose(cleaned.params, fit("y ~ hours", DATA).params)


@pytest.mark.parametrize("spell", [str, "{:02}".format, "{:.1f}".format])
def test_one_label_of_two_types(spell):
    def stacked(name):
        return DATA[name].astype(object).where(DATA["t"] < 5, DATA[name].map(spell))

    data = DATA.assign(shift=stacked("shift"))
    by_entity = pd.Series([1, spell(1), 2] * 8, dtype=object)
    for run in (
        lambda: fit("y ~ x", data, cov_kwds={"groups": "shift"}),
        lambda: fit("y ~ x", data, cov_kwds={"groups": "shift:region"}),
        lambda: fit("y ~ x", data, absorb="shift"),
        lambda: fit("y ~ x", DATA.assign(id=stacked("id"))),
        lambda: gp.GroupedOLS("y ~ x", DATA, entity="id", time="t").fit(groups=by_entity),
    ):
        with pytest.warns(DataWarning, match="look alike"):
            run()
    refused = pytest.raises(DataError, match="1 and '1'") if spell is str else nullcontext()
    with pytest.warns(DataWarning, match="look alike"), refused:
        fit("y ~ C(shift)", data)


@pytest.mark.parametrize("groups", ["region:t", "region^t", "C(region) # t", ["region:t"]])
def test_interacted_clusters(groups):
    within = DATA[["y", "x"]] - DATA.groupby("id")[["y", "x"]].transform("mean")
    cells = 100 * DATA["region"] + DATA["t"]
    got = fit("y ~ x", DATA, cov_kwds={"groups": groups})
    assert_allclose(got.bse, fit("y ~ x", DATA, cov_kwds={"groups": cells}).bse)
    plain = smf.ols("y ~ x - 1", within).fit(cov_type="cluster", cov_kwds={"groups": cells})
    assert_allclose(got.bse, plain.bse * np.sqrt(239 / (240 - 25)))
    assert "region:t" in str(got.summary())


def test_interacted_clusters_that_cannot_be_read():
    with pytest.raises(DataError, match="'yeer' is not a column"):
        fit("y ~ x", DATA, cov_kwds={"groups": "region:yeer"})
    with pytest.raises(DataError, match=r"\(region:t\) is missing in 14 rows"):
        fit("y ~ x", DATA.assign(region=DATA["region"].mask(LOST)), cov_kwds={"groups": "region:t"})


def _doubled(values, by):
    return by * values


@pytest.mark.parametrize(
    "terms",
    [
        "np.log(hours) + log(hours + 1):x",
        "lag(x, t) + I(kind == 'big') + Q('hours')",
        "doubled(x, by=factor) + Q('outside')",
        "lag(I(x * factor)) + C(shift, levels=order)",
    ],
)
def test_a_pickle_holds_no_bystanders(terms):
    log = x = hours = big = by = lag = C = y = (k for k in "no pickle takes this")  # noqa: F841
    t, factor, doubled, order = 2, 3, _doubled, [4, 3, 2, 1]  # noqa: F841
    outside = DATA["e"].to_numpy() ** 2  # noqa: F841
    data = DATA.assign(kind=np.where(DATA["shift"] > 2, "big", "small"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = gp.GroupedOLS(f"y ~ {terms}", data, entity="id", time="t").fit(1)
        copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(results))))
        assert_allclose(copy.predict(data), results.predict(data))
