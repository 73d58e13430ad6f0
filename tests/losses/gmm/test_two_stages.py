"""GroupedIV, against linearmodels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import (
    FormulaError,
    IdentificationError,
    OptionError,
    WeakInstrumentWarning,
)

SAMPLE = gp.simulate.dynamic(24, 30, delta=1, kappa=0.1)
DATA = unbalance(SAMPLE.data, 0.03).assign(w=lambda d: np.exp(np.sin(d.index)))


def shifted(column, k):
    series = DATA.set_index(["entity", "time"])[column]
    return series.reindex(pd.MultiIndex.from_arrays([DATA["entity"], DATA["time"] - k])).to_numpy()


CHANGES = (
    DATA.assign(
        **{name: DATA[name] - shifted(name, 1) for name in ("y", "x1", "x2")},
        lagged=shifted("y", 1) - shifted("y", 2),
        z1=shifted("y", 2),
        z2=shifted("y", 3),
    )
).dropna()


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize(
    ("cov_type", "theirs"),
    [
        ("nonrobust", {"cov_type": "unadjusted"}),
        ("robust", {"cov_type": "robust"}),
        ("cluster", {"cov_type": "clustered", "clusters": CHANGES["entity"]}),
    ],
)
def test_differences_against_two_stage_least_squares(extras, cov_type, theirs):
    options = {"common": ["x2"], "time_effects": True, "weights": "w"} if extras else {}
    model = gp.GroupedIV(SAMPLE.formula, DATA, **KEYS, **options)
    results = model.fit(groups=SAMPLE.groups, cov_type=cov_type)
    groups = results.groups
    exogenous = interacted(CHANGES, groups, ["x1"] if extras else ["x1", "x2"], ["x2"] * extras)
    if extras:
        exogenous = exogenous.join(pd.get_dummies(CHANGES["time"], prefix="t").astype(float))
    reference = IV2SLS(
        CHANGES["y"],
        exogenous,
        interacted(CHANGES, groups, ["lagged"]),
        interacted(CHANGES, groups, ["z1", "z2"]),
        weights=CHANGES["w"] if extras else None,
    ).fit(debiased=True, **theirs)
    names = results.params.index.str.replace("lag(y)", "lagged")
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-7)
    np.testing.assert_allclose(results.bse, reference.std_errors[names], rtol=1e-6)
    np.testing.assert_allclose(results.resid, reference.resids, atol=1e-7)
    np.testing.assert_allclose(
        results.predict(DATA.loc[CHANGES.index]), results.fittedvalues, atol=1e-7
    )
    if extras:
        np.testing.assert_allclose(
            results.time_effects, [0, *reference.params.filter(regex="^t_").cumsum()], atol=1e-6
        )


def test_within_with_a_common_endogenous_term():
    rng = np.random.default_rng(0)
    sample = gp.simulate.linear(18, 12)
    data = sample.data.assign(z=rng.normal(size=216), shock=rng.normal(size=216))
    data = data.assign(p=data["z"] + data["shock"], y=data["y"] + data["z"] + 2 * data["shock"])
    model = gp.GroupedIV("y ~ x1 + [p ~ z]", data, **KEYS, transform="within", common=["p"])
    results = model.fit(groups=sample.groups, cov_type="robust")
    exogenous = interacted(data, results.groups, ["x1"]).join(
        pd.get_dummies(data["entity"], prefix="e").astype(float)
    )
    reference = IV2SLS(data["y"], exogenous, data["p"], interacted(data, results.groups, ["z"]))
    reference = reference.fit(cov_type="robust", debiased=True)
    np.testing.assert_allclose(results.params, reference.params[results.params.index])
    np.testing.assert_allclose(results.bse, reference.std_errors[results.params.index])
    np.testing.assert_allclose(results.entity_effects, reference.params.filter(regex="^e_"))


def test_entity_estimates_and_first_stage():
    results = gp.GroupedIV(SAMPLE.formula, DATA, **KEYS).fit(3)

    def reference(rows):
        return IV2SLS(rows["y"], rows[["x1", "x2"]], rows["lagged"], rows[["z1", "z2"]]).fit(
            cov_type="unadjusted", debiased=True
        )

    for entity, rows in CHANGES.groupby("entity"):
        np.testing.assert_allclose(results.entity_params.loc[entity], reference(rows).params)
    first = reference(
        CHANGES[CHANGES["entity"].map(results.groups) == 2]
    ).first_stage.diagnostics.iloc[0]
    assert results.first_stage.loc[2, "f"] == pytest.approx(first["f.stat"])
    assert results.first_stage.loc[2, "partial_r2"] == pytest.approx(first["partial.rsquared"])


@pytest.mark.parametrize("time_effects", [False, True])
def test_recovers_a_dynamic_panel_that_least_squares_gets_wrong(time_effects):
    sample = gp.simulate.dynamic(600, 20, delta=1.5, kappa=0)
    results = gp.GroupedIV(sample.formula, sample.data, **KEYS, time_effects=time_effects).fit(3)
    assert gp.metrics.accuracy(sample.groups, results.groups) > 0.97
    assert (abs(results.group_params - sample.params) < 3.5 * results.group_bse).all(axis=None)
    levels = sample.data.assign(lagged=sample.data.groupby("entity")["y"].shift()).query(
        "time >= 0"
    )
    slopes = results.group_params.loc[levels["entity"].map(results.groups)].to_numpy()
    left = levels["y"] - (slopes * levels[["x1", "x2", "lagged"]]).sum(axis=1)
    left -= levels["time"].map(results.time_effects) if time_effects else 0
    np.testing.assert_allclose(results.entity_effects, left.groupby(levels["entity"]).mean())


def test_weak_instruments_warn():
    data = DATA.assign(z=np.random.default_rng(0).normal(size=len(DATA)))
    with pytest.warns(WeakInstrumentWarning, match="group 1"):
        results = gp.GroupedIV("y ~ x1 + [lag(y) ~ z]", data, **KEYS).fit(1)
    assert "Weak instruments" in str(results.summary())


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x1", {}, FormulaError, "one pair of brackets"),
        ("y ~ [x1 ~ w] + [x2 ~ w]", {}, FormulaError, "one pair of brackets"),
        ("y ~ [x1 + x2 ~ w]", {}, IdentificationError, "2 endogenous regressors and 1"),
        ("y ~ x1 + [x2 ~ x1]", {}, FormulaError, "both in the equation"),
        ("y ~ x1 + [x2 ~ I(2 * diff(x1))]", {}, IdentificationError, "do not determine"),
        ("y ~ [x1 ~ w]", {"intercept": "grouped"}, OptionError, "transform='within'"),
        ("y ~ x2 + [x1 ~ w]", {"individual": ["x1"]}, OptionError, "not individual"),
        ("y ~ [x1 ~ w]", {"transform": "fd"}, OptionError, "'difference', 'within'"),
    ],
)
def test_bad_specifications(formula, options, error, message):
    with pytest.raises(error, match=message):
        gp.GroupedIV(formula, DATA, **KEYS, **options).fit(1)


def test_brackets_elsewhere_point_to_this_class():
    with pytest.raises(FormulaError, match="GroupedIV"):
        gp.GroupedOLS(SAMPLE.formula, DATA, **KEYS)


def test_time_effects_beyond_a_period_without_differences_are_unknown():
    data = gp.simulate.dynamic(20, 12).data
    data = data[data["time"] != data["time"].min() + 6]
    model = gp.GroupedIV("y ~ [x1 ~ diff(x1)]", data, **KEYS, time_effects=True)
    assert list(model.fit(1).time_effects.isna()) == [False] * 6 + [True] * (
        data["time"].nunique() - 6
    )


@pytest.mark.parametrize("brackets", ["[lag(y) ~ lag(y, 1:3)]", "[x1 ~ lag(x1, 0:1)]"])
def test_a_range_of_lags_cannot_hide_a_regressor_among_the_instruments(brackets):
    with pytest.raises(gp.exceptions.FormulaError, match="both in the equation"):
        gp.GroupedIV(f"y ~ x2 + {brackets}", gp.simulate.dynamic(20, 12).data, **KEYS)
