"""Quantile regression with a penalty on every difference of intercepts, as one linear program.

Each pair of entities is one more row of the regression: its outcome is zero, its fitted value is
the difference, and its check loss at the median is half the absolute value.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import explicit_columns
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.losses.quantile.interior import check_loss, interior_point, winsorised

# Numerical, as shares of the mean absolute residual: intercepts this close are equal.
_FUSED = 1e-6
_TIED = 1e-8


@dataclass(frozen=True)
class ConvexSolution:
    """The optimum at one penalty: groups in ascending order, and Gu and Volgushev's (7)."""

    labels: Ints
    objective: float
    converged: bool

    @property
    def n_groups(self) -> int:
        return int(self.labels.max()) + 1


class PenalisedIntercepts:
    """Gu and Volgushev's (7), for any lambda, with c the fixed-effects estimates:

    sum_it rho_q(y - x'b - a_i) / n + lambda sum_(i != j) |a_i - a_j| / (c_i - c_j)^2 / (N (N - 1))

    Parameters
    ----------
    slots : (entities of the panel,)
        Which of the N intercepts each entity has.
    effects : (N,)
        The estimates c.
    """

    def __init__(self, panel: Panel, q: float, slots: Ints, effects: Floats) -> None:
        self.panel, self.q, self.effects = panel, q, effects
        self.basis = individual_basis(panel)
        weights, n_effects = panel.weights, len(effects)
        # A constant in the common columns only shifts all intercepts, and would cost accuracy.
        common = panel.common - (panel.common @ weights / weights.sum())[:, None]
        transform, kept = whitening(
            self.basis.residuals(common, weights) * np.sqrt(weights),
            np.sqrt(panel.common**2 @ weights),
        )
        common = transform[:, kept].T @ common
        columns = SharedColumns(panel.grouped, common, slots[:, None], n_effects, panel.segments)
        self.columns = explicit_columns(columns, panel, "method='convex'")
        self.first, self.second = np.triu_indices(n_effects, 1)

        self.y = panel.y - np.median(panel.y)
        self.scale = float(np.abs(winsorised(self.y)).mean()) or 1.0
        self.distances = np.abs(effects[self.first] - effects[self.second]).clip(_TIED * self.scale)
        # The sum over i != j has each pair twice.
        self.unit_penalty = (
            2 * panel.n_rows / max(n_effects * (n_effects - 1), 1) / self.distances**2
        )

    def fusing_penalty(self) -> float:
        """About the least penalty at which the pairs across any gap outweigh one side's rows."""
        n = len(self.effects)
        rank = self.effects.argsort(kind="stable").argsort()
        low, high = np.sort([rank[self.first], rank[self.second]], axis=0)
        penalties = self.unit_penalty * (self.distances > _FUSED * self.scale)
        across = np.cumsum(np.bincount(low, penalties, n) - np.bincount(high, penalties, n))[:-1]
        gaps = np.flatnonzero(np.diff(np.sort(self.effects)) > _FUSED * self.scale)
        side = np.minimum(gaps + 1, n - 1 - gaps) * self.panel.n_rows / n
        if not len(gaps):
            return 1.0
        return float((side / across[gaps].clip(penalties[penalties > 0].min()) / 2).max())

    def idle_penalty(self) -> float:
        """A penalty too small to move any intercept across a row, but for those that are tied."""
        penalties = self.unit_penalty * (self.distances > _FUSED * self.scale)
        n = len(self.effects)
        totals = np.bincount(self.first, penalties, n) + np.bincount(self.second, penalties, n)
        return 1e-3 / float(totals.max()) if totals.max() else np.inf

    def solve(self, lam: float) -> ConvexSolution:
        """The exact optimum."""
        panel, n, pairs = self.panel, self.panel.n_rows, len(self.first)
        # A pair that outweighs all rows together is fused whatever its weight. The cap therefore
        # changes nothing, and gives tied effects a finite weight.
        penalty = np.minimum(lam * self.unit_penalty, panel.weights.sum())
        weights = np.concatenate([panel.weights, 2 * penalty])
        fit = interior_point(
            lambda curvature: _Projection(self, curvature),
            np.concatenate([self.y, np.zeros(pairs)]),
            weights,
            np.concatenate([np.full(n, self.q), np.full(pairs, 0.5)]),
            Segments(np.array([n + pairs])),
        )
        resid, gaps = fit.resid[:n], np.abs(fit.resid[n:])
        # The first pairs set the first intercept against each of the others.
        intercepts = np.concatenate([[0], fit.resid[n : n + len(self.effects) - 1]])
        tolerance = _FUSED * (np.abs(winsorised(resid)).mean() + 1e-3 * self.scale)
        order = intercepts.argsort()
        labels = np.empty(len(order), dtype=np.intp)
        labels[order] = np.cumsum(np.diff(intercepts[order], prepend=-np.inf) > tolerance) - 1
        apart = labels[self.first] != labels[self.second]
        objective = panel.weights @ check_loss(resid, self.q) + penalty @ (gaps * apart)
        return ConvexSolution(labels, float(objective / n), fit.converged)


class _Projection:
    """Weighted least squares on the rows and the pairs, which add a graph Laplacian."""

    def __init__(self, problem: PenalisedIntercepts, weights: Floats) -> None:
        self.problem, columns = problem, problem.columns
        rows, pairs = np.split(weights, [problem.panel.n_rows])
        self.own = WeightedLeastSquares(problem.basis, rows) if len(problem.basis.q) else None
        if self.own is not None:
            columns = columns.net_of(problem.basis, rows, self.own.gram)
        self.columns, gram = columns, columns.gram(rows)
        gram[problem.first, problem.second] -= pairs
        size = len(gram)
        degrees = np.bincount(problem.first, pairs, size) + np.bincount(problem.second, pairs, size)
        diagonal = np.diag(gram) + degrees
        # Late steps weight fused pairs so heavily that the rest drowns in their rounding.
        for ridge in (1e-15, 1e-13, 1e-11, 1e-8):
            np.fill_diagonal(gram, diagonal * (1 + ridge) + 1e-300)
            self.cholesky, failed = linalg.lapack.dpotrf(gram)  # reads the upper triangle
            if not failed:
                break

    def fitted(self, scores: Floats) -> Floats:
        problem, size = self.problem, self.columns.size
        rows, pairs = np.split(scores, [problem.panel.n_rows])
        right = self.columns.transposed_times(rows)
        right += np.bincount(problem.first, pairs, size) - np.bincount(problem.second, pairs, size)
        params = linalg.lapack.dpotrs(self.cholesky, right)[0]
        fitted = self.columns.times(params)
        if self.own is not None:
            fitted += self.own.fitted(rows)
        return np.concatenate([fitted, params[problem.first] - params[problem.second]])
