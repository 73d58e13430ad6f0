"""Features of an entity's regressors that may tell which group it is in.

A state with volatile output may well be one with a small Okun slope. Equal prior shares for all
entities would then bias the groups' coefficients, so the shares may depend on such covariates.
"""

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Estimates

_EXTREME = 3.0  # standard deviations, at which a covariate is clipped
_LONGEST_LAG = 12


def candidate_covariates(panel: Panel, estimates: Estimates | None = None) -> Floats:
    """(N, k): the log spread of each grouped regressor, and its cross-products with the others.

    With a grouped intercept those are the entity's means. ``estimates`` adds their log variances,
    and grouped time effects add the shapes of the regressors' own paths.
    Lagged outcomes are left out: the likelihood already holds what they say about the group.
    """
    common = panel.common
    given = [
        rows[[not _lags_outcome(panel, row) for row in rows]] for rows in (panel.grouped, common)
    ]
    basis = individual_basis(panel)
    columns, p = basis.residuals(np.concatenate(given), panel.weights), len(given[0])
    products = panel.segments.cross(columns[:p] * panel.weights, columns)
    squares = np.einsum("njj->nj", products[:, :, :p])
    squares = np.where(squares > 1e-12 * squares.max(axis=0, initial=0), squares, np.nan)
    row, column = np.triu_indices(p, 1, len(columns))
    covariates = [np.log(squares), products[:, row, column] / squares[:, row]]
    if panel.grouped_dummies:
        covariates += [_shapes_over_time(panel, column) for column in columns]
    if estimates is not None and len(columns) == len(panel.grouped) + len(common):
        errors = estimates.standard_errors()
        covariates.append(np.log(np.where(estimates.determined() & (errors > 0), errors, np.nan)))
    return _standardised(np.hstack(covariates))


def most_telling(covariates: Floats, residuals: Floats, scores: Floats, df: int) -> int | None:
    """The covariate that a score test wants most in the shares, if it wants any.

    ``residuals`` is the (N, groups) posterior less the prior; ``scores`` are the model's so far.
    """
    left, values, _ = np.linalg.svd(scores / np.linalg.norm(scores, axis=0).clip(1e-150), False)
    known = left[:, values > 1e-6]
    spare = len(scores) - known.shape[1]
    if spare <= 2 * df or not covariates.shape[1]:
        return None
    statistics = []
    for covariate in covariates.T:
        own = residuals * covariate[:, None]
        rest = own - known @ (known.T @ own)
        variance = rest.T @ rest * len(scores) / spare + 1e-6 * np.eye(own.shape[1])
        statistics.append(rest.sum(axis=0) @ np.linalg.solve(variance, rest.sum(axis=0)))
    best = int(np.argmax(statistics))
    return (
        best
        if special.chdtrc(df, statistics[best]) < tuning.COVARIATE_LEVEL / len(statistics)
        else None
    )


def _shapes_over_time(panel: Panel, column: Floats) -> Floats:
    """(N, k): the leading principal components of the entities' series."""
    ranks = panel.ranks()
    table = np.zeros((panel.n_entities, ranks.max() + 1))
    table[panel.segments.entity, ranks] = (
        column - (np.bincount(ranks, column) / np.bincount(ranks))[ranks]
    )
    left, values, _ = np.linalg.svd(table, full_matrices=False)
    return left[:, values > 1e-9 * np.linalg.norm(column)][:, : tuning.MOST_COVARIATES]


def _lags_outcome(panel: Panel, column: Floats) -> bool:
    entity = panel.segments.entity
    for lag in range(1, _LONGEST_LAG + 1):
        pairs = (entity[lag:] == entity[:-lag]) & (panel.period[lag:] - panel.period[:-lag] == lag)
        if pairs.any() and np.allclose(column[lag:][pairs], panel.y[:-lag][pairs], 1e-3, 0):
            return True
    return False


def _standardised(covariates: Floats) -> Floats:
    """Those that vary, with the mean where one is unknown, and without extreme values."""
    covariates = covariates[:, ~np.isnan(covariates).all(axis=0)]
    centred = np.nan_to_num(covariates - np.nanmean(covariates, axis=0))
    sd = centred.std(axis=0)
    varies = sd > 1e-8 * np.nanmax(np.abs(covariates), axis=0)
    return (centred[:, varies] / sd[varies]).clip(-_EXTREME, _EXTREME)
