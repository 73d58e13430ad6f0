"""The models of the population, on the likelihood of a GLM's rows.

In a short panel a GLM's entity estimates are damped, and the large ones get large variances. A
model of those estimates then misses differences, and understates their mean and spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from grouppanel import tuning
from grouppanel._typing import Counts, Floats, Ints
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.losses.base import EntityLikelihood, Loss
from grouppanel.population.candidates import penalty
from grouppanel.population.components import OfRows
from grouppanel.population.em import bayes_rule
from grouppanel.population.likelihood import maximise
from grouppanel.population.of_estimates import Population
from grouppanel.population.posterior import Posterior

_MOST_ROWS, _MOST_TERMS, _NODES = 200_000, 6, 30  # limits on work
_ROUNDS, _SCORING_STEPS, _TOLERANCE = 30, 5, 0.05
_WIDEST = 10.0  # the largest sd that a coefficient's scatter may give the linear predictor
_LEAST_VARIANCE = 1e-6  # of a typical estimate's: keeps the nodes apart


@dataclass(frozen=True)
class RowModel(Posterior):
    """The entities' coefficients are one of some ``centres``, or normal around a single one.

    Attributes
    ----------
    centres : (G, p)
    chances : (N, G)
    common : (n,)
        What the common terms and effects add to each row.
    normal
        For a continuum, the ``moments``.
    """

    deviance: float
    centres: Floats
    chances: Floats
    common: Floats
    converged: bool
    normal: tuple[Floats, Floats] | None = None

    @property
    def membership(self) -> Floats:
        return self.chances

    @property
    def moments(self) -> tuple[Floats, Floats]:
        if self.normal is not None:
            return self.normal
        mean = self.chances @ self.centres
        gaps = self.centres - mean[:, None]
        return mean, np.einsum("ng,ngp,ngq->npq", self.chances, gaps, gaps)

    def again(self, loss: Loss, panel: Panel, estimates: Estimates, entities: Ints) -> Posterior:
        """The common terms must be in the panel's offset. Groups keep their centres and shares."""
        likelihood, start = _likelihood(loss, panel), replace(self, common=0 * panel.y)
        if self.normal is not None:
            return normal_continuum(loss, panel, start, diagonal=True)
        logs = np.array([likelihood(index)[0] for index in self.centres @ _net_columns(panel)])
        shares = self.chances.mean(axis=0).clip(1e-300)
        return replace(start, chances=bayes_rule(logs + np.log(shares)[:, None])[0].T)


def damped(loss: Loss, panel: Panel) -> bool:
    """Whether the entity estimates are too damped to carry the verdict."""
    short = np.median(panel.segments.sizes) <= tuning.DAMPED_ROWS
    return bool(short) and loss.damps_estimates(panel)


def objection(panel: Panel, estimates: Estimates) -> str:
    """Why the rows cannot carry it either; empty if they can."""
    if estimates.autocorrelation > tuning.INDEPENDENT_ROWS:
        return "the outcomes are serially correlated"  # which would pass for differences
    too_large = panel.n_rows > _MOST_ROWS or len(panel.grouped) > _MOST_TERMS
    return "the model is large" if too_large else ""


def rows_decide(loss: Loss, panel: Panel, estimates: Estimates) -> bool:
    """Whether the population is modelled on the rows, and not on the entities' estimates."""
    return damped(loss, panel) and not objection(panel, estimates)


def candidates(
    loss: Loss, panel: Panel, population: Population, starts: Sequence[Layout]
) -> dict[tuple[Counts, str], tuple[float, RowModel]]:
    """BIC and fit: from ``starts`` with more groups while those fit better, and a continuum."""
    found: dict[tuple[Counts, str], tuple[float, RowModel]] = {}

    def improves(model: RowModel, scatter: str) -> bool:
        counts, kind = (len(model.centres),), "exact" if scatter == "none" else "continuum"
        bic = model.deviance + penalty(population, counts, scatter)
        if counts > (1,) and model.chances.sum(axis=0).min() < tuning.SMALLEST_GROUP:
            return False
        best = all(bic < value for value, _ in found.values())
        if bic < found.get((counts, kind), (np.inf,))[0]:
            found[counts, kind] = bic, model
        return best

    for start in starts:
        if not improves(model := exact_groups(loss, panel, start), "none"):
            break
        best = model
    pooled = replace(found[(1,), "exact"][1], common=best.common)
    spread = improves(normal_continuum(loss, panel, pooled, diagonal=True), "diagonal")
    if len(panel.grouped) > 1 and (spread or len(best.centres) > 1):
        improves(normal_continuum(loss, panel, pooled, diagonal=False), "full")
    return found


def exact_groups(loss: Loss, panel: Panel, start: Layout) -> RowModel:
    """The mixture of as many groups as ``start`` has."""
    rows = OfRows(panel, loss.refit(panel, start), _likelihood(loss, panel))
    mixture = maximise(rows, rows.types, start.indicators().mean(axis=0), rows.weights)
    centres = rows.coefficients(mixture.params)[start.positions(0)]
    common = rows.common_part(mixture.params)
    return RowModel(mixture.deviance, centres, mixture.posterior.T, common, mixture.converged)


def _likelihood(loss: Loss, panel: Panel) -> EntityLikelihood:
    likelihood = loss.entity_likelihood(panel)
    assert likelihood is not None
    return likelihood


def _net_columns(panel: Panel) -> Floats:
    """The grouped ones, without the part that the individual terms absorb."""
    return individual_basis(panel).residuals(panel.grouped, panel.weights)


def normal_continuum(loss: Loss, panel: Panel, start: RowModel, *, diagonal: bool) -> RowModel:
    """b_i ~ N(m, W), beside the common coefficients of ``start``.

    Each entity's log-likelihood is replaced by the quadratic h'b - b'Ab / 2 that fits its scores
    at Gauss-Hermite nodes on its posterior. The same nodes then integrate what that leaves out.
    """
    segments, (p, n_entities) = panel.segments, (len(panel.grouped), panel.n_entities)
    weights = segments.mean(panel.weights) / segments.mean(panel.weights).mean()
    likelihood, columns, origin = _likelihood(loss, panel), _net_columns(panel), start.pooled
    offset = origin @ columns + start.common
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
    moments = origin + unit * centre, cov * np.outer(unit, unit)
    centres, chances = (origin + unit * mean)[None], np.ones((n_entities, 1))
    return RowModel(deviance, centres, chances, start.common, converged, moments)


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
