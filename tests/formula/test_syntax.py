"""Formulas as users of R type them, and the hints in errors."""

import re
import warnings
from math import log  # noqa: F401  (takes no column, so it must not hide the formula's)

import numpy as np
import pytest
from formula_data import DATA, earlier, model, slopes
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, FormulaError, OptionError

x, z, w, k, a, b, c = (DATA[name] for name in "xzwkabc")
NAMED = DATA.assign(**{"x.1": z, "GDP pc": w, "gdp-pc": w, "yield": z, "exp": x})


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("log(w, 10) + sqrt(w) + exp(exp)", [z / np.log(10), w**0.5, np.exp(x)]),
        ("factor(k)", [k == 2, k == 3]),
        ("relevel(as.factor(size), ref='medium')", [k == 1, k == 3]),
        ("I(1 - 2*x^2 + z) + I((x + z)^3) + I(w^-1)", [1 - 2 * x**2 + z, (x + z) ** 3, 1 / w]),
        ("I(w^x * (a ^ b)) + I(a & b ^ c)", [w**x * (a != b), (a & b) != c]),
        ("pmax(x, z, w - 1)", [np.max([x, z, w - 1], axis=0)]),
        ("(x + z)^2", [x, z, x * z]),
        ("poly(x, 2, raw=TRUE) + ifelse(a, z - mean(z), 0)", [x, x**2, a * (z - z.mean())]),
        ("lead(x) + lead(z, 2)", [earlier("x", -1), earlier("z", -2)]),
        ("lag(x, 0:2)", [x, earlier("x"), earlier("x", 2)]),
        ("log(lag(w, range(1, 3))):x", [earlier("z") * x, earlier("z", 2) * x]),
        ("lag((z - 1)^2, k=c(-1, 3))", [(earlier("z", j) - 1) ** 2 for j in (-1, 3)]),
        ("I(2 * x.1) + `GDP pc`", [2 * z, w]),
    ],
)
def test_the_spellings_of_r(terms, columns):
    np.testing.assert_allclose(model(terms, NAMED).fit(1).params, slopes(columns))


def test_poly_is_orthonormal_as_in_r():
    basis, triangle = np.linalg.qr(np.vander(DATA["time"] - 2008, 4, increasing=True))
    results = model("poly(time, 3)").fit(1)
    np.testing.assert_allclose(results.params, slopes((basis * np.sign(np.diag(triangle))).T[1:]))
    assert results.params.index[0] == "poly(time, 3)[1][G1]"


def test_the_callers_functions_come_first_but_not_its_other_variables():
    sqrt, lead, factor = np.sin, np.cos, "a loop's variable"  # noqa: F841
    results = gp.GroupedOLS("y ~ sqrt(x) + lead(x) + factor(a)", DATA, **KEYS).fit(1)
    np.testing.assert_allclose(results.params, slopes([np.sin(x), np.cos(x), a]))


def test_several_lags_have_roles_and_serve_as_instruments():
    assert model("z + lag(x, 1:2)", common=["lag(x,1:2)"]).fit(1).params.index[-2] == "lag(x, 1)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the instruments are noise
        short, long = (
            gp.GroupedIV(f"y ~ [{brackets}]", DATA, **KEYS).fit(1).params
            for brackets in (
                "lag(x, 0:1) ~ lag(z, 0:2)",
                "x + lag(x) ~ z + lag(z) + lag(z, 2)",
            )
        )
    np.testing.assert_allclose(short, long)


@pytest.mark.parametrize(
    ("terms", "meant"),
    [("x + x**2", x**2), ("z + x*x", x**2), ("log(w)**3", z**3), ("x - z", x - z)],
)
def test_an_operator_that_does_nothing_warns_and_its_remedy_works(terms, meant):
    with pytest.warns(DataWarning) as seen:
        model(terms)
    remedy = re.search(r"write (I\(.*\))\.", str(seen[0].message))[1]
    np.testing.assert_allclose(model(remedy).fit(1).params, slopes([meant]))


def test_operators_that_do_something_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model("(x + z + w)**2 - x:w - 1").exog_names == ["x", "z", "w", "x:z", "z:w"]


@pytest.mark.parametrize(
    ("terms", "hint"),
    [
        ("GDP pc", "Q('GDP pc')"),
        ("log(GDP pc)", "Q('GDP pc')"),
        ("gdp-pc", "Q('gdp-pc')"),
        ("I(2 * yield)", "Q('yield')"),
        ("x z", "x + z"),
        ("L2.x", "lag(x, 2)"),
        ("i.k", "C(k)"),
        ("x/100", "I(x / 100)"),
        ("lag(poly(x, 2))", "poly(lag(x), 2)"),
    ],
)
def test_hints_work(terms, hint):
    with pytest.raises(FormulaError, match=re.escape(hint)):
        model(terms, NAMED)
    model(hint, NAMED)


@pytest.mark.parametrize("outcome", ["k", "size", "Q('GDP pc')"])
def test_the_hint_for_a_logits_outcome_works(outcome):
    with pytest.raises(DataError) as error:
        gp.GroupedLogit(f"{outcome} ~ x", NAMED, **KEYS)
    gp.GroupedLogit(re.search(r"as in (.*)\.", str(error.value))[1] + " ~ x", NAMED, **KEYS)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x | entity", "absorb="),
        ("I(lag(a) ^ b)", "power or an exclusive or"),
        ("I(lag(x, 0:1) * lag(z, 0:1))", "one list of lags"),
        ("I(x * 9^9^9)", "too large"),
        ("np.maximum(x, z, w)", "takes 2 arguments"),
        ("poly(k, 3)", "distinct values"),
        ("polyfit(x, 2)", "Did you mean 'poly'"),
    ],
)
def test_what_has_no_meaning_is_refused(terms, message):
    with pytest.raises(FormulaError, match=message):
        model(terms)


def test_restrictions_in_any_spacing():
    results = model("I(x**2) + lag(z,2) + C(size, Treatment('small'))").fit(1)
    found = results.t_test(
        ["I(x^2)[G1]=0", "lag( z,2 ) [G1] == 0", 'C(size,Treatment("small"))[T.large][G1]']
    )
    np.testing.assert_allclose(found.tvalue, results.tvalues[:3])
    joint = results.wald_test("I(x**2)[G1] = 2*lag(z,2)[G1], lag(z,2)[G1] = 1")
    expected = results.wald_test(([[1, -2, 0, 0], [0, 1, 0, 0]], [0, 1]))
    assert joint.statistic == pytest.approx(expected.statistic)
    with pytest.raises(OptionError, match="Cannot read"):
        results.t_test("I(x**2)[G1] = 1 2")
