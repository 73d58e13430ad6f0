"""The classical tests of homogeneity, on the entities' estimates. See ``scores`` for ours."""

from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.metric import Metric
from grouppanel.losses.squares import SquaresLoss


@dataclass(frozen=True)
class Dispersion:
    """How far the entities' estimates are from their weighted mean.

    ``statistic`` is chi-squared with ``df`` degrees of freedom if T is large beside N; the deltas
    are standard normal if N is large too. ``too_short`` says that T is not.
    """

    statistic: float
    df: int
    n_entities: int
    delta: float
    delta_adjusted: float | None = None
    too_short: bool = False


def pesaran_yamagata(panel: Panel) -> Dispersion:
    """Delta = N^(-1/2) sum_i (d_i - p_i) / sqrt(2 p_i), for entities that determine p_i slopes.

    d_i = (b_i - b)' X_i'X_i (b_i - b) / s_i^2, at the b that minimises their sum. s_i^2 is
    SSR_i / m_i in the pooled fit, with m_i the rows less the individual coefficients. The adjusted
    Delta has 2 p_i (m_i - p_i) / (m_i + 2) for 2 p_i. Common coefficients stay as pooled.
    """
    panel = panel.without_row_weights()
    segments, weights = panel.segments, panel.weights
    pooled = SquaresLoss().refit(panel, Layout.pooled(panel))
    resid = panel.y - pooled.linear
    basis = EntityBasis.of(np.concatenate([panel.individual, panel.grouped]), segments, weights)
    own = slice(len(panel.individual), None)
    rank, residual_df = (
        basis.active[:, own].sum(axis=1),
        segments.sizes - basis.active[:, : own.start].sum(axis=1),
    )
    ssr = segments.sum(weights * resid**2)
    usable = (rank > 0) & (residual_df > rank) & (ssr > 1e-24 * ssr.mean())
    _require_two(int(usable.sum()))

    # Reweighting by the variances, as a correction to the pooled fit.
    weight = segments.expand(np.where(usable, residual_df / np.where(usable, ssr, 1), 0)) * weights
    used = replace(panel.without("common"), y=resid, weights=weight).take(np.flatnonzero(usable))
    resid = used.y - SquaresLoss().refit(used, Layout.pooled(used)).linear
    basis = EntityBasis.of(
        np.concatenate([used.individual, used.grouped]), used.segments, used.weights
    )
    distance = (basis.loadings(resid[None], used.weights)[:, own, 0] ** 2).sum(axis=1)
    rank, residual_df = rank[usable], residual_df[usable]
    return Dispersion(
        float(distance.sum()),
        int(rank.sum()) - len(panel.grouped),
        len(rank),
        _standardised(distance, rank, 2.0 * rank),
        _standardised(distance, rank, 2.0 * rank * (residual_df - rank) / (residual_df + 2)),
    )


def wald_dispersion(estimates: Estimates, periods: float) -> Dispersion:
    """sum_i (b_i - b)' V_i^-1 (b_i - b) at the best b, for entities with so many ``periods``."""
    estimates = estimates.take(np.flatnonzero(estimates.rank > 0))
    _require_two(estimates.n_entities if estimates.has_variance else 0)
    coupling = estimates.coupling
    if coupling is not None:
        coupling = replace(coupling, curvature=np.linalg.pinv(coupling.cov, hermitian=True))
    metric = Metric(estimates.precision, coupling)
    together = np.zeros((1, estimates.n_entities), dtype=np.intp)
    statistic = float(metric.loss(metric.points(estimates.params[None]), together, 1)[0])
    df = int(estimates.rank.sum()) - estimates.n_terms
    spread = np.sqrt(2 * max(df, 1))
    # Each entity's share of the statistic is off by order 1/T, and N of those add up.
    too_short = bool(spread / periods > 1)
    return Dispersion(
        statistic, df, estimates.n_entities, (statistic - df) / spread, None, too_short
    )


def _standardised(distance: Floats, mean: Floats, variance: Floats) -> float:
    return float(((distance - mean) / np.sqrt(variance)).sum() / np.sqrt(len(distance)))


def _require_two(n_entities: int) -> None:
    if n_entities < 2:
        raise IdentificationError(
            "The homogeneity test needs at least two entities with more rows than coefficients "
            "of their own, and a grouped term that varies in them."
        )
