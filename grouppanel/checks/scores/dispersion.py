"""Whether the entities' scores point the same way in different periods.

If an entity's coefficients are not those of the fit, its scores v_it = D_i^(-1/2) z_it e_it have a
mean, and G_st = sum_i v_is'v_it is positive. The test sums G_st over the periods that are not
neighbours. Under the null, giving each period a random sign changes nothing, whatever the
variances and the dependence between entities.
"""

from dataclasses import dataclass

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis, matrix_power
from grouppanel.checks.scores.signs import against_signs
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError

# Limits on work: a long series is cut into blocks of periods, and those far apart share a sign.
_BLOCKS, _SIGNS = 64, 128


@dataclass(frozen=True)
class ScoreDispersion:
    """``statistic`` is in standard deviations. ``across_entities`` is False in a short panel."""

    statistic: float
    pvalue: float
    n_entities: int
    across_entities: bool


def dispersion(panel: Panel, resid: Floats, columns: Floats, moved: Floats) -> ScoreDispersion:
    """For independent ``resid`` e and ``columns`` z, with D_i = sum_t z_it z_it' (1 + e_it^2).

    The scores are recentred for pooled coefficients, which take ``moved`` off the residuals.
    """
    segments = panel.segments
    basis = EntityBasis.of(columns, segments, np.ones(panel.n_rows))
    q, n_terms = basis.q, len(columns)
    response = segments.cross(q, moved)
    resid = resid - _solve(response, segments.cross(q, resid[None]))[:, 0] @ moved
    root = matrix_power(np.eye(n_terms) + segments.cross(q * resid**2, q), -0.5)

    informed = basis.active.any(axis=1)
    blocks, z = Blocks(panel, np.count_nonzero(q, axis=0) > 0), segments.combine(q, root)
    v, response = blocks.sums(z * resid), root @ response
    v -= response @ _solve(response, v)
    left_out = int(blocks.typical >= tuning.ONE_NEIGHBOUR) + int(
        blocks.typical >= tuning.TWO_NEIGHBOURS
    )
    if shared := blocks.typical >= tuning.SHARED_SIGNS:
        products, shrunk = _capped(np.tensordot(v, v, ([0, 1], [0, 1])))
        products -= shrunk * _from_autocorrelation(blocks, z, resid)
        distance = np.abs(np.subtract.outer(*[np.arange(blocks.number)] * 2))
        # Neighbours' scores may be correlated, and so are their signs.
        correlation = (1 - distance / (1.5 * left_out)).clip(0)
    else:
        own = np.argsort(~v.any(axis=1), axis=1, kind="stable")[:, : 2 * tuning.SHARED_SIGNS]
        v = np.take_along_axis(v, own[:, None], axis=2)
        products, distance = v.swapaxes(1, 2) @ v, np.abs(own[:, :, None] - own[:, None])
        correlation = np.eye(own.shape[1])
    products *= distance > left_out
    statistic, pvalue = against_signs(float(products.sum()), products @ correlation)
    if np.isnan(statistic) or informed.sum() < 2:
        raise IdentificationError(
            "The test needs at least two entities with more rows than coefficients of their own, "
            "and a grouped term that varies in them."
        )
    return ScoreDispersion(statistic, pvalue, int(informed.sum()), shared)


class Blocks:
    """Runs of consecutive periods. ``typical`` counts the ``used`` rows in a typical entity."""

    def __init__(self, panel: Panel, used: Bools) -> None:
        segments, ranks = panel.segments, panel.ranks()
        spans = segments.max(ranks) - segments.min(ranks) + 1
        block = ranks // int(np.ceil(np.median(spans) / _BLOCKS)) % _SIGNS
        self.number, self.used = int(block.max()) + 1, used
        self._cell, self._n_entities = segments.entity * self.number + block, panel.n_entities
        sizes = segments.expand(segments.sum(used.astype(np.intp)))[used]
        self.typical = float(np.median(sizes)) if len(sizes) else 0.0

    def sums(self, values: Floats) -> Floats:
        """(m, n) -> (N, m, B)."""
        shape = (self._n_entities, self.number)
        sums = [np.bincount(self._cell, row, np.prod(shape)).reshape(shape) for row in values]
        return np.stack(sums, axis=1)


def _capped(products: Floats) -> tuple[Floats, float]:
    """With no eigenvalue far above their mean, so that one shared shock cannot decide the test.

    Signs do not change the eigenvalues. The second result is the share of the trace that is left.
    """
    values, vectors = np.linalg.eigh(products)
    capped = values = values.clip(0)
    positive = max(np.count_nonzero(values > 1e-10 * values[-1]), 1)
    for _ in range(30):
        capped = np.minimum(values, tuning.LARGEST_EIGENVALUE * capped.sum() / positive)
    return (vectors * capped) @ vectors.T, float(capped.sum() / (values.sum() or 1))


def _from_autocorrelation(blocks: Blocks, z: Floats, resid: Floats) -> Floats:
    """(B, B): G with each entity's z_s'z_t replaced by its mean at that lag.

    Whatever autocorrelation the errors have left acts through this part alone.
    """
    rows, errors = blocks.sums(np.array([blocks.used, resid * blocks.used])).swapaxes(0, 1)
    z, present = blocks.sums(z) / rows.clip(1)[:, None], (rows > 0).astype(float)
    part, first = np.zeros((blocks.number,) * 2), np.arange(blocks.number)
    for lag in range(1, blocks.number):
        pairs = np.einsum("nb,nb->n", present[:, lag:], present[:, :-lag])
        mean = np.einsum("npb,npb->n", z[:, :, lag:], z[:, :, :-lag]) / pairs.clip(1)
        part[first[lag:], first[:-lag]] = mean @ (errors[:, lag:] * errors[:, :-lag])
    return part + part.T


def _solve(response: Floats, values: Floats) -> Floats:
    """Least squares of (N, p, B) on (N, p, r), over all entities."""
    if not response.shape[2]:
        return np.zeros((0, values.shape[2]))
    design = response.reshape(-1, response.shape[2])
    lengths = np.linalg.norm(design, axis=0).clip(1e-150)
    solution = np.linalg.lstsq(design / lengths, values.reshape(len(design), -1), rcond=1e-10)[0]
    return solution / lengths[:, None]
