"""The simulated designs have the truth that they report."""

import numpy as np
import pytest
from support import KEYS

import grouppanel as gp
from grouppanel import simulate


@pytest.mark.parametrize(
    ("model_class", "generate", "design", "options"),
    [
        (gp.GroupedOLS, simulate.linear, {"errors": "t3", "autocorrelation": 0.5}, {}),
        (gp.GroupedOLS, simulate.linear, {"n_regressors": 6, "errors": "chi2"}, {}),
        (gp.GroupedIV, simulate.dynamic, {}, {}),
        (gp.GroupedLogit, simulate.logit, {}, {}),
        (gp.GroupedQuantReg, simulate.quantile, {"model": 1}, {}),
        (gp.GroupedQuantReg, simulate.quantile, {"model": 2, "errors": "t3"}, {}),
        (
            gp.GroupedQuantReg,
            simulate.quantile_intercepts,
            {"scale_shift": True, "rho": 0.5},
            {"common": ["x"], "intercept": "grouped"},
        ),
    ],
)
def test_the_true_groups_give_the_true_coefficients(model_class, generate, design, options):
    sample = generate(24, 500, **design)
    assert sample.data.equals(generate(24, 500, **design).data)
    assert not sample.data.equals(generate(24, 500, **design, seed=1).data)
    model = model_class(sample.formula, sample.data, **KEYS, **options)
    results = model.fit(groups=sample.groups, cov_type="HAC")
    errors = (
        results.group_params - sample.params.loc[results.group_labels].to_numpy()
    ) / results.group_bse
    assert np.abs(errors.to_numpy()).max() < 4
