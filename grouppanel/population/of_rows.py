"""The models behind the verdict, on the likelihood of a GLM's rows.

In a short panel a GLM's entity estimates are damped, and the large ones get large variances. A
model of those estimates then misses differences, and understates their mean and spread.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.losses.base import EntityLikelihood, Loss
from grouppanel.population.components import OfRows
from grouppanel.population.likelihood import maximise

# Limits on work. With more rows in each entity the damping is a few percent.
_MOST_ROWS, _MOST_ROWS_EACH, _MOST_TERMS, _NODES = 200_000, 80, 6, 30
_ROUNDS, _SCORING_STEPS, _TOLERANCE = 30, 5, 0.05
INDEPENDENT = 0.15  # our choice: the autocorrelation up to which rows count as independent
_WIDEST = 10.0  # the largest sd that a coefficient's scatter may give the linear predictor
_LEAST_VARIANCE = 1e-6  # of a typical estimate's: keeps the nodes apart


@dataclass(frozen=True)
class RowModel:
    """A fit, with the mean and sd across entities of the grouped coefficients.

    ``common`` is what the common terms and effects add to each row.
    ``smallest`` is the expected size of the smallest group, if there are several.
    """

    deviance: float
    mean: Floats
    sd: Floats
    common: Floats
    converged: bool
    smallest: float = np.inf


def damped(loss: Loss, panel: Panel) -> bool:
    """Whether the entity estimates are too damped to carry the verdict."""
    short = np.median(panel.segments.sizes) <= _MOST_ROWS_EACH
    return bool(short) and loss.damps_estimates(panel)


def objection(panel: Panel, estimates: Estimates) -> str:
    """Why the rows cannot carry it either; empty if they can."""
    if estimates.autocorrelation > INDEPENDENT:
        return "the outcomes are serially correlated"  # which would pass for differences
    too_large = panel.n_rows > _MOST_ROWS or len(panel.grouped) > _MOST_TERMS
    return "the model is large" if too_large else ""


def exact_groups(loss: Loss, panel: Panel, likelihood: EntityLikelihood, start: Layout) -> RowModel:
    """The mixture of as many groups as ``start`` has."""
    rows = OfRows(panel, loss.refit(panel, start), likelihood)
    sizes = np.bincount(start.labels[0], minlength=start.counts[0])
    mixture = maximise(rows, rows.types, sizes / sizes.sum(), rows.weights)
    coefficients, shares = rows.coefficients(mixture.params), mixture.posterior.mean(axis=1)
    centres = coefficients[start.positions(0)]
    mean = shares @ centres
    sd = np.sqrt(shares @ (centres - mean) ** 2)
    smallest = shares.min() * panel.n_entities if len(shares) > 1 else np.inf
    common = rows.common_part(mixture.params)
    return RowModel(mixture.deviance, mean, sd, common, mixture.converged, smallest)


def normal_continuum(
    panel: Panel, likelihood: EntityLikelihood, start: RowModel, *, diagonal: bool
) -> RowModel:
    """b_i ~ N(m, W), beside the common coefficients of ``start``.

    Each entity's log-likelihood is replaced by the quadratic h'b - b'Ab / 2 that fits its scores
    at Gauss-Hermite nodes on its posterior. The same nodes then integrate what that leaves out.
    """
    segments, (p, n_entities) = panel.segments, (len(panel.grouped), panel.n_entities)
    weights = segments.mean(panel.weights) / segments.mean(panel.weights).mean()
    basis = EntityBasis.of(panel.individual, segments, panel.weights)
    columns = basis.residuals(panel.grouped, panel.weights)
    offset = start.mean @ columns + start.common
    unit = 2 / np.sqrt((columns**2).sum(axis=1) / n_entities).clip(1e-150)  # about a typical error
    columns = columns * unit[:, None]
    points, masses = hermegauss(int(np.clip(_NODES ** (1 / p), 2, 7)))
    nodes = np.array(list(product(points, repeat=p)))
    masses = np.prod(list(product(masses / masses.sum(), repeat=p)), axis=1)

    curvature, slope = np.zeros((n_entities, p, p)), np.zeros((n_entities, p))
    widest = _WIDEST**2 / np.mean(columns**2)
    mean, scatter, deviance = np.zeros(p), np.eye(p) / 2, np.inf
    for done in range(_ROUNDS):
        inverse = np.linalg.inv(np.eye(p) + curvature @ scatter)
        pull, cov = slope - curvature @ mean, scatter @ inverse
        centre, root = mean + _times(cov, pull), np.linalg.cholesky((cov + cov.swapaxes(1, 2)) / 2)
        draws = centre + np.einsum("npq,kq->knp", root, nodes)
        values, scores = zip(
            *(likelihood(offset + segments.dot(columns, b)) for b in draws), strict=True
        )
        # The quadratic, less the log of its integral under the prior.
        quadratic = ((draws - mean) * (pull - _times(curvature, draws - mean) / 2)).sum(axis=2)
        quadratic -= ((pull * (centre - mean)).sum(axis=1) + np.linalg.slogdet(inverse)[1]) / 2
        last, deviance = deviance, -2 * weights @ logsumexp(values - quadratic, 0, masses[:, None])
        if converged := done > 1 and abs(last - deviance) < _TOLERANCE:
            break
        gradients = np.array([segments.sum(columns * own).T for own in scores])
        curvature = -np.einsum("k,knp,kq->npq", masses, gradients, nodes) @ np.linalg.inv(root)
        curvature = _eigenvalues_within(curvature, 0, np.inf)
        slope = np.tensordot(masses, gradients, 1) + _times(curvature, centre)
        new_mean, new_scatter = _normal_prior(curvature, slope, weights, scatter, diagonal)
        # The quadratics hold only near their nodes, and separated entities have none at all.
        reach = 1 + np.trace(scatter)
        mean += _shortened(new_mean - mean, np.sqrt(reach))
        scatter = _eigenvalues_within(
            scatter + _shortened(new_scatter - scatter, 3 * reach), _LEAST_VARIANCE, widest
        )
    return RowModel(
        deviance,
        start.mean + unit * mean,
        unit * np.sqrt(np.diag(scatter)),
        start.common,
        converged,
    )


def _normal_prior(
    curvature: Floats, slope: Floats, weights: Floats, scatter: Floats, diagonal: bool
) -> tuple[Floats, Floats]:
    """Fisher scoring for m and W, given quadratic log-likelihoods."""
    p = len(scatter)
    free = np.flatnonzero(np.eye(p) if diagonal else np.ones((p, p)))
    for _ in range(_SCORING_STEPS):
        inverse = np.linalg.inv(np.eye(p) + curvature @ scatter)
        precision, pull = inverse @ curvature, _times(inverse, slope)
        total = np.tensordot(weights, precision, 1)
        mean = np.linalg.lstsq(total, weights @ pull, rcond=None)[0]
        pull -= precision @ mean
        excess = ((pull.T * weights) @ pull - total).ravel()
        information = np.einsum("n,npr,nqs->pqrs", weights, precision, precision).reshape(p * p, -1)
        step = np.zeros(p * p)
        step[free] = np.linalg.lstsq(information[np.ix_(free, free)], excess[free], rcond=None)[0]
        step = _shortened(step.reshape(p, p), 3 * (1 + np.trace(scatter)))
        scatter = _eigenvalues_within(scatter + step, _LEAST_VARIANCE, np.inf)
    return mean, scatter


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _shortened(step: Floats, length: float) -> Floats:
    return step * (length / max(float(np.linalg.norm(step)), length))


def _eigenvalues_within(matrices: Floats, low: float, high: float) -> Floats:
    """The nearest symmetric matrices with such eigenvalues."""
    values, vectors = np.linalg.eigh((matrices + matrices.swapaxes(-1, -2)) / 2)
    return (vectors * values.clip(low, high)[..., None, :]) @ vectors.swapaxes(-1, -2)
