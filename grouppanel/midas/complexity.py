"""Information criteria for least squares in which entities or groups have their own slopes."""

from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import explicit_columns
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Panel
from grouppanel.estimates.first_stage import FirstStage

# Numerical, on columns of unit length: an undetermined direction costs no degree of freedom.
_RIDGE = 1e-11


@dataclass(frozen=True)
class FitSize:
    """A sum of squares, and the effective numbers of coefficients behind it.

    Attributes
    ----------
    own, shared, absorbed
        Those of the ``n_units`` entities or groups, the common ones, and the individual ones.
    """

    ssr: float
    own: float
    shared: float
    absorbed: int
    n_rows: int
    n_units: int
    n_entities: int

    def criterion(self, name: str) -> float:
        """log(SSR / n) + 2 k / n, 2 (k + 1) / (n - k - 2) or sum_j log(rows behind b_j) / n.

        These follow Rho, Liu and Ahn's (6) to (8), but k counts every coefficient.
        """
        n, total = self.n_rows, self.own + self.shared + self.absorbed
        if n - total < 2.5:  # AICc's denominator must stay clear of zero
            return np.inf
        if name == "aic":
            penalty = 2 * total / n
        elif name == "aicc":
            penalty = 2 * (total + 1) / (n - total - 2)
        else:
            rows = [n / self.n_units, n, n / self.n_entities]
            penalty = np.log(rows) @ [self.own, self.shared, self.absorbed] / n
        return float(np.log(max(self.ssr, 1e-300) / n) + penalty)


def fit_by_entity(panel: Panel, keep: Bools) -> FitSize:
    """Least squares on some of the grouped and common columns, with the grouped ones by entity.

    Grouped time effects count as common, since one entity's own would fit it exactly.
    """
    p, panel = len(panel.grouped), panel.with_common_effects()
    stage = FirstStage(
        replace(panel, grouped=panel.grouped[keep[:p]], common=panel.common[keep[p:]])
    )
    resid = panel.y - stage.design.factor(panel.weights).fitted(panel.weights * panel.y)
    # Exact fits tie, rather than differ by rounding.
    ssr = max(panel.weights @ resid**2, 1e-20 * panel.weights @ panel.y**2)
    own = int(stage.basis.active[:, stage.own].sum())
    absorbed, n = int(stage.basis.active.sum()) - own, panel.n_entities
    return FitSize(float(ssr), own, stage.design.shared_rank, absorbed, panel.n_rows, n, n)


class CrossProducts:
    """Ridge fits for many penalties, with the grouped coefficients by entity or by group.

    Columns are numbered as in the panel, grouped and then common. Effects are not penalised.

    Attributes
    ----------
    squares
        Each column's sum of squares in an average entity.
    """

    def __init__(self, panel: Panel, labels: Ints | None = None) -> None:
        panel = panel.with_common_effects(labels)
        weights, segments, basis = panel.weights, panel.segments, individual_basis(panel)
        self._p, c = len(panel.grouped), len(panel.common)
        self._n_rows, self._n_entities = panel.n_rows, panel.n_entities
        self._absorbed = int(basis.active.sum())
        grouped = basis.residuals(panel.grouped, weights)
        rest = SharedColumns.of_common(np.concatenate([panel.common, panel.y[None]]), segments)
        rest = explicit_columns(rest, panel, "smooth=")
        rest = rest.net_of(basis, weights, basis.gram(basis.q * weights))
        # In ``_cross`` and ``_moments`` the outcome follows the common columns and the effects.
        order = np.append(np.delete(np.arange(rest.size), c), c)
        moments = rest.gram(weights)[np.ix_(order, order)]
        squares = np.append(grouped**2 @ weights, np.diag(moments)) / panel.n_entities
        squares = np.where(squares > 0, squares, 1)
        self.squares, self._outcome_scale = squares[: self._p + c], squares[-1]
        own, others = np.split(np.sqrt(squares), [self._p])
        grouped /= own[:, None]
        gram = segments.cross(grouped * weights, grouped)
        cross = np.zeros((*gram.shape[:2], rest.size))
        for j, column in enumerate(grouped):
            cross[:, j] = rest.entity_sums(column * weights)[:, order] / others
        self._sizes = np.ones(panel.n_entities)
        if labels is not None:
            members = (labels == np.unique(labels)[:, None]).astype(float)
            gram, cross = (np.tensordot(members, part, axes=1) for part in (gram, cross))
            self._sizes = members.sum(axis=1)
        self._gram, self._cross, self._moments = gram, cross, moments / np.outer(others, others)

    def fit(self, penalty: Floats) -> FitSize:
        """b = (X'X + P)^-1 X'y and k = tr((X'X + P)^-1 X'X); each entity adds ``penalty`` to P."""
        p, gram, cross, moments = self._p, self._gram, self._cross, self._moments
        ridge = np.pad(penalty / self.squares, (0, p + len(moments) - 1 - len(penalty))) + _RIDGE
        own_ridge, shared_ridge = np.outer(self._sizes, ridge[:p]), self._n_entities * ridge[p:]
        inverse = np.linalg.inv(gram + own_ridge[:, :, None] * np.eye(p))
        response = inverse @ cross
        left = moments - np.tensordot(cross, response, axes=([0, 1], [0, 1]))
        shared_inverse = np.linalg.inv(left[:-1, :-1] + np.diag(shared_ridge))
        coef = np.append(-shared_inverse @ left[:-1, -1], 1)
        slopes = response @ coef
        explained = 2 * cross @ coef - (gram @ slopes[:, :, None])[:, :, 0]
        ssr = max(coef @ moments @ coef - (slopes * explained).sum(), 1e-13 * moments[-1, -1])
        via_common = ((response[:, :, :-1] @ shared_inverse) * response[:, :, :-1]).sum(axis=2)
        return FitSize(
            float(ssr * self._outcome_scale),
            float((1 - own_ridge * (np.einsum("uii->ui", inverse) + via_common)).sum()),
            float((1 - shared_ridge * np.diag(shared_inverse)).sum()),
            self._absorbed,
            self._n_rows,
            len(self._sizes),
            self._n_entities,
        )
