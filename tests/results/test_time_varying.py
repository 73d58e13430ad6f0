"""Coefficients that vary over time, against statsmodels on a basis built by patsy."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning, OptionError
from grouppanel.metrics import accuracy

SPLINE = "bs(trend(), df=4, include_intercept=True)"
SHARE = np.arange(40) / 39
CURVES = np.array([1 + 2 * SHARE**2, 2.2 - SHARE - SHARE**3])


def panel():
    rng = np.random.default_rng(0)
    entity, time = np.indices((30, 40)).reshape(2, -1)
    x, z, error = rng.standard_normal((3, len(time)))
    y = entity + CURVES[entity % 2, time] * x + z + error
    return unbalance(pd.DataFrame({"entity": entity, "time": 1980 + time, "y": y, "x": x, "z": z}))


DATA = panel()
TRUTH = pd.Series(np.arange(30) % 2)


def known(formula, **options):
    return gp.GroupedOLS(formula, DATA, **KEYS, **options).fit(groups=TRUTH, cov_type="nonrobust")


def test_the_recipe_finds_the_groups_and_their_curves():
    results = gp.GroupedOLS(f"y ~ {SPLINE}:x + z", DATA, common=["z"], **KEYS).fit(max_groups=4)
    assert accuracy(TRUTH, results.groups) == 1
    for table in (results.time_varying(), results.adjusted().time_varying("x")):
        assert (abs(table["estimate"] - CURVES.ravel()) < 3.5 * table["std_error"]).all()


def test_curves_and_errors_are_statsmodels():
    results = known(f"y ~ {SPLINE}:x + z", common=["z"])
    basis = np.asarray(patsy.bs(np.arange(40), df=4, include_intercept=True))
    columns = {f"b{j}": basis[DATA["time"] - 1980, j] * DATA["x"] for j in range(4)}
    x = interacted(DATA.assign(**columns), results.groups, list(columns), ["z"])
    ols = sm.OLS(DATA["y"], x.join(pd.get_dummies(DATA["entity"], dtype=float))).fit()
    expected = ols.t_test(np.pad(np.kron(np.eye(2), basis), ((0, 0), (0, 31))))
    table = results.time_varying(alpha=0.1)
    assert table.index[41] == (2, 1981)
    np.testing.assert_allclose(table["estimate"], expected.effect)
    np.testing.assert_allclose(table[["conf_low", "conf_high"]], expected.conf_int(0.1))
    for formula in ("x + bs(trend(), df=3):x", "x * bs(time, df=3) - bs(time, df=3)"):
        same = known(f"y ~ {formula} + z", common=["z"]).time_varying(alpha=0.1)
        pd.testing.assert_frame_equal(same, table)


def test_common_terms_transforms_and_trends_alone():
    results = known("y ~ center(x) * trend()", common=["center(x)"], intercept="grouped")
    slope = results.t_test("center(x) + 7 * center(x):trend()[G2] = 0")
    row = results.time_varying().loc[2, 1987]
    assert (row["estimate"], row["std_error"]) == pytest.approx((slope.effect[0], slope.sd[0]))
    level = results.params["Intercept[G1]"] + 7 * results.params["trend()[G1]"]
    assert results.time_varying("Intercept").loc[(1, 1987), "estimate"] == pytest.approx(level)


def test_a_basis_without_the_constant_warns():
    with pytest.warns(IdentificationWarning, match="include_intercept=True"):
        assert known("y ~ bs(trend(), df=4):x").time_varying()["estimate"].iloc[0] == 0


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "No coefficient varies"),
        ("y ~ (x + z) * trend()", {}, "'x', 'z'"),
        ("y ~ x * trend() + x:z", {}, "more than time"),
        ("y ~ x * trend()", {"individual": ["x"]}, "individual="),
        ("y ~ C(z > 0) * trend()", {}, "one column of numbers"),
    ],
)
def test_what_has_no_curve(formula, options, message):
    with pytest.raises(OptionError, match=message):
        known(formula, **options).time_varying()


def test_the_plot_shows_the_table():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    results = known(f"y ~ {SPLINE}:x")
    ax, curve = results.plot_time_varying(ax=figure.subplots()), results.time_varying().loc[2]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), curve["estimate"].reset_index())
    heights = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (curve["conf_low"].min(), curve["conf_high"].max())
