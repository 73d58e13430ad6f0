"""The moments of all groups together, in coordinates where the first step's weights are equal."""

import numpy as np
from scipy import linalg, sparse

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.effects import Table, dense
from grouppanel.data.panel import Panel
from grouppanel.exceptions import SizeLimitError

# Limits on memory, which grows with the square of the moments, and with the entities times them.
_MAX_MOMENTS, _MAX_CELLS = 8000, 200_000_000
_COLLINEAR = 1e-11  # numerical, on the Gram matrix of columns of length one


class Moments:
    """Instruments Z with Z'HZ = I, net of the individual columns. Z is sparse, and never formed.

    Every column that goes in or comes out is multiplied by the roots of the rows' weights.

    Parameters
    ----------
    labels : (N,)
    grouped, common : (m, n), (c, n)
        Instruments for each group, and for all. The panel's effects follow them.
    by_period : (m,)
        The grouped ones that are a separate instrument in every period.
    differenced
        If so, H has 2 on its diagonal and -1 for consecutive periods; otherwise it is I.

    Attributes
    ----------
    size
        The number of instruments that are not collinear.
    """

    def __init__(
        self,
        panel: Panel,
        labels: Ints,
        grouped: Floats,
        common: Floats,
        by_period: Bools,
        *,
        differenced: bool,
    ) -> None:
        self._panel, self._basis = panel, individual_basis(panel)
        self.root = root = np.sqrt(panel.weights)
        self._effects, group = _dummies(panel), panel.segments.expand(labels)
        cell = group * (panel.ranks().max() + 1) + panel.ranks()
        parts = [(grouped[by_period], cell), (grouped[~by_period], group), (common, 0 * group)]
        _check_size(sum(_most_columns(*part) for part in parts) + self._effects.shape[1], panel)
        blocks = [_orthonormal_blocks(part * root, codes) for part, codes in parts if len(part)]
        z = sparse.hstack([*blocks, self._effects], format="csr")

        h = _differenced_errors(panel) if differenced else sparse.identity(panel.n_rows)
        gram = dense(z.T @ (h @ z))
        if len(panel.individual):
            own = sparse.hstack([self._by_entity(q * root).T for q in self._basis.q], format="csr")
            loadings = own.T @ z
            half = dense((h @ own).T @ z - (own.T @ h @ own) @ loadings / 2)
            half = dense(loadings).T @ half
            gram -= half + half.T
        factor, order, self.size, _ = linalg.lapack.dpstrf(gram, tol=_COLLINEAR)
        self._triangle = np.asfortranarray(factor[: self.size, : self.size])
        self._z = z[:, order[: self.size] - 1]

    def of(self, columns: Floats) -> Floats:
        """(m, n) -> (size, m): Z' columns."""
        return self._whitened(self._z.T @ self.net(columns).T)

    def of_effects(self) -> Floats:
        """(size, L): Z'E, for dummies E of length one."""
        cross = dense(self._z.T @ self._effects)
        for q in self._basis.q if self._effects.shape[1] else ():
            sums = self._by_entity(q * self.root)
            cross -= dense((sums @ self._z).T @ (sums @ self._effects))
        return self._whitened(cross)

    def of_entities(self, resid: Floats) -> Floats:
        """(N, size): Z_i'u_i, for residuals that are net of the individual columns."""
        return self._whitened(dense(self._by_entity(resid) @ self._z).T).T

    def rows(self, coefficients: Floats) -> Floats:
        """(size, m) -> (m, n): (Z coefficients)'."""
        return self.net((self._z @ linalg.solve_triangular(self._triangle, coefficients)).T)

    def effects_times(self, effects: Floats) -> Floats:
        """(L,) -> (n,): E effects, net of the individual columns."""
        return self.net((self._effects @ effects)[None])[0]

    def effects_sums(self, columns: Floats) -> Floats:
        """(m, n) -> (L, m): the transpose of ``effects_times``."""
        return np.asarray(self._effects.T @ self.net(columns).T)

    def net(self, columns: Floats) -> Floats:
        """(m, n): less what the individual columns fit."""
        if not len(self._basis.q):
            return columns
        return self._basis.residuals(columns / self.root, self._panel.weights) * self.root

    def _whitened(self, sums: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(self._triangle, sums, trans="T"))

    def _by_entity(self, values: Floats) -> Table:
        """(N, n): each entity's ``values`` in a row of its own."""
        segments = self._panel.segments
        edges = np.append(segments.starts, segments.n_rows)
        return sparse.csr_matrix((values, np.arange(segments.n_rows), edges))


def _differenced_errors(panel: Panel) -> Table:
    """H: the covariance of the differences of uncorrelated errors whose variance is one."""
    beside = -1.0 * (panel.segments.gaps(panel.period)[1:] == 1)
    shape = (panel.n_rows, panel.n_rows)
    return sparse.diags([beside, np.full(panel.n_rows, 2.0), beside], [-1, 0, 1], shape, "csr")


def _dummies(panel: Panel) -> Table:
    """(n, L): those of the effects that some row has, weighted, and of length one."""
    effects, n = panel.effects, panel.n_rows
    if effects is None:
        return sparse.csr_matrix((n, 0))
    values = np.outer(effects.signs, np.sqrt(panel.weights)).ravel()
    places = np.tile(np.arange(n), len(effects.codes)), effects.codes.ravel()
    dummies = sparse.csc_matrix((values, places), (n, effects.size + 1))[:, :-1]
    lengths = np.sqrt(np.asarray(dummies.power(2).sum(axis=0)).ravel())
    used = np.flatnonzero(lengths)
    return (dummies[:, used] @ sparse.diags(1 / lengths[used]) if len(used) else dummies).tocsr()


def _most_columns(columns: Floats, codes: Ints) -> int:
    """At least as many as ``_orthonormal_blocks`` gives."""
    present = sum((np.bincount(codes, column != 0) > 0).astype(int) for column in columns)
    return int(np.minimum(present, np.bincount(codes)).sum())


def _orthonormal_blocks(columns: Floats, codes: Ints) -> Table:
    """(n, at most m for each code): a basis of the columns interacted with the codes.

    Lagged levels are nearly collinear, which a Gram matrix of the raw columns would square.
    """
    order, blocks = np.argsort(codes, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        own = columns[:, rows]
        own = own[own.any(axis=1)]
        transform, kept = whitening(own, np.linalg.norm(own, axis=1))
        blocks.append(own.T @ transform[:, kept])
    widths = np.array([block.shape[1] for block in blocks])
    starts = np.cumsum(widths) - widths
    places = [
        np.tile(s + np.arange(b.shape[1]), len(b)) for s, b in zip(starts, blocks, strict=True)
    ]
    edges = np.append(0, np.repeat(widths, list(map(len, blocks))).cumsum())
    values = np.concatenate([block.ravel() for block in blocks])
    stacked = sparse.csr_matrix((values, np.concatenate(places), edges), (len(codes), widths.sum()))
    return stacked[np.argsort(order)]


def _check_size(size: int, panel: Panel) -> None:
    most = min(_MAX_MOMENTS, _MAX_CELLS // panel.n_entities)
    if size > most:
        raise SizeLimitError(
            f"The groups have {size:,} instruments in all, effects included, and GMM handles at "
            f"most {most:,} for {panel.n_entities:,} entities. Use fewer lags or effects, or "
            "collapse the lags, as in gmm(y, 2, 4, collapse=True)."
        )
