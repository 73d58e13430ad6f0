"""Spectral clustering, against the paper's algorithm written out."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from support import KEYS, papers_affinity

import grouppanel as gp
from grouppanel.grouping import graph
from grouppanel.metrics import accuracy


def ols(sample, **options):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS, **options)


@pytest.mark.parametrize("p", [2, 4])
def test_spectral_is_the_papers_algorithm(p):
    sample = gp.simulate.linear(30, 15, n_regressors=p, unequal_variances=True)
    results = ols(sample).fit(3, method="spectral", refine=False, n_starts=50)
    estimates = results._estimates
    distance, laplacian = papers_affinity(estimates.params, estimates.cov)
    np.testing.assert_allclose(
        graph.dissimilarities(estimates.params[None], estimates.cov)[0], distance, atol=1e-9
    )
    vectors = np.linalg.eigh(laplacian)[1][:, :3]
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    assert accuracy(KMeans(3, n_init=20, random_state=0).fit_predict(rows), results.groups) == 1


def test_spectral_merges_the_nearest_of_disconnected_clusters():
    centres = np.repeat([0, 100, 5000, 5150], 5)
    values = centres + np.random.default_rng(0).normal(size=20)
    results = gp.group_estimates(
        values, se=np.ones(20), n_groups=2, method="spectral", refine=False
    )
    assert accuracy(centres > 1000, results.groups) == 1
