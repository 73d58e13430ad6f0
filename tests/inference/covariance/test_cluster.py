"""Errors clustered by entity, and what serves where the clusters are too few."""

import numpy as np
import pandas as pd
import pytest
from known_panel import DATA, SAMPLE, fit, panel_ols
from support import KEYS, replicate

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
    ratios = (results.bse / results.get_robustcov_results("HAC").bse)[list(labels != "many")]
    assert ratios.between(1 - 1e-9, 1.5).all()
    assert list(results.df_params < results.df_inference) == list(labels != "many")
    assert "(one): 1 entity, HAC errors" in str(results.summary())


def test_a_policy_that_changes_in_few_entities_has_few_clusters():
    data = DATA.assign(law=(DATA["entity"] <= 2) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS).fit(1)
    ratios = results.bse / results.get_robustcov_results("HAC").bse
    assert ratios.min() == pytest.approx(1) and 1.1 < ratios.max() < 1.5


def test_a_common_policy_in_one_entity_is_not_one_cluster():
    data = DATA.assign(law=(DATA["entity"] == 1) & (DATA["time"] > 6))
    results = gp.GroupedOLS("y ~ x1 + law", data, **KEYS, common=["law"]).fit(groups=SAMPLE.groups)
    hac = results.get_robustcov_results("HAC")
    assert 1.1 < results.bse["law"] / hac.bse["law"] < 1.5


def noise(seed, x, n_periods, model=gp.GroupedOLS, **options):
    """Given groups of 1, 2, 6 and 15 entities, none of which responds to x."""
    sizes = np.repeat([1, 2, 6, 15], [1, 2, 6, 15])
    entity, time = (index.ravel() for index in np.indices((24, n_periods)))
    y = np.random.default_rng(seed).normal(size=len(time))
    data = pd.DataFrame({"entity": entity, "time": time, "x": x(entity, time), "y": y})
    return model("y ~ x", data.assign(size=sizes[entity]), **KEYS, **options).fit(groups="size")


def by_size(results, values):
    return pd.Series(values.to_numpy(), results.group_labels.to_numpy()).sort_index()


@pytest.mark.parametrize("x", [lambda i, t: 1.0 * (t == 3 + i % 4), lambda i, t: 1.0 * (t > 4)])
def test_small_groups_keep_their_size(x):
    def rejects(seed):
        results = noise(seed, x, 10)
        return by_size(results, results.pvalues) < 0.05

    assert replicate(rejects, 120).mean(axis=0).max() <= 0.11


def test_tests_and_intervals_share_a_coefficients_degrees_of_freedom():
    results = noise(0, lambda i, t: np.sin(i + t**2), 12)
    dfs = by_size(results, results.df_params)
    assert dfs[6] < 5 and dfs[15] == 23
    for name, row in results.tidy().iterrows():
        assert results.t_test(f"{name} = 0").pvalue == pytest.approx(row["pvalue"])
        assert results.t_test(f"{name} = {row['conf_low']}").pvalue == pytest.approx(0.05)
        assert results.nonlinear(lambda b, n=name: b[n]).pvalues.iloc[0] == pytest.approx(
            row["pvalue"]
        )


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
@pytest.mark.parametrize("model", [gp.GroupedOLS, gp.GroupedQuantReg])
def test_an_entity_in_other_units_leaves_the_others_errors(model):
    groups = SAMPLE.groups.where(SAMPLE.groups.index != 1, 9)
    errors = []
    for unit in (1, 1e6):
        data = DATA.assign(y=DATA["y"].where(DATA["entity"] != 1, unit * DATA["y"]))
        results = model("y ~ x1", data, **KEYS).fit(groups=groups)
        errors.append(by_size(results, results.bse).drop(9))
    # A quantile's densities are pooled across entities only as far as their scales are alike.
    np.testing.assert_allclose(*errors, rtol=1e-6 if model is gp.GroupedOLS else 0.5)
