"""Errors clustered by entity, and what serves where the clusters are too few."""

import numpy as np
import pandas as pd
import pytest
from known_panel import DATA, SAMPLE, fit, panel_ols
from support import KEYS

import grouppanel as gp


@pytest.mark.parametrize("weights", [None, "w"])
def test_clustered_errors_have_statas_factors(weights):
    results = fit(weights=weights)
    reference = panel_ols(results, weights).fit(
        cov_type="clustered", cluster_entity=True, group_debias=True
    )
    np.testing.assert_allclose(results.bse, reference.std_errors[results.params.index], rtol=1e-8)
    assert results.df_inference == 29


def test_small_groups_fall_back_to_hac():
    groups = pd.Series(np.repeat(["one", "four", "many"], [1, 4, 25]), SAMPLE.groups.index)
    results = gp.GroupedOLS("y ~ x1", DATA, **KEYS).fit(groups=groups)
    labels = results.group_labels
    pd.testing.assert_series_equal(
        results.groups.map(labels), groups, check_names=False, check_index_type=False
    )
    same = np.isclose(results.bse, results.get_robustcov_results("HAC").bse)
    assert list(same) == list(labels != "many")
    assert "(one): 1 entity, HAC errors" in str(results.summary())


def test_a_policy_that_changes_in_few_entities_has_few_clusters():
    data = DATA.assign(law=(DATA["entity"] <= 2) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS).fit(1)
    np.testing.assert_allclose(results.bse, results.get_robustcov_results("HAC").bse)


def test_a_common_policy_in_one_entity_is_not_one_cluster():
    data = DATA.assign(law=(DATA["entity"] == 1) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS, common=["law"]).fit(groups=SAMPLE.groups)
    hac = results.get_robustcov_results("HAC")
    assert results.bse["law"] == pytest.approx(hac.bse["law"], rel=0.05)
