"""The sum of squares with grouped time effects, from sums by group and period.

No dummy is built, so a step costs about N T for each group rather than N T^2.
"""

import copy
from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis, whitening
from grouppanel.data.panel import Panel
from grouppanel.grouping import lloyd
from grouppanel.grouping.metric import one_hot

# Numerical: both keep what no member determines at the pooled estimate.
_EFFECT_RIDGE, _SLOPE_RIDGE = 1e-11, 1e-8
_OUTER_CELLS = 1_000_000  # a limit on memory


@dataclass(frozen=True)
class TimeEffectsFit:
    """Least squares for R runs. A residual is ``rows' coef[g] - effects[g, t]``.

    Attributes
    ----------
    loss : (R,)
    coef : (R, G, m)
        Minus the slopes, then one for the outcome.
    effects, occupancy : (R, G, T)
        The time effects, and the weight of the members in each period.
    """

    loss: Floats
    coef: Floats
    effects: Floats
    occupancy: Floats


class TimeEffectsObjective:
    """The objective of ``local_search`` for grouped time effects.

    Attributes
    ----------
    order : (N,)
        The panel's entities, in the order used here. Their names do not affect it.
    panel, basis
        The entities in that order, and their individual columns.
    rows : (m, n)
        The grouped slopes' columns, the common ones and the outcome, each net of the individual
        columns, the pooled time effects and the columns before it.
    time : (n,)
        Each row's period, from zero.
    """

    single_moves = False

    def __init__(self, panel: Panel) -> None:
        self._set_panel(panel)
        resid = np.sqrt(panel.weights) * self.rows[-1]
        keys = [panel.segments.sum(v) for v in (resid * np.sqrt(2.0 + self.time), resid**2)]
        self.order = np.lexsort([(key / (np.abs(key).max() or 1)).round(9) for key in keys])
        self._set_panel(panel.take(self.order))
        self.informed = np.ones((1, panel.n_entities), dtype=bool)
        self.tolerance = 1e-10 * float(self._moments[:, -1].sum())
        self.counts: tuple[int, ...] = (1,)
        self.cells = 1

    def with_groups(self, n_groups: int) -> "TimeEffectsObjective":
        """The objective for that many groups."""
        other = copy.copy(self)
        n_entities, n_periods = self._weights.shape
        width = len(self.rows) + n_periods * bool(self._own.size)
        other.counts, other.cells = (n_groups,), n_groups * (2 * n_entities + n_periods * width)
        return other

    def n_coefficients(self, labels: Ints) -> int:
        """How many slopes and time effects the groups have, empty periods aside."""
        n_groups = int(labels.max()) + 1
        filled = np.count_nonzero(one_hot(labels[None], n_groups) @ self._weights)
        common = len(self.rows) - 1 - self._n_slopes
        return int(filled) + n_groups * (self._n_slopes - self._absorbed) + common

    def fit(self, labels: Ints) -> TimeEffectsFit:
        """For (R, N) labels."""
        indicators = one_hot(labels, self.counts[0])
        runs, n_groups, _ = indicators.shape
        m, p = len(self.rows), self._n_slopes
        sums, means, occupancy = self._period_means(indicators)
        within = _times(indicators, self._moments).reshape(runs, n_groups, m, m)
        within -= sums.swapaxes(2, 3) @ means
        # Take out each group's slopes; what is left adds up to the problem of the common ones.
        ridge = _SLOPE_RIDGE * np.eye(m) / len(self._weights)
        slopes = np.linalg.solve(within[..., :p, :p] + ridge[:p, :p], within[..., :p, p:])
        left = (within[..., p:, p:] - within[..., p:, :p] @ slopes).sum(axis=1)
        common = np.linalg.solve(left[:, :-1, :-1] + ridge[p:-1, p:-1], left[:, :-1, -1:])
        coef = np.ones((runs, n_groups, m, 1))
        coef[:, :, p:-1] = -common[:, None]
        coef[:, :, :p] = -slopes @ coef[:, :, p:]
        loss = (left[:, -1] * coef[:, 0, p:, 0]).sum(axis=1)
        return TimeEffectsFit(loss, coef[..., 0], (means @ coef)[..., 0], occupancy)

    def distances(self, fit: TimeEffectsFit) -> Floats:
        """(R, G, N): each entity's sum of squares in each group, with its own effects refitted."""
        coef, effects, shape = fit.coef, fit.effects, (*fit.coef.shape[:2], -1)
        distances = _times((coef[..., None] * coef[:, :, None]).reshape(shape), self._moments.T)
        cross_term = (2 * effects[..., None] * coef[:, :, None]).reshape(shape)
        distances -= _times(cross_term, self._sums.T)
        distances += _times(effects**2, self._weights.T)
        for own in self._own:
            distances -= _times(effects, own.T) ** 2
        return distances

    def leverage(self, fit: TimeEffectsFit) -> Floats:
        """(R, G, N): an entity's mean leverage on a group's time effects, as a member or not."""
        inverse = 1 / np.maximum(fit.occupancy, self._min_weight)
        return _times(inverse, self._weights.T) / self.panel.segments.sizes

    def step(self, labels: Ints) -> tuple[Floats, Ints, Floats]:
        fit = self.fit(labels[:, 0])
        distances = self.distances(fit)
        proposal = lloyd.cheapest(distances)
        stuck = (proposal == labels[:, 0]).all(axis=1)
        if stuck.any():
            proposal[stuck] = lloyd.cheapest(self._hartigan(distances, fit, labels[:, 0])[stuck])
        return fit.loss, proposal[:, None], distances.min(axis=1).clip(0)

    def margins(self, labels: Ints) -> list[Floats]:
        fit = self.fit(labels)
        costs = self._hartigan(self.distances(fit), fit, labels)[0]
        return [costs - np.take_along_axis(costs, labels, axis=0)]

    def _hartigan(self, distances: Floats, fit: TimeEffectsFit, labels: Ints) -> Floats:
        """Hartigan's costs: d / (1 - h) in an entity's own group and d / (1 + h) in any other.

        Its leverage h on its own group's effects would, at large T, keep it wherever it starts.
        """
        leverage = self.leverage(fit)
        inside = labels[:, None] == np.arange(self.counts[0])[:, None]
        return distances / np.where(inside, (1 - leverage).clip(1e-3), 1 + leverage)

    def _set_panel(self, panel: Panel) -> None:
        segments, weights = panel.segments, panel.weights
        self.panel, self.time = panel, panel.ranks()
        self.basis = EntityBasis.of(panel.individual, segments, weights)
        self._weights, self._min_weight = self._by_period(weights[None])[0], weights.min()
        own = self._by_period(self.basis.q * weights)
        information = np.diag(self._weights.sum(axis=0)) - np.tensordot(own, own, ([0, 1], [0, 1]))
        self._absorbed = int((np.linalg.eigvalsh(information) < 1e-10 * weights.sum()).sum())
        # If all entities have the same rows and individual columns, time effects are plain means.
        alike = all(np.allclose(a, a[..., :1, :], rtol=1e-12, atol=0) for a in (own, self._weights))
        self._own = own[:0] if alike else own
        small = self._weights.size * len(information) <= _OUTER_CELLS
        self._outer = None
        if self._own.size and small:
            self._outer = np.einsum("knt,kns->nts", own, own).reshape(len(self._weights), -1)

        done = panel.grouped[:0]
        for columns in (panel.grouped, panel.common):
            net = self._net(columns, done)
            transform, kept = whitening(net * np.sqrt(weights), np.sqrt(columns**2 @ weights))
            self._n_slopes = len(done)  # after the loop, the number of grouped ones
            done = np.concatenate([done, transform[:, kept].T @ net])
        self._set_rows(np.concatenate([done, self._net(panel.y[None], done)]))

    def _net(self, columns: Floats, earlier: Floats) -> Floats:
        weights = self.panel.weights
        for _ in range(2 if len(columns) else 0):  # the second pass removes rounding and ridge
            self._set_rows(self.basis.residuals(columns, weights))
            means = self._period_means(np.ones((1, 1, len(self._weights))))[1][0, 0]
            columns = self.rows - self.basis.residuals(means[self.time].T, weights)
            columns = columns - (columns * weights) @ earlier.T @ earlier
        return columns

    def _set_rows(self, rows: Floats) -> None:
        weighted, n_entities = rows * self.panel.weights, len(self._weights)
        self.rows = rows
        self._sums = self._by_period(weighted).transpose(1, 2, 0).reshape(n_entities, -1)
        self._moments = self.panel.segments.cross(weighted, rows).reshape(n_entities, -1)

    def _by_period(self, columns: Floats) -> Floats:
        """(k, n) -> (k, N, T), with zeros where an entity has no row."""
        segments = self.panel.segments
        table = np.zeros((len(columns), segments.n_entities, self.time.max() + 1))
        table[:, segments.entity, self.time] = columns
        return table

    def _period_means(self, indicators: Floats) -> tuple[Floats, Floats, Floats]:
        """Each column's (R, G, T, m) sums and time effects, and the (R, G, T) total weights."""
        occupancy = _times(indicators, self._weights)
        sums = _times(indicators, self._sums).reshape(*occupancy.shape, -1)
        if not self._own.size:
            return sums, sums / np.where(occupancy > 0, occupancy, 1)[..., None], occupancy
        if self._outer is not None:
            system = -_times(indicators, self._outer)
        else:
            inside = indicators.reshape(-1, len(self._weights)) > 0
            members = (self._own[:, row].reshape(-1, occupancy.shape[2]) for row in inside)
            system = -np.array([own.T @ own for own in members])
        system = system.reshape(*occupancy.shape, -1)
        diagonal = np.einsum("rgtt->rgt", system)
        diagonal += occupancy + _EFFECT_RIDGE * (occupancy.max(axis=2, keepdims=True) + 1)
        return sums, np.linalg.solve(system, sums), occupancy


def _times(left: Floats, right: Floats) -> Floats:
    """``left @ right`` as one matrix product, which is faster than one for each run."""
    return (left.reshape(-1, left.shape[-1]) @ right).reshape(*left.shape[:-1], -1)
