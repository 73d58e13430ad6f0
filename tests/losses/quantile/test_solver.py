"""Quantile regression, against a general LP solver and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import KEYS, interacted, lp_quantile, unbalance

import grouppanel as gp
from grouppanel.exceptions import OptionError

SAMPLE = gp.simulate.quantile(15, 21, model=4, errors="t3")
DATA = unbalance(SAMPLE.data).assign(w=lambda d: np.exp(np.sin(d.index)))


@pytest.mark.parametrize("q", [0.03, 0.5, 0.8])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("extras", [False, True])
def test_refit_reaches_the_lp_optimum(q, tied, extras):
    data = DATA.round({"y": 0, "x1": 0, "x2": 0}) if tied else DATA
    options = {"weights": "w", "time_effects": True} if extras else {}
    model = gp.GroupedQuantReg("y ~ x1 + x2", data, **KEYS, common=["x2"], **options)
    results = model.fit(groups=SAMPLE.groups, q=q)
    columns = ["entity", "time"][: 1 + extras]
    design = interacted(data, results.groups, ["x1"], ["x2"])
    design = design.join(pd.get_dummies(data[columns].astype(str)))
    weights = data["w"] / data["w"].mean() if extras else pd.Series(1.0, data.index)
    params, objective = lp_quantile(design, data["y"], q, weights)
    assert results.converged
    assert results.objective == pytest.approx(objective, rel=1e-8)
    resid = data["y"] - results.predict(data)
    assert weights @ (resid * (q - (resid < 0))) == pytest.approx(objective, rel=1e-8)
    assert (results.bse > 0).all()
    if not tied:
        np.testing.assert_allclose(results.params, params[:4], atol=1e-6)


def test_entity_estimates_are_lp_solutions():
    results = gp.GroupedQuantReg("y ~ x1 + x2", DATA, **KEYS).fit(3, q=0.3)
    for entity, rows in DATA.groupby("entity"):
        params, _ = lp_quantile(sm.add_constant(rows[["x1", "x2"]]), rows["y"], 0.3)
        np.testing.assert_allclose(results.entity_params.loc[entity], params[1:], atol=1e-6)


def test_kernel_errors_against_statsmodels():
    model = gp.GroupedQuantReg("y ~ x1 + x2", DATA, **KEYS, intercept="grouped")
    results = model.fit(
        groups=SAMPLE.groups, q=0.4, cov_type="nonrobust", cov_kwds={"density": "kernel"}
    )
    design = interacted(DATA, results.groups, ["Intercept", "x1", "x2"])
    reference = sm.QuantReg(DATA["y"], design).fit(0.4, vcov="iid", p_tol=1e-10, max_iter=20000)
    np.testing.assert_allclose(results.bse, reference.bse, rtol=1e-4)
    assert results.prsquared == pytest.approx(reference.prsquared, abs=1e-4)


@pytest.mark.parametrize("q", [0, 1, 50, -0.1, "median", np.nan])
def test_q_must_be_inside_the_unit_interval(q):
    with pytest.raises(OptionError, match="strictly between 0 and 1"):
        gp.GroupedQuantReg("y ~ x1", DATA, **KEYS).fit(q=q)
