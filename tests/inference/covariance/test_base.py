"""The corrections that every kind of covariance gets."""

import pytest
from known_panel import SAMPLE
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning


@pytest.mark.parametrize("cov_type", ["cluster", "robust", "bootstrap"])
def test_a_standard_error_of_zero_is_replaced_and_reported(cov_type):
    data = SAMPLE.data.query("entity > 1 or time <= 2")
    model = gp.GroupedOLS("y ~ x1", data, **KEYS)
    with pytest.warns(IdentificationWarning, match="would be zero"):
        results = model.fit(groups={e: e == 1 for e in range(1, 31)}, cov_type=cov_type)
    name = f"x1[G{results.groups[1]}]"
    assert results.bse[name] == pytest.approx(results.get_robustcov_results("nonrobust").bse[name])
