"""CR2 and its degrees of freedom, against their definitions with every dummy written out."""

import numpy as np
import pandas as pd
import pytest
from known_panel import DATA, SAMPLE
from scipy import stats
from support import KEYS, interacted

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning, OptionError


def by_definition(design, y, clusters, n_reported):
    inverse = np.linalg.pinv(design)
    residual = np.eye(len(y)) - design @ inverse
    vectors = []
    for rows in (clusters == c for c in np.unique(clusters)):
        values, basis = np.linalg.eigh(residual[np.ix_(rows, rows)])
        root = (basis * np.where(values > 1e-8, values.clip(1e-8) ** -0.5, 0)) @ basis.T
        vectors.append(inverse[:n_reported, rows] @ root @ residual[rows])
    vectors = np.stack(vectors, axis=1)  # coefficient, cluster, row
    grams = vectors @ vectors.swapaxes(1, 2)
    dfs = np.einsum("kcc->k", grams) ** 2 / (grams**2).sum(axis=(1, 2))
    return np.linalg.norm(vectors @ y, axis=1), dfs


@pytest.mark.parametrize("clusters", ["entity", "region"])
@pytest.mark.parametrize("time_effects", [False, True])
def test_it_equals_the_definition(time_effects, clusters):
    data = DATA.assign(region=DATA["entity"] % 7)
    model = gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, time_effects=time_effects)
    results = model.fit(groups=SAMPLE.groups, cov_type="CR2", cov_kwds={"groups": clusters})
    dummies = [pd.get_dummies(data[key]) for key in ["entity", "time"][: 1 + time_effects]]
    design = np.hstack([interacted(data, results.groups, ["x1", "x2"]), *dummies]).astype(float)
    errors, dfs = by_definition(design, data["y"].to_numpy(), data[clusters].to_numpy(), 6)
    np.testing.assert_allclose(results.bse, errors, rtol=1e-6)
    np.testing.assert_allclose(results.df_params, dfs, rtol=1e-6)
    np.testing.assert_allclose(
        results.pvalues, 2 * stats.t.sf(abs(results.params) / errors, dfs), 1e-4
    )


def test_for_means_it_is_students_test():
    data = DATA[DATA["time"] == DATA["time"].min()]
    means = pd.concat([data, data.assign(time=data["time"] + 1)])
    results = gp.GroupedOLS("y ~ 1", means, **KEYS, intercept="grouped").fit(1, cov_type="CR2")
    assert results.pvalues.iloc[0] == pytest.approx(stats.ttest_1samp(data["y"], 0).pvalue)


def test_a_group_of_one_has_no_error_and_says_why():
    groups = SAMPLE.groups.where(SAMPLE.groups.index != 1, 9)
    with pytest.warns(IdentificationWarning, match="single cluster"):
        results = gp.GroupedOLS("y ~ x1", DATA, **KEYS).fit(groups=groups, cov_type="CR2")
    assert list(results.pvalues.isna()) == list(results.group_labels == 9)
    assert "single cluster" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("model", [gp.GroupedLogit, gp.GroupedQuantReg])
def test_other_losses_get_slightly_larger_errors(model):
    sample = gp.simulate.logit(30, 30) if model is gp.GroupedLogit else gp.simulate.linear(30, 30)
    results = model(sample.formula, sample.data, **KEYS).fit(groups=sample.groups)
    other = results.get_robustcov_results("CR2")
    assert (other.bse / results.bse).between(1, 1.25).all() and other.df_params.max() < 15


def test_clusters_that_cut_through_entities_are_refused():
    with pytest.raises(OptionError, match="whole entities"):
        gp.GroupedOLS("y ~ x1", DATA, **KEYS).fit(1, cov_type="CR2", cov_kwds={"groups": "time"})
