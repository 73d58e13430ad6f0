"""The model of the population where each group has its own time effects.

An entity's residuals in its group, net of its own effects, are multivariate t with the correlation
rho^|s - t|. Its path may also stray from the group's along a few directions that many entities
share, such as a steeper trend. Its coordinates in those directions are then estimates like any
others, and the models of ``of_estimates`` say whether they form groups or a continuum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Estimates, assemble

_MOST_DIRECTIONS = 4  # a limit on work, unless the groups' own paths span more


@dataclass(frozen=True)
class Innovations:
    """Turns a panel's rows into weighted innovations under the autocorrelation ``rho``."""

    panel: Panel
    rho: float

    @cached_property
    def _carried(self) -> Floats:
        steps = self.panel.segments.gaps(self.panel.period)
        return np.where(steps > 0, self.rho**steps, 0) * (not self.panel.why_no_order)

    @cached_property
    def _filter(self) -> sparse.csr_array:
        root, own = np.sqrt(self.panel.weights), (1 - self._carried**2) ** -0.5
        diagonals = [own * root, -(own * self._carried)[1:] * root[:-1]]
        return sparse.csr_array(sparse.diags(diagonals, [0, -1]))

    @cached_property
    def basis(self) -> EntityBasis:
        """Of the entities' own effects."""
        own = (self._filter @ self.panel.individual.T).T
        return EntityBasis.of(own, self.panel.segments, np.ones(self.panel.n_rows))

    @property
    def rank(self) -> Ints:
        return np.asarray(self.panel.segments.sizes - self.basis.active.sum(axis=1))

    @property
    def log_determinant(self) -> Floats:
        """(N,): of the correlation that the own effects leave, up to a constant."""
        lengths = np.where(self.basis.active, np.diagonal(self.basis.r, axis1=1, axis2=2), 1)
        own = 2 * np.log(lengths).sum(axis=1)
        return self.panel.segments.sum(np.log(1 - self._carried**2)) + own

    def of(self, columns: Floats) -> Floats:
        """(m, n), net of the own effects."""
        return self.basis.residuals((self._filter @ columns.T).T, np.ones(self.panel.n_rows))

    def scores(self, innovations: Floats) -> Floats:
        """(n,): the derivative of half their sum of squares with respect to the rows."""
        return self._filter.T @ innovations

    def of_periods(self) -> sparse.csr_array:
        """(n, T + p): of the period dummies and the grouped columns, with the own effects in."""
        panel, rows = self.panel, np.arange(self.panel.n_rows)
        dummies = sparse.csr_array((np.ones(len(rows)), (rows, panel.ranks())))
        return self._filter @ sparse.hstack([dummies, sparse.csr_array(panel.grouped.T)], "csr")


@dataclass(frozen=True)
class PathModel:
    """The mixture around the least-squares fit to a partition.

    Attributes
    ----------
    chances, resid : (N, G), (G, n)
        Each entity's probability of each group, and its residuals there.
    """

    chances: Floats
    resid: Floats
    rho: float
    scale: float
    df: float
    deviance: float
    converged: bool


def coordinates(panel: Panel, model: PathModel) -> tuple[Estimates, int]:
    """Each entity's, on the principal directions of the paths and slopes; and of how many in all.

    Those are the directions that stand out from the noise, or as many as the groups span.
    """
    segments, innovations, n = panel.segments, Innovations(panel, model.rho), panel.n_entities
    white, rank = innovations.of(model.resid), innovations.rank
    own = np.einsum("gn,ng->n", segments.sum(white**2), model.chances)
    variances = (model.df * model.scale + own) / (model.df - 2 + rank)
    resid, columns = model.chances.mean(axis=0) @ white, innovations.of_periods()

    def by_entity(values: Floats) -> Floats:
        sums = sparse.csr_array((values, (segments.entity, np.arange(panel.n_rows))))
        return (sums @ columns).toarray()

    information = (columns.T @ columns).toarray()
    size = np.sqrt(np.diag(information)).clip(1e-150)
    information -= sum((own.T @ own for own in map(by_entity, innovations.basis.q)), 0 * size)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    free = values > 1e-9
    whitening = vectors[:, free] / np.sqrt(values[free] / n) / size[:, None]
    scores = by_entity(resid) @ whitening / np.sqrt(variances * n)[:, None]
    _, singular, directions = np.linalg.svd(scores, full_matrices=False)
    ratio = free.sum() / n
    clear = int((singular**2 > tuning.CLEAR_DIRECTION * (1 + np.sqrt(ratio)) ** 2).sum())
    k = min(max(min(clear, _MOST_DIRECTIONS), len(white) - 1, 1), len(singular))

    loadings = (columns @ (whitening @ directions[:k].T)).T
    loadings = innovations.basis.residuals(loadings, np.ones(panel.n_rows))
    basis = EntityBasis.of(loadings, segments, np.ones(panel.n_rows))
    along = segments.sum(basis.q * resid).T
    left, df = segments.sum(resid**2) - (along**2).sum(axis=1), rank - basis.active.sum(axis=1)
    left = left.clip(0) * n / max(n - k - 1, 1)
    typical = np.median(left[df > 0] / (df[df > 0] - 2 / 3)) if (df > 0).any() else model.scale
    typical = max(min(typical, model.scale), 1e-6 * model.scale)
    variances = (model.df * typical + left) / (model.df + df)
    found = assemble(
        basis.r * basis.active[:, :, None],
        along * _shrinkage(singular[:k] ** 2, ratio),
        variances[:, None, None] * np.eye(k),
        nobs=1.0 * segments.sizes,
        sort_key=segments.sum(resid**2),
    )
    return found, int(free.sum())


def _shrinkage(eigenvalues: Floats, ratio: float) -> Floats:
    """Directions found in the same data exaggerate its coordinates (Lee, Zou and Wright 2010)."""
    middle = eigenvalues + 1 - ratio
    true = ((middle + np.sqrt((middle**2 - 4 * eigenvalues).clip(0))) / 2).clip(1 + np.sqrt(ratio))
    return np.asarray((true - 1) / (true + ratio - 1))
