"""Newey-West errors within entities, against statsmodels and dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from known_panel import DATA, SAMPLE, dummies, fit
from support import interacted


def test_hac_against_statsmodels():
    data = SAMPLE.data
    results = fit(data, "HAC", {"maxlags": 2})
    design = interacted(data, results.groups, ["x1", "x2"], ["x3"]).join(dummies(data, "entity"))
    options = {"groups": data["entity"].to_numpy(), "maxlags": 2, "use_correction": "hac"}
    reference = sm.OLS(data["y"], design).fit(cov_type="hac-panel", cov_kwds=options)
    np.testing.assert_allclose(results.bse, reference.bse[results.params.index], rtol=1e-8)
    assert results.llf == pytest.approx(reference.llf)
    assert results.rsquared == pytest.approx(reference.rsquared)
    assert results.rsquared_adj == pytest.approx(reference.rsquared_adj)


def test_hac_weighs_pairs_by_their_distance_in_time():
    results = fit(DATA, "HAC", {"maxlags": 2})
    design = interacted(DATA, results.groups, ["x1", "x2"], ["x3"]).join(dummies(DATA, "entity"))
    influence = np.linalg.pinv(design.to_numpy())[:7] * results.resid.to_numpy()
    time, entity = DATA["time"].to_numpy(), DATA["entity"].to_numpy()
    kernel = (1 - abs(time[:, None] - time) / 3).clip(0) * (entity[:, None] == entity)
    expected = influence @ kernel @ influence.T * results.nobs / results.df_resid
    np.testing.assert_allclose(results.cov_params(), expected, atol=1e-12)
