"""Errors and degrees of freedom for coefficients that rest on few entities.

A sandwich is a quadratic form e'Ae in the residuals. If those have the covariance R, its mean is
tr(AR), and it is about chi-squared with tr(AR)^2 / tr(ARAR) degrees of freedom (Satterthwaite 1946;
Bell and McCaffrey 2002). R is what the fit leaves of errors with the whole panel's autocorrelation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis, matrix_power
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs

_MOST_ROWS = 1500  # a limit on work, which grows with their square
_NORMAL = 1e4  # degrees of freedom that are as good as infinite


@dataclass(frozen=True)
class Few:
    """Some ``coefficients``, and the few ``entities`` that inform them."""

    coefficients: Ints
    entities: Ints


def calibrated(
    found: Covariance, inputs: CovarianceInputs, few: Sequence[Few], unclustered: Bools, lags: int
) -> Covariance:
    """``found`` is clustered, except that the ``unclustered`` entities have Newey-West errors."""
    fit, size = inputs.fit, len(found.matrix)
    usual = found.df if fit.loss.use_t and found.df else np.inf
    dfs, shares = np.full(size, usual), np.ones(size)
    for own in few:
        small = fit.panel.segments.sizes[own.entities].sum() <= _MOST_ROWS
        clustered = not unclustered[own.entities].any()
        if small and inputs.sandwich.curvature is not None:
            share, df = _moments(inputs, own, unclustered, lags)
        else:
            share = np.full(len(own.coefficients), 1 - clustered / len(own.entities))
            df = np.full(len(share), len(own.entities) - 1 if clustered else usual)
        # Clustered errors stay those of other software, and so do any that are nearly unbiased.
        scaled = (share < tuning.TOLERABLE_BIAS) & (not clustered)
        shares[own.coefficients] = np.where(scaled, share, 1)
        dfs[own.coefficients] = _allowing_for_bias(df, np.where(scaled, 1, share)).clip(max=usual)
    return replace(found, matrix=found.matrix / np.sqrt(np.outer(shares, shares)), dfs=dfs)


def _allowing_for_bias(df: Floats, share: Floats) -> Floats:
    """The degrees of freedom whose 5% critical value makes up for a ``share`` of the variance."""
    critical = special.stdtrit(df.clip(1, _NORMAL), 0.975) / np.sqrt(share.clip(max=1))
    return np.where(np.isinf(df), df, special.stdtridf(0.975, critical).clip(1))


def _moments(
    inputs: CovarianceInputs, few: Few, unclustered: Bools, lags: int
) -> tuple[Floats, Floats]:
    """For each coefficient: its variance's expected share of the truth, and degrees of freedom."""
    pieces, panel = inputs.sandwich, inputs.fit.panel
    assert pieces.curvature is not None
    columns, rows = pieces.columns.take(few.entities)
    root, entity = np.sqrt(pieces.curvature[rows].clip(0)), columns.segments.entity
    own = EntityBasis.of(panel.individual[:, rows] * root, columns.segments, np.ones(len(rows))).q
    own = (own[:, None] * np.eye(len(few.entities))[:, entity]).reshape(-1, len(rows))
    shared = columns.times_matrix(matrix_power(inputs.information, -0.5)) * root
    hat = np.vstack([own, shared])

    same, apart = entity[:, None] == entity, np.abs(panel.period[rows, None] - panel.period[rows])
    errors = (
        same * inputs.autocorrelation ** np.arange(min(apart.max(), 500) + 1)[apart.clip(0, 500)]
    )
    # The other entities' errors reach these rows through the shared coefficients.
    middle = hat @ errors @ hat.T + np.eye(len(hat)) - hat @ hat.T
    half = hat.T @ (middle @ hat / 2 - hat @ errors)
    residual = errors + half + half.T
    bartlett = (1 - apart / (lags + 1)).clip(0) * inputs.df_factor
    kernel = same * np.where(unclustered[few.entities][entity], bartlett, 1)

    bread, moments = pieces.bread[:, few.coefficients], []
    totals = np.einsum("kj,kl,lj->j", bread, inputs.information, bread)
    for influence, total in zip(columns.times_matrix(bread) * root, totals, strict=True):
        rest = max(total - influence @ influence, 0)  # of the many other entities
        product = np.empty(residual.shape)
        for first, size in zip(columns.segments.starts, columns.segments.sizes, strict=True):
            at = slice(first, first + size)
            product[at] = (kernel[at, at] * np.outer(influence[at], influence[at])) @ residual[at]
        mean, true = np.trace(product) + rest, influence @ errors @ influence + rest
        spread = (product * product.T).sum() + rest**2 / panel.n_entities
        moments.append((mean / true, mean**2 / spread) if min(true, spread) > 0 else (1, np.inf))
    shares, dfs = np.array(moments).T
    # No factor mends a variance of zero. The nonrobust one takes its place.
    return np.where(shares > 1e-6, shares, 1), np.where(shares > 1e-6, dfs, np.inf)
