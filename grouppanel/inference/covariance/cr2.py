"""Bell and McCaffrey's (2002) clustered covariance, with Satterthwaite's degrees of freedom."""

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.absorbed import contains
from grouppanel.exceptions import OptionError, SizeLimitError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType

_CELLS = 50_000_000  # a limit on memory
_FITTED_EXACTLY, _UNSEEN = 1e-8, 0.1  # a leverage this near one; a share of a variance


def cr2(inputs: CovarianceInputs) -> Covariance:
    """Each cluster's residuals are multiplied by (I - H_cc)^(-1/2), for the hat matrix H.

    That makes it unbiased if the errors are independent, with variances as the model has them. The
    inverse is Moore and Penrose's, as in Pustejovsky and Tipton (2018).
    """
    panel, pieces, ways = inputs.fit.panel, inputs.sandwich, inputs.options.get("groups", ())
    codes = ways[0].of_rows(panel) if ways else panel.segments.entity
    if pieces.curvature is None or not inputs.fit.loss.raw_data:
        raise OptionError("cov_type='CR2' needs a hat matrix, which this estimator lacks.")
    if len(panel.individual) and not contains(panel.segments.entity, codes):
        raise OptionError("Beside entity effects, cov_type='CR2' needs clusters of whole entities.")
    root = np.sqrt(pieces.curvature.clip(1e-300))
    q = _orthonormal_columns(inputs, root, codes)
    loadings = q @ (pieces.columns.times_matrix(pieces.bread) * root).T  # (columns, K)

    clusters = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    leverage = np.array([q[:, rows] @ q[:, rows].T for rows in clusters])
    values, vectors = np.linalg.eigh(leverage)
    left = 1 - values
    roots = (left > _FITTED_EXACTLY) / np.sqrt(left.clip(_FITTED_EXACTLY))
    adjusted = (vectors * roots[:, None]) @ (vectors.swapaxes(1, 2) @ loadings)
    scores = np.array([q[:, rows] @ (pieces.scores / root)[rows] for rows in clusters])
    sums = np.einsum("cm,cmk->ck", scores, adjusted)

    # For each coefficient, the covariance of those sums is diag(own) - spill' spill.
    spill = leverage @ adjusted
    own, squares = np.einsum("cmk,cmk->ck", adjusted, spill), (spill**2).sum(axis=1)
    cross = np.array([((part.T @ part) ** 2).sum() for part in spill.transpose(2, 0, 1)])
    mean, spread = (own - squares).sum(axis=0), (own**2 - 2 * own * squares).sum(axis=0) + cross
    lone = mean < (1 - _UNSEEN) * (loadings**2).sum(axis=0)
    lone &= inputs.fit.refit.design.estimable
    note = (
        f"Standard errors are CR2, clustered by {ways[0].name if ways else 'entity'}, with "
        "Satterthwaite's degrees of freedom."
    )
    caution = (
        f"There is no CR2 error for {count(int(lone.sum()), 'coefficient')} that a single cluster "
        "determines. cov_type='cluster' gives one."
    )
    return Covariance(
        np.where(lone | lone[:, None], np.nan, sums.T @ sums),
        len(clusters) - 1,
        (note,),
        cautions=(caution,) if lone.any() else (),
        across_entities=bool(ways),
        dfs=(mean**2 / spread.clip(1e-300)).clip(1),
    )


def _orthonormal_columns(inputs: CovarianceInputs, root: Floats, codes: Ints) -> Floats:
    """(m, n): the shared columns and the effects, net of the entities' own."""
    panel, columns = inputs.fit.panel, inputs.sandwich.columns
    size = columns.size + (0 if panel.effects is None else panel.effects.size)
    if size * max(panel.n_rows, size * (int(codes.max()) + 1)) > _CELLS:
        raise SizeLimitError(
            f"cov_type='CR2' cannot hold {size:,} coefficients and effects for so many rows and "
            "clusters. With many clusters, cov_type='cluster' is as good."
        )
    parts = [columns.times_matrix(np.eye(columns.size))]
    if panel.effects is not None:
        parts.append(panel.effects.times(np.eye(panel.effects.size)))
    weighted, ones = np.vstack(parts) * root, np.ones(panel.n_rows)
    weighted /= np.linalg.norm(weighted, axis=1, keepdims=True).clip(1e-150)
    net = EntityBasis.of(panel.individual * root, panel.segments, ones).residuals(weighted, ones)
    values, vectors = np.linalg.eigh(net @ net.T)
    return (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T @ net


CR2 = CovarianceType("CR2", cr2, cluster_ways=1)
