"""Information criteria for many nested or penalised least-squares fits, from cross-products."""

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.losses.basis import EntityBasis
from grouppanel.panel.arrays import Panel

# On columns of unit length: a direction that a unit does not determine costs no degree of freedom.
_RIDGE = 1e-11


class CrossProducts:
    """Least squares with the grouped coefficients by unit: an entity, or a group of them.

    Columns are numbered as in the panel, grouped and then common. Grouped time effects count as
    common unless groups are given, since one entity's own would fit it exactly.
    """

    def __init__(self, panel: Panel, labels: Ints | None = None) -> None:
        weights, segments = panel.weights, panel.segments
        basis = EntityBasis.of(panel.individual, segments, weights)
        self._p = p = len(panel.grouped) - (panel.grouped_dummies if labels is None else 0)
        columns = np.concatenate([panel.grouped, panel.common, panel.y[None]])
        columns = basis.residuals(columns, weights) * np.sqrt(weights)
        self.n_rows, self.n_entities = panel.n_rows, panel.n_entities
        self.absorbed = int(basis.active.sum())
        # Each column's sum of squares for an average entity.
        squares = (columns**2).sum(axis=1) / panel.n_entities
        squares = np.where(squares > 0, squares, 1)
        self.squares, self._outcome_scale = squares[:-1], squares[-1]
        columns /= np.sqrt(squares)[:, None]
        own = segments.cross(columns[:p], columns)
        self._sizes = np.ones(panel.n_entities)
        if labels is not None:
            members = (labels == np.unique(labels)[:, None]).astype(float)
            own, self._sizes = np.tensordot(members, own, axes=1), members.sum(axis=1)
        self._own, self._shared = own, columns[p:] @ columns[p:].T

    def fit(self, penalty: Floats, keep: Bools) -> tuple[float, float, float]:
        """The sum of squares, and the effective numbers of own and common coefficients.

        Every entity adds ``penalty`` times the squared coefficients of the columns in ``keep``.
        """
        p, ridge = self._p, penalty / self.squares + _RIDGE
        own, shared = np.flatnonzero(keep[:p]), np.flatnonzero(keep[p:])
        rest = np.append(shared, len(self._shared) - 1)  # the outcome is last
        gram, cross = self._own[:, own[:, None], own], self._own[:, own[:, None], p + rest]
        own_ridge, shared_ridge = (
            np.outer(self._sizes, ridge[own]),
            self.n_entities * ridge[p + shared],
        )
        inverse = np.linalg.inv(gram + own_ridge[:, :, None] * np.eye(len(own)))
        response, moments = inverse @ cross, self._shared[np.ix_(rest, rest)]
        left = moments - np.tensordot(cross, response, axes=([0, 1], [0, 1]))
        shared_inverse = np.linalg.inv(left[:-1, :-1] + np.diag(shared_ridge))
        mix = np.append(-shared_inverse @ left[:-1, -1], 1)
        slopes = response @ mix
        explained = 2 * cross @ mix - (gram @ slopes[:, :, None])[:, :, 0]
        ssr = max(mix @ moments @ mix - (slopes * explained).sum(), 1e-13 * moments[-1, -1], 1e-300)
        spill = ((response[:, :, :-1] @ shared_inverse) * response[:, :, :-1]).sum(axis=2)
        own_df = (1 - own_ridge * (np.einsum("uii->ui", inverse) + spill)).sum()
        shared_df = (1 - shared_ridge * np.diag(shared_inverse)).sum()
        return float(ssr * self._outcome_scale), float(own_df), float(shared_df)

    def criterion(self, name: str, penalty: Floats, keep: Bools) -> float:
        """log(SSR / n) plus the price of the coefficients; infinite if too few rows are left."""
        ssr, own, shared = self.fit(penalty, keep)
        n, total = self.n_rows, own + shared + self.absorbed
        if n - total < 2.5:
            return np.inf
        if name == "aic":
            price = 2 * total / n
        elif name == "aicc":
            price = 2 * (total + 1) / (n - total - 2)
        else:  # a coefficient costs the log of the number of rows that inform it
            rows = [n / len(self._sizes), n, n / self.n_entities]
            price = np.log(rows) @ [own, shared, self.absorbed] / n
        return float(np.log(ssr / n) + price)
