"""The two ways in which shocks that entities share can mislead a reader of the fit."""

from dataclasses import replace

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.factors import period_means
from grouppanel.data.segments import Segments, evenly
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs
from grouppanel.inference.covariance.driscoll_kraay import DRISCOLL_KRAAY
from grouppanel.inference.estimation import Estimation
from grouppanel.inference.scores.dispersion import dispersion
from grouppanel.inference.scores.rows import Scores, without

# Our choices of what is worth a warning.
LEVEL, _LEVEL_IF_SHORT = 0.01, 1e-4  # a short panel's test takes the entities to be independent
_EXPLAINED = 0.04  # of the residuals' variance, beyond what chance gives
_FEWEST_ENTITIES, _FEWEST_PERIODS = 10, 10  # with fewer, neither remedy works
_MOST_ROWS = 20_000  # a limit on work


def error_ratios(fit: Estimation, covariance: Covariance) -> Floats:
    """(k,): Driscoll and Kraay's standard errors over the fit's; NaN where there are none."""
    ratios = np.full(len(fit.refit.params), np.nan)
    if fit.panel.ranks().max() + 1 < _FEWEST_PERIODS or fit.refit.df_resid <= 0:
        return ratios
    robust = np.diag(DRISCOLL_KRAAY.compute(CovarianceInputs(fit, {}, 1, False)).matrix)
    own = np.diag(covariance.matrix)
    slopes = fit.refit.design.estimable & ~fit.layout.dummies(fit.panel)
    return np.sqrt(np.divide(robust.clip(0), own, out=ratios, where=slopes & (own > 0)))


def explained_by_regressors_means(fit: Estimation) -> float:
    """The share of the errors that moves with the regressors' period means; zero unless clear.

    Each entity has its own slopes and its own loadings. A factor in both the regressors and the
    errors biases every slope, and no covariance mends that.
    """
    panel = fit.panel
    if panel.n_entities < _FEWEST_ENTITIES or not fit.loss.linear_mean or panel.grouped_dummies:
        return 0.0
    panel, ranks = fit.loss.unpenalised(panel), panel.ranks()
    columns = np.concatenate([panel.grouped, panel.common])
    sizes = np.bincount(ranks)
    if np.median(sizes) < _FEWEST_ENTITIES or len(sizes) < _FEWEST_PERIODS or not len(columns):
        return 0.0

    resid, slope = fit.loss.standardised(fit.panel, fit.refit)
    order = np.argsort(panel.segments.sum(panel.y**2 * (2.0 + ranks)), kind="stable")
    chosen = evenly(order, max(_MOST_ROWS * panel.n_entities // panel.n_rows, 2 * _FEWEST_ENTITIES))
    segments, rows = panel.segments.take(chosen)
    means = period_means(columns, panel)[:, ranks[rows]]
    # An entity's own coefficients on the regressors take up any differences in slopes.
    own = np.concatenate([panel.individual[:, rows], columns[:, rows], np.ones((1, len(rows)))])
    sample = replace(panel.take(chosen), individual=own, grouped=means, weights=np.ones(len(rows)))
    scores = Scores(sample, resid[rows], slope[rows], None)
    try:
        if _explained(segments, own * slope[rows], means * slope[rows], resid[rows]) < _EXPLAINED:
            return 0.0
        white = scores.whitened(scores.noise(), own, means)
        share = _explained(segments, white[1], white[2], white[0][0])
        if share < _EXPLAINED:
            return 0.0
        errors, means = without(white[1], segments, white[0], white[2])
        test = dispersion(sample, errors[0], means, means[:0])
    except IdentificationError:  # too few rows to tell
        return 0.0
    return share * (test.pvalue < (LEVEL if test.across_entities else _LEVEL_IF_SHORT))


def _explained(segments: Segments, own: Floats, means: Floats, resid: Floats) -> float:
    """The entities' average adjusted R-squared of ``means``, beside their ``own`` columns."""
    ones = np.ones(len(resid))
    basis = EntityBasis.of(np.concatenate([own, means]), segments, ones)
    variances = []
    for part in (basis.first(len(own)), basis):
        df = segments.sizes - part.active.sum(axis=1)
        variances.append(segments.sum(part.residuals(resid[None], ones)[0] ** 2) / df.clip(1))
    usable = (df > 0) & (variances[0] > 1e-20 * segments.mean(resid**2))
    return float(1 - (variances[1][usable] / variances[0][usable]).mean()) if usable.any() else 0.0
