"""linearmodels' EntityEffects and TimeEffects."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataWarning

DATA = gp.simulate.linear(12, 10).data


def slope(effects):
    return smf.ols(f"y ~ x1 + {effects}", DATA).fit().params["x1"]


def test_time_effects_alone_warn_once_and_keep_the_entity_effects():
    with pytest.warns(DataWarning, match="linearmodels.*intercept='common'") as seen:
        model = gp.GroupedOLS("y ~ 1 + x1 + TimeEffects", DATA, **KEYS)
    assert len(seen) == 1
    np.testing.assert_allclose(model.fit(1).params["x1[G1]"], slope("C(entity) + C(time)"))


@pytest.mark.filterwarnings("error::grouppanel.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("terms", "options", "effects"),
    [
        ("TimeEffects + EntityEffects", {}, "C(entity) + C(time)"),
        ("1", {"time_effects": True}, "C(entity) + C(time)"),
        ("TimeEffects", {"intercept": "common"}, "C(time)"),
        ("TimeEffects - 1", {}, "C(time)"),
    ],
)
def test_spellings_that_leave_no_doubt(terms, options, effects):
    results = gp.GroupedOLS(f"y ~ x1 + {terms}", DATA, **KEYS, **options).fit(1)
    np.testing.assert_allclose(results.params["x1[G1]"], slope(effects))
