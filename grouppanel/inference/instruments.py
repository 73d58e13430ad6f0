"""How strong the instruments are, in each group and in single entities."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from grouppanel._typing import Floats
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.panel import Panel
from grouppanel.losses.gmm.loss import GMMLoss

WEAK = 10.0  # Staiger and Stock's rule of thumb


@dataclass(frozen=True)
class Strength:
    """The first stage on some rows.

    ``f`` is Cragg and Donald's statistic, which for one endogenous regressor is the F of the
    excluded instruments; ``partial_r2`` is the smallest squared canonical correlation.
    """

    f: float
    partial_r2: float
    median_entity_f: float


def strength(panel: Panel, loss: GMMLoss, *, sparse: bool) -> Strength:
    """F = (df / L) r^2 / (1 - r^2), for L excluded instruments and r^2 = ``partial_r2``, pooled.

    ``sparse`` instruments are not the panel's columns as they stand, but the loss's ``moments``.
    """
    assert panel.instruments is not None
    weights, root = panel.weights, np.sqrt(panel.weights)
    nuisance = Nuisance.of(panel)
    regressors = np.concatenate([panel.grouped, panel.common])
    endogenous = np.concatenate([loss.grouped_endogenous, loss.common_endogenous])

    def orthonormal(columns: Floats, beside: Floats) -> Floats:
        net = nuisance.residuals(columns) * root
        net -= (net @ beside.T) @ beside
        transform, kept = whitening(net, np.sqrt(columns**2 @ weights))
        return transform[:, kept].T @ net

    exogenous = orthonormal(regressors[~endogenous], regressors[:0])
    targets = orthonormal(regressors[endogenous], exogenous)
    if sparse:
        moments = loss.moments(panel, np.zeros(panel.n_entities, dtype=np.intp), plain=True)
        excluded = moments.size - nuisance.effects_rank - len(exogenous)
        correlations = moments.of(targets)
    else:
        correlations = orthonormal(panel.instruments, exogenous) @ targets.T
        excluded = len(correlations)
    df = panel.n_rows - nuisance.basis.active.sum() - nuisance.effects_rank
    df -= len(exogenous) + excluded
    if df <= 0 or not 0 < len(targets) <= excluded:
        return Strength(0.0, 0.0, 0.0)
    share = float(linalg.svdvals(correlations)[-1] ** 2)
    f = share / max(1 - share, 1e-300) * df / excluded
    return Strength(float(f), share, _median_entity_f(*loss.by_entity(panel)))


def _median_entity_f(loss: GMMLoss, panel: Panel) -> float:
    """The median of (explained / L) / (SSR / df), for the worst regressor; zero without df."""
    assert panel.instruments is not None
    endogenous = np.concatenate(
        [panel.grouped[loss.grouped_endogenous], panel.common[loss.common_endogenous]]
    )
    basis, excluded = loss.entity_instruments(panel), slice(-len(panel.instruments), None)
    explained = (basis.loadings(endogenous, panel.weights)[:, excluded] ** 2).sum(axis=1)
    left = panel.segments.sum(panel.weights * basis.residuals(endogenous, panel.weights) ** 2).T
    df = (panel.segments.sizes - basis.active.sum(axis=1))[:, None]
    count = basis.active[:, excluded].sum(axis=1, keepdims=True)
    f = np.divide(explained * df, left * count, out=np.zeros_like(left), where=left * count > 0)
    return float(np.median(f, axis=0).min())
