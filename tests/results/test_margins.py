"""Marginal effects against brute force: a fit with dummies, and changed copies of the data."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy.special import expit
from support import KEYS, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning, OptionError


def _panel():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(10), range(60)], names=list(KEYS)).to_frame(False)
    n = len(data)
    data = data.assign(
        x=rng.normal(size=n),
        age=rng.integers(18, 60, n),
        income=np.exp(rng.normal(8, 2, n)),
        plan=rng.choice(["a", "b", "c"], n),
        k=rng.integers(1, 4, n),
        flag=rng.random(n) < 0.5,
        d=rng.integers(2, size=n),
        w=rng.uniform(0.5, 1.5, n),
        g=data["entity"] % 2,
    )
    index = data["x"] * (data["g"] - 0.5) + 0.5 * (data["plan"] == "b") + 0.01 * (data["age"] - 40)
    data["y"] = rng.binomial(1, expit(index))
    data["before"] = data.groupby("entity")["x"].shift()
    return data


DATA = _panel()


def brute_force(data, formula, changes, family=None, weights=None, offset=None, **fit):
    """Effects by group ``g``, and the delta method on every coefficient of a fit with dummies.

    Each change is a column with a level and its base, or a column alone for a derivative.
    """
    family = family or sm.families.Binomial()
    weights = np.ones(len(data)) if weights is None else weights / weights.mean()
    offset = offset or (lambda rows: np.zeros(len(rows)))
    design = patsy.dmatrix(formula, data)
    _, values, axes = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    basis = (axes / np.linalg.norm(design, axis=0))[values > 1e-9].T
    model = sm.GLM(data["y"], design @ basis, family, var_weights=weights, offset=offset(data))
    reference = model.fit(tol=1e-13)
    reference = model.fit(reference.params, method="newton", **fit)

    def mean(rows):
        columns = patsy.build_design_matrices([design.design_info], rows)[0] @ basis
        linear = columns @ reference.params.to_numpy() + np.asarray(offset(rows))
        slopes = family.link.inverse_deriv(linear)[:, None] * columns
        return np.column_stack([family.link.inverse(linear), slopes])

    effects = []
    for column, *levels in changes:
        step = 1e-5 * (data[column].abs() + 0.1).to_numpy() if not levels else np.ones(len(data))
        on, off = levels or (data[column] + step / 2, data[column] - step / 2)
        change = mean(data.assign(**{column: on})) - mean(data.assign(**{column: off}))
        effects.append(change / step[:, None])
    groups = [weights * (data["g"] == g) for g in (0, 1)]
    table = np.array([np.average(own, 0, share) for share in groups for own in effects])
    return table[:, 0], table[:, 1:] @ reference.cov_params().to_numpy() @ table[:, 1:].T


def assert_effects(results, effects, names, expected, rtol=1e-5):
    assert list(effects.margeff.columns) == names
    order = [f"{n}[G{g}]" for g in results.group_labels.sort_values().index for n in names]
    np.testing.assert_allclose(effects.params[order], expected[0], rtol=rtol)
    scale = np.sqrt(np.outer(*[np.diag(expected[1])] * 2))
    difference = (effects.cov_params().loc[order, order] - expected[1]) / scale
    np.testing.assert_allclose(difference, 0, atol=10 * rtol)


def fit(formula, data=DATA, **options):
    return gp.GroupedLogit(formula, data, **KEYS, **options).fit(groups="g", cov_type="nonrobust")


PLANS = {"C(plan)[T.b]": ("plan", "b", "a"), "C(plan)[T.c]": ("plan", "c", "a")}
FORMULAS = {
    "square": ("age + I(age**2)", {"age": ("age",)}),
    "log": ("np.log(income) + center(x):d", {"income": ("income",), "x": ("x",), "d": ("d",)}),
    "factor": ("C(plan) * x", {**PLANS, "x": ("x",)}),
    "reference": (
        "C(k, Treatment(2)) + k:x",
        {
            "C(k, Treatment(2))[T.1]": ("k", 1, 2),
            "C(k, Treatment(2))[T.3]": ("k", 3, 2),
            "x": ("x",),
        },
    ),
    "sum coding": (
        "C(plan, Sum) + I(plan == 'b'):x",
        {
            "C(plan, Sum)[T.b]": ("plan", "b", "a"),
            "C(plan, Sum)[T.c]": ("plan", "c", "a"),
            "x": ("x",),
        },
    ),
    "boolean": ("flag + x + I(x * ~flag)", {"flag": ("flag", True, False), "x": ("x",)}),
    "spline": ("bs(age, df=4, lower_bound=17, upper_bound=61)", {"age": ("age",)}),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_variable_moves_all_its_terms(name):
    terms, changes = FORMULAS[name]
    data = unbalance(DATA)
    results = fit(f"y ~ {terms}", data)
    expected = brute_force(data, f"C(entity) + C(g):({terms})", changes.values())
    assert_effects(results, results.get_margeff(), list(changes), expected)


def test_zeros_and_ones_change_in_every_term_if_asked():
    results = fit("y ~ d * x")
    expected = brute_force(DATA, "C(entity) + C(g):(d * x)", [("d", 1, 0), ("x",)])
    assert_effects(results, results.get_margeff(dummy=True), ["d", "x"], expected)


@pytest.mark.parametrize("absorb", [[], ["k"]])
def test_common_and_individual_terms_move_too(absorb):
    roles = {"common": ["I(x**2)"], "individual": ["x:d", "age"], "weights": "w"}
    results = fit("y ~ x + I(x**2) + x:d + age", **roles, absorb=absorb)
    formula = "C(entity) + C(g):x + I(x**2) + C(entity):(x:d + age)" + " + C(k)" * len(absorb)
    expected = brute_force(DATA, formula, [("x",)], weights=DATA["w"])
    assert_effects(results, results.get_margeff(), ["x"], expected)


def test_grouped_time_effects_add_their_noise():
    data = DATA.assign(entity=DATA["time"] + 60 * DATA["g"], time=DATA["entity"] // 2)
    data = data[data.groupby("entity")["y"].transform("nunique") > 1]
    results = fit("y ~ x + I(x**2)", data, common=["I(x**2)"], time_effects="grouped")
    expected = brute_force(data, "C(entity) + C(g):C(time) + C(g):x + I(x**2)", [("x",)])
    assert_effects(results, results.get_margeff(), ["x"], expected)


@pytest.mark.parametrize("square", ["I(lag(x)**2)", "lag(I(x**2), k=1)"])
def test_a_lag_is_a_variable_of_its_own(square):
    results, data = fit(f"y ~ x + lag(x) + {square}"), DATA.dropna()
    formula = "C(entity) + C(g):(x + before + I(before**2))"
    expected = brute_force(data, formula, [("x",), ("before",)])
    assert_effects(results, results.get_margeff(), ["x", "lag(x)"], expected)


@pytest.mark.parametrize(
    ("term", "name", "column"),
    [
        ("I(age >= 40)", "I(age >= 40)[T.True]", DATA["age"] >= 40),
        ("I(1.0 * (age >= 40))", "I(1.0 * (age >= 40))", 1.0 * (DATA["age"] >= 40)),
        ("age.rank()", "age.rank()", DATA["age"].rank()),
        ("diff(x)", "diff(x)", DATA["x"] - DATA["before"]),
    ],
)
def test_a_factor_without_a_derivative_is_a_variable(term, name, column):
    ours = fit(f"y ~ age * {term}").get_margeff()
    plain = fit("y ~ age * z", DATA.assign(z=column)).get_margeff()
    assert list(ours.margeff.columns) == ["age", name]
    np.testing.assert_allclose(ours.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(ours.bse, plain.bse, rtol=1e-6)


def test_a_spline_is_differentiated_at_its_outer_knots():
    ours = fit("y ~ bs(age, df=3)").get_margeff()
    cubic = fit("y ~ age + I(age**2) + I(age**3)").get_margeff()
    np.testing.assert_allclose(ours.params, cubic.params, rtol=1e-5)


@pytest.mark.parametrize("term", ["I(age * (age >= 40))", "np.sqrt(age - 18)"])
def test_a_derivative_that_does_not_exist_is_not_invented(term):
    with pytest.warns(IdentificationWarning, match="age is undefined"):
        effects = fit(f"y ~ x + {term}").get_margeff()
    assert effects.margeff["age"].isna().all() and effects.margeff["x"].notna().all()


def test_a_variable_that_the_effects_absorb_has_no_effect():
    data = DATA.assign(large=DATA["entity"] > 4)
    results = fit("y ~ x + x:large", data)
    effects = results.get_margeff()
    expected = brute_force(data, "C(entity) + C(g):(x + x:large)", [("x",)])
    assert_effects(results, effects, ["x"], expected)
    assert "No effect of large" in " ".join(str(effects.summary()).split())


def test_a_model_without_regressors():
    with pytest.raises(OptionError, match="no grouped or common regressor"):
        fit("y ~ 1", intercept="grouped").get_margeff()


def test_the_probit():
    model = gp.GroupedProbit("y ~ C(plan) * x + I(x**2)", DATA, **KEYS)
    results, changes = model.fit(groups="g", cov_type="nonrobust"), {**PLANS, "x": ("x",)}
    formula, family = "C(entity) + C(g):(C(plan) * x + I(x**2))", sm.families.links.Probit()
    expected = brute_force(DATA, formula, changes.values(), sm.families.Binomial(family))
    assert_effects(results, results.get_margeff(), list(changes), expected)


@pytest.mark.parametrize(("ours", "theirs"), [("nonrobust", "nonrobust"), ("robust", "HC0")])
def test_counts_move_with_their_exposure_too(ours, theirs):
    rng = np.random.default_rng(1)
    data = DATA.assign(
        y=rng.poisson(DATA["w"] * np.exp(DATA["x"] / 2) * rng.gamma(1, 3, len(DATA)))
    )
    model = gp.GroupedPoisson("y ~ flag * x + np.log(w)", data, **KEYS, exposure="w")
    results = model.fit(groups="g", cov_type=ours)
    expected = brute_force(
        data,
        "C(entity) + C(g):(flag * x + np.log(w))",
        [("flag", True, False), ("x",), ("w",)],
        sm.families.Poisson(),
        offset=lambda rows: np.log(rows["w"]),
        cov_type=theirs,
    )
    assert_effects(results, results.get_margeff(), ["flag", "x", "w"], expected)
