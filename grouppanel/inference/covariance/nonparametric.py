"""Pesaran's (2006) covariance of a pooled estimate, from the scatter of the entities' own."""

import numpy as np

from grouppanel.algebra.basis import EntityBasis
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType


def nonparametric(inputs: CovarianceInputs) -> Covariance:
    """N / (N - 1) A^-1 (sum_i A_i d_i d_i' A_i) A^-1 in each group: his (67) and (69).

    A_i is X_i'X_i net of the individual terms, A their sum, and d_i the entity's estimate less the
    group's mean of them. Clustering by entity differs in taking d_i from the pooled estimate.
    """
    fit, panel = inputs.fit, inputs.fit.panel
    if not fit.loss.ordinary_least_squares or panel.grouped_dummies:
        raise OptionError(
            "cov_type='nonparametric' is for least squares in which each entity has estimates of "
            "its own. Use 'cluster', which is close to it."
        )
    segments, weights, slots = panel.segments, panel.weights, fit.layout.slots()
    columns = fit.refit.design.basis.residuals(panel.grouped, weights)
    basis = EntityBasis.of(np.concatenate([panel.individual, panel.grouped]), segments, weights)
    own = slice(len(panel.individual), None)
    gaps = basis.coefficients(segments.cross(basis.q, fit.refit.scores[None])[:, :, 0])[:, own]
    whole = basis.active[:, own].all(axis=1)
    sizes = np.bincount(slots[whole].ravel(), minlength=fit.layout.size)
    if (sizes < 2).any() or panel.n_entities < 2:
        raise IdentificationError(
            "cov_type='nonparametric' needs, in every group, at least two entities that determine "
            "all grouped coefficients by themselves. Use fewer groups, or cov_type='cluster'."
        )
    means = np.bincount(slots[whole].ravel(), gaps[whole].ravel(), fit.layout.size) / sizes
    scores = fit.refit.scores - weights * segments.dot(columns, means[slots])
    clusters = sizes[slots].min(axis=1, initial=panel.n_entities)
    sums = inputs.sandwich.columns.entity_sums(scores) @ inputs.bread
    note = "Standard errors are Pesaran's non-parametric ones, from the entities' own estimates."
    matrix = (sums.T * clusters / (clusters - 1)) @ sums
    return Covariance(matrix, int(clusters.min()) - 1, (note,))


NONPARAMETRIC = CovarianceType("nonparametric", nonparametric)
