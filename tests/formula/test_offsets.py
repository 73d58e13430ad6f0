"""offset() is a term whose coefficient is one."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError

MODELS = {"logit": gp.GroupedLogit, "probit": gp.GroupedProbit, "poisson": gp.GroupedPoisson}
FAMILIES = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
}
COUNTS = gp.simulate.poisson(12, 15).data


def counts(formula, data=COUNTS, **options):
    return gp.GroupedPoisson(formula, data, **KEYS, **options)


@pytest.mark.parametrize("kind", MODELS)
def test_offsets_equal_statsmodels(kind):
    data = getattr(gp.simulate, kind)(12, 40, slopes=[[0.5, 0.5]]).data
    shift = data["x2"] ** 2 / 4 + np.log(data["time"])
    formula = "y ~ offset(x2^2 / 4) + x1 + offset(log(time))"
    results = MODELS[kind](formula, data, **KEYS).fit(1)
    reference, null = (
        smf.glm(f"y ~ {terms}", data, family=FAMILIES[kind], offset=shift).fit(tol=1e-13)
        for terms in ("x1 + C(entity)", "1")
    )
    assert results.params.to_dict() == pytest.approx({"x1[G1]": reference.params["x1"]}, rel=1e-5)
    assert (results.llf, results.llnull) == pytest.approx((reference.llf, null.llf))
    new = data.assign(x2=0.0).drop(columns="y")
    expected = reference.predict(new, offset=np.log(data["time"]))
    for own in (results, pickle.loads(pickle.dumps(results))):
        np.testing.assert_allclose(own.predict(new), expected, rtol=1e-4)
    assert "log(time)" in str(results.summary()) and "log(time)" in results.table().as_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", MODELS)
def test_an_offset_along_a_regressor_only_moves_its_coefficient(kind):
    data = getattr(gp.simulate, kind)(24, 40, seed=1).data
    plain, moved = (
        MODELS[kind](f"y ~ x1 + x2{term}", data, **KEYS) for term in ("", " + offset(40 + x1 / 2)")
    )
    options = [{}, {"bias_correction": "jackknife"}, *[{"conditional": True}] * (kind == "logit")]
    for given in options:
        one, other = plain.fit(2, **given), moved.fit(2, **given)
        np.testing.assert_allclose(one.group_params, other.group_params + [0.5, 0], atol=1e-5)
        np.testing.assert_allclose(one.bse, other.bse, rtol=1e-4)
        np.testing.assert_allclose(one.predict(data), other.predict(data), rtol=1e-4)
    one, other = plain.fit(2), moved.fit(2)
    np.testing.assert_allclose(one.entity_params, other.entity_params + [0.5, 0], atol=1e-4)
    np.testing.assert_allclose(one.get_margeff().params, other.get_margeff().params, rtol=1e-4)
    np.testing.assert_allclose(one.get_margeff().bse, other.get_margeff().bse, rtol=1e-3)
    np.testing.assert_allclose(
        one.adjusted().group_params, other.adjusted().group_params + [0.5, 0], atol=2e-3
    )
    np.testing.assert_allclose(
        *(own.predict(data, coefficients="shrunk") for own in (one, other)), rtol=0.02
    )
    np.testing.assert_array_equal(one.classify(data), other.classify(data))


def test_an_offset_is_the_log_of_an_exposure():
    data = COUNTS.assign(exposure=COUNTS["exposure"].mask(COUNTS.index == 3))
    written = counts("y ~ x1 + exposure + offset(log(exposure))", data).fit(2)
    given = counts("y ~ x1 + exposure", data, exposure="exposure").fit(2)
    assert written.nobs == len(data) - 1
    np.testing.assert_allclose(written.params, given.params)
    np.testing.assert_allclose(written.get_margeff().params, given.get_margeff().params, rtol=1e-5)
    with pytest.warns(DataWarning, match="No prediction for 2 rows"):
        written.predict(data.assign(exposure=data["exposure"] * (data.index != 5)))
    with pytest.raises((DataError, FormulaError), match="exposure"):
        counts("y ~ x1 + offset(log(exposure))").fit(1).predict(COUNTS.drop(columns="exposure"))
    with pytest.warns(DataWarning, match="counts twice"):
        counts("y ~ x1 + offset(log(exposure))", exposure="exposure")
    np.testing.assert_allclose(
        gp.entity_estimates("y ~ x1 + offset(log(exposure))", COUNTS, **KEYS, model="poisson"),
        gp.entity_estimates("y ~ x1", COUNTS, **KEYS, model="poisson", exposure="exposure"),
    )


def test_lags_and_awkward_names():
    data = COUNTS.assign(offset=COUNTS.groupby("entity")["x2"].shift())
    data["at risk"] = np.exp(data["offset"])
    lagged = counts("y ~ x1 + offset(lag(x2))", data).fit(1)
    for term in ("offset(offset)", "offset (log(`at risk`))"):
        np.testing.assert_allclose(counts(f"y ~ x1 + {term}", data).fit(1).params, lagged.params)
    np.testing.assert_allclose(lagged.predict(data.tail(2)), lagged.fittedvalues.tail(2))


def test_the_callers_own_function_comes_first():
    def offset(x):
        return x + 1

    assert gp.GroupedOLS("y ~ offset(x1)", COUNTS, **KEYS).exog_names == ["offset(x1)"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 * offset(x2)", "term by itself"),
        ("y ~ x1 + lag(offset(x2))", "term by itself"),
        ("offset(y) ~ x1", "term by itself"),
        ("y ~ x1 + offset(x1, x2)", "one argument"),
        ("y ~ x1 + offset(C(time))", "one number for each row"),
        ("y ~ x1 + offset(poly(x2, 2))", "one number for each row"),
        ("y ~ offset(x1)", "no grouped or common term"),
        ("y ~ x1 + offset(1000 * exposure)", r"write offset\(log\("),
        ("y ~ x1 + offset(log(0 * exposure))", r"offset\(log"),
    ],
)
def test_what_is_no_offset(formula, message):
    with pytest.raises((FormulaError, DataError), match=message):
        counts(formula)


def test_an_offset_has_no_role():
    with pytest.raises(FormulaError, match="coefficient is one"):
        counts("y ~ x1 + offset(x2)", common=["offset(x2)"])


@pytest.mark.parametrize(
    ("model", "terms"),
    [(gp.GroupedOLS, "x1"), (gp.GroupedQuantReg, "x1"), (gp.GroupedIV, "[x1 ~ exposure]")],
)
def test_a_linear_model_says_what_to_write(model, terms):
    with pytest.raises(FormulaError, match=r"I\(y - \(x2 \+ 1\)\) ~"):
        model(f"y ~ {terms} + offset(x2 + 1)", COUNTS, **KEYS)
