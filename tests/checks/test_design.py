"""Staggered adoption, invalid instruments and Nickell's bias, in many spellings."""

import warnings

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp
from grouppanel.checks.assessment import assess
from grouppanel.checks.finding import Severity
from grouppanel.exceptions import IdentificationWarning

KEYS = {"entity": "id", "time": "t"}
pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def frame(n, t, seed=0):
    data = pd.DataFrame({"id": np.repeat(np.arange(n), t), "t": np.tile(np.arange(t), n)})
    data[["x", "z", "e"]] = np.random.default_rng(seed).normal(size=(n * t, 3))
    return data


def finding(results, kind):
    return next((f for f in assess(results._fit, only=[kind]).findings), None)


def adopters(starts=(8, 22, 99), seed=0):
    """One effect for everybody, which grows with exposure."""
    data = frame(60, 30, seed)
    data["start"] = np.resize(starts, 60)[data["id"]]
    data["event"] = np.where(data["start"] < 30, data["t"] - data["start"], -1)
    data["treated"] = 1.0 * (data["t"] >= data["start"])
    data["exposure"] = data["event"].clip(lower=0)
    data["y"] = 0.2 * (data["exposure"] + data["treated"]) + 0.5 * data["e"]
    data["policy"] = np.where(data["treated"], "yes", "no")
    data["dose"] = data["treated"] * (1 + data["id"] / 60)
    return data


def staggered(formula, data, n_groups=1, model=gp.GroupedOLS, **options):
    results = model(formula, data, **KEYS, **{"time_effects": True, **options}).fit(n_groups)
    return finding(results, "staggered adoption")


def test_cohorts_as_groups_are_named_in_every_output():
    with pytest.warns(IdentificationWarning, match="follow the cohorts"):
        results = gp.GroupedOLS("y ~ treated", adopters(), **KEYS, time_effects=True).fit()
    diagnosis = results.diagnose()
    outputs = [results.summary(), results.table(), diagnosis, results.adjusted().summary()]
    outputs += [results.heterogeneity(), results.selective_test(1, 2), results.selective_pvalues()]
    for output in outputs:
        assert "follow the cohorts" in " ".join(str(output).split())
    assert diagnosis.verdict == "doubtful" and "event time" in diagnosis.advice


@pytest.mark.parametrize(
    "term",
    ["treated", "policy", "I(t >= start)", "I(1 - treated)", "I(3 + 2 * treated)", "dose"]
    + ["treated:x", "lag(treated)", "treated + lead(treated)", "x + C(treated)"],
)
def test_adoption_in_any_spelling(term):
    assert staggered(f"y ~ {term}", adopters()).severity == Severity.CORRECTION


def test_adoption_with_gaps_reversals_and_other_models():
    data = adopters()
    data.loc[(data["id"] < 2) & (data["t"] > 26), "treated"] = 0
    data = data.sample(frac=0.8, random_state=0).assign(high=lambda d: 1 * (d["e"] > 0))
    assert staggered("y ~ x + treated", data, common=["treated"])
    assert staggered("high ~ treated", data, model=gp.GroupedLogit)
    assert staggered("y ~ treated + [x ~ I(x + z)]", data, model=gp.GroupedIV)


def test_many_small_cohorts_are_followed_too():
    found = staggered("y ~ treated", adopters([*range(3, 27), *[99] * 6]), 2)
    assert found.severity == Severity.OBJECTION


def test_groups_that_cut_across_cohorts_are_no_objection():
    data = adopters()
    data["y"] = 3 * (data["id"] < 30) * data["treated"] + data["e"]
    assert staggered("y ~ treated", data, 2).severity == Severity.CORRECTION


@pytest.mark.parametrize(
    "term",
    ["C(event, Treatment(-1))", "C(event.clip(-4, 5), Treatment(-1))", "treated + C(exposure)"]
    + ["I((event >= 0) & (event < 3)) + I(event >= 3)", "lag(treated, 0:3)", "exposure"]
    + ["I(event == 7)", "I(x > 0)", "I(x > 2.5)", "I((t >= start) & (t < start + 5))"]
    + ["I((t >= 10) & (id < 30))", "C(t, Treatment(9)):I(1 * (id < 30))"],
)
def test_no_alarm_on_event_time_or_ordinary_dummies(term):
    assert staggered(f"y ~ {term}", adopters()) is None


def test_no_alarm_on_one_date_with_missing_rows_or_a_trimmed_window():
    assert staggered("y ~ treated", adopters((8, 99)).sample(frac=0.6, random_state=0)) is None
    window = adopters().query("-3 <= event <= 3")
    assert staggered("y ~ I(event == 3) + I(event == -3)", window) is None


@pytest.mark.parametrize("gap", [0, 2])
def test_the_recipe_with_event_time_finds_only_true_groups(gap):
    data = adopters()
    data["y"] += gap * (data["id"] < 30) * data["treated"]
    options = {"common": ["C(exposure)"], "time_effects": True}
    results = gp.GroupedOLS("y ~ treated + C(exposure)", data, **KEYS, **options).fit()
    assert results.n_groups == 1 + bool(gap) and not finding(results, "staggered adoption")
    assert np.allclose(results.group_params["treated"], np.unique([0.2, 0.2 + gap]), atol=0.25)


def dynamic(n=150, t=8, effects=0.5):
    data = frame(n, t)
    x, y = (data[name].to_numpy().reshape(n, t).copy() for name in "xe")
    level = effects * np.random.default_rng(1).normal(size=n)
    y[:, 0] += 2 * level
    for k in range(1, t):
        y[:, k] += 0.5 * y[:, k - 1] + x[:, k] + level
    data["y"] = y.ravel()
    by = data.groupby("id")["y"]
    data["y1"], data["y2"], data["level"] = by.shift(1), by.shift(2), by.cumsum()
    data["rounded"] = (100 * data["y1"] + 7).round().fillna(0)
    data["product"] = data["y1"] * data["x"]
    data["w"], data["ey"] = data["z"] + 0.05 * data["e"], np.exp(data["y"] / 4)
    return data


def invalid(formula, data=None, **options):
    results = gp.GroupedIV(formula, dynamic() if data is None else data, **KEYS, **options).fit(1)
    return finding(results, "invalid instruments")


@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ x + [lag(y) ~ {instrument}]"
        for instrument in ["y1", "rounded", "diff(lag(y))", "I(2 * lag(y))", "lead(y)", "lag(ey)"]
        + ["I(y1**2)", "I(y1 + y2)", "y2 + lag(y):x", "y2 + y:x", "y2 + I(y1 * z)", "y2 + product"]
        + ["gmm(lag(y), 0, 2)", "gmm(y1, 0)", "gmm(diff(y), 1, 2)", "gmm(ey, 1, 2)"]
    ]
    + ["y ~ lag(y) + [x ~ gmm(x, 1)]", "y ~ y1 + [w ~ z]", "y ~ [w ~ I(2 * w)]"]
    + ["y ~ [w ~ gmm(w, 0, 2)]", "diff(level) ~ x + [lag(diff(level)) ~ lag(level)]"],
)
def test_invalid_instruments_in_differences(formula):
    with pytest.warns(IdentificationWarning, match="Invalid instruments"):
        assert invalid(formula).severity == Severity.STOP


@pytest.mark.parametrize("effects", [0.5, 300])
@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ x + [lag(y) ~ {instrument}]"
        for instrument in ["y2", "lag(y, 2) + lag(y, 3)", "diff(y2)", "lag(x)", "y2 + y2:x"]
        + ["gmm(y, 2)", "gmm(y1, 1, 3)", "gmm(y, 2) + gmm(x, 0, 1)", "I(y1 - diff(y1))"]
    ]
    + ["y ~ lag(y, 2) + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]", "y ~ [w ~ diff(z)]"],
)
def test_valid_instruments_pass(formula, effects):
    assert invalid(formula, dynamic(effects=effects)) is None


def test_a_large_panel_is_judged_on_a_fair_sample():
    assert invalid("y ~ x + [lag(y) ~ y1]", dynamic(3000, 5))
    assert nickell("y ~ y1", dynamic(3000, 5))


def test_lags_are_invalid_beside_entity_means():
    within = {"transform": "within"}
    for formula in [
        "y ~ [y1 ~ y2]",
        "y ~ [y1 ~ lag(y, 4)]",
        "y ~ y1 + [w ~ z]",
        "y ~ [w ~ lag(w)]",
    ]:
        assert invalid(formula, **within).severity == Severity.STOP
    assert invalid("y ~ [y1 ~ y2]", dynamic(20, 60), **within).severity == Severity.CAUTION
    assert invalid("y ~ [y1 ~ y2]", intercept="common", **within) is None
    assert invalid("y ~ [w ~ z]", **within) is None


def test_an_instrument_that_nearly_fixes_the_outcome_is_valid():
    data = dynamic().assign(w=lambda d: d["z"] + 0.05 * d["x"])
    data["y"] = data["w"] - 0.05 * data["x"] + 1e-3 * data["e"]
    assert invalid("y ~ x + [w ~ z]", data, transform="within") is None


def nickell(formula, data, model=gp.GroupedOLS, fit=None, **options):
    return finding(model(formula, data, **KEYS, **options).fit(1, **fit or {}), "Nickell")


@pytest.mark.parametrize("term", ["lag(y)", "y1", "rounded", "lag(y, 2)", "lag(y):x", "lag(ey)"])
def test_nickells_bias_is_noted(term):
    assert "GroupedIV" in nickell(f"y ~ x + {term}", dynamic()).remedy


def test_nickells_note_has_a_remedy_that_suits():
    data = dynamic().assign(high=lambda d: 1 * (d["y"] > 0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = gp.GroupedOLS("y ~ x + y1", data, **KEYS).fit(1)
    assert "Nickell" in str(results.summary()) and "Nickell" in str(results.table())
    assert nickell("diff(y) ~ lag(y)", data) and nickell("y ~ y1", dynamic(t=3))
    assert nickell("y ~ y1", data, intercept="common", absorb=["id"])
    assert "jackknife" in nickell("y ~ y1", dynamic(30, 25)).remedy
    assert "jackknife" in nickell("high ~ x + lag(high)", data, gp.GroupedLogit).remedy


def test_no_note_without_nickells_bias():
    assert nickell("y ~ x + lag(x)", dynamic()) is None
    assert nickell("y ~ y1", dynamic(20, 60)) is None
    assert nickell("y ~ y1", dynamic(), intercept="common") is None
    assert nickell("y ~ y1", dynamic(30, 25), fit={"bias_correction": "jackknife"}) is None
