"""Fits the models of the entity estimates, and gives each its BIC (Schwarz 1978).

    BIC = -2 log L + (G (p + 1/2) + w) log N

L integrates the labels out. There are G groups, p grouped terms and w parameters of scatter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.algebra.basis import matrix_power
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.losses.base import Loss
from grouppanel.population import em
from grouppanel.population.em import Mixture, bayes_rule, fit_mixture
from grouppanel.population.of_estimates import Population, RandomCoefficients
from grouppanel.population.posterior import Posterior
from grouppanel.population.selection import KINDS

SCATTERS = ("none", "diagonal", "full")


@dataclass(frozen=True)
class Candidate:
    """For each of B draws: the ``bic`` of each of ``KINDS``, and the ``scale`` of exact groups."""

    bic: dict[str, Floats]
    scale: Floats
    converged: bool


def penalty(population: Population, counts: Counts, scatter: str) -> float:
    """log N for each coefficient and parameter of W, and the cost of the shares."""
    p = population.estimates.n_terms
    share = tuning.ONE_PARTITION_SHARE_PENALTY if len(counts) == 1 else tuning.SHARE_PENALTY
    size = np.dot(counts, [len(terms) + share for terms in population.blocks])
    if scatter != "none":
        size += p * (p + 1) / 2 if scatter == "full" else p
        size += tuning.LOOSE_GROUPS_PENALTY * (max(counts) > 1)
    return float(size * np.log(population.estimates.n_entities))


def candidates(
    population: Population,
    draws: Floats,
    partitions: Sequence[tuple[Counts, Ints, Bools]],
    best: Floats | None = None,
) -> list[Candidate]:
    """For partitions in ascending order, each as its counts, (B, blocks, N) labels and existence.

    Only what can beat the ``best`` BIC so far is fitted to the end. Scatter is tried until it is no
    longer needed, since more groups will not need it either.
    """
    n_draws = len(draws)
    lowest = np.full(n_draws, np.inf) if best is None else best.copy()

    def fit(c: int, scatter: str, wanted: Bools) -> tuple[Floats, Mixture | None]:
        counts, labels, found = partitions[c]
        bic, rows = np.full(n_draws, np.inf), np.flatnonzero(wanted & found)
        if not len(rows):
            return bic, None
        cost = penalty(population, counts, scatter)
        model = RandomCoefficients(population, draws[rows], counts, labels[rows], scatter)
        result = fit_mixture(model, model.start, _tolerance(population), lowest[rows] - cost)
        bic[rows] = result.deviance + cost
        np.minimum(lowest, bic, out=lowest)
        return bic, result

    wanted = np.full(n_draws, population.estimates.has_variance)
    first = fit(0, "diagonal", wanted)  # it often wins, and then spares the others their work
    exact = [fit(c, "none", np.ones(n_draws, dtype=bool)) for c in range(len(partitions))]
    outcome = []
    for c, ((counts, _, found), (own, plain)) in enumerate(zip(partitions, exact, strict=True)):
        fits = [fit(c, "diagonal", wanted) if c else first]
        needed = fits[0][0] - tuning.LOOSE_GROUPS_PENALTY * np.log(draws.shape[1]) < own
        if population.estimates.n_terms > 1:
            fits.append(fit(c, "full", needed))
        wanted = needed | (wanted & ~found)
        bic = {kind: np.full(n_draws, np.inf) for kind in KINDS} | {"exact": own}
        for values, result in fits:
            if result is not None:
                joined = np.zeros(n_draws, dtype=bool)
                joined[np.isfinite(values)] = _without_gaps(result, counts)
                for kind, rows in (("loose", ~joined), ("continuum", joined)):
                    bic[kind][rows] = np.minimum(bic[kind], values)[rows]
        scale = np.full(n_draws, np.nan)
        scale[found] = np.nan if plain is None else plain.state["scale"]
        results = [result for result in (plain, *(r for _, r in fits)) if result is not None]
        outcome.append(Candidate(bic, scale, all(result.converged.all() for result in results)))
    return outcome


@dataclass(frozen=True)
class FittedModel(Posterior):
    """One model at its optimum for the observed estimates.

    Attributes
    ----------
    posterior : (C, members)
    start
        The groups of all entities, from which it started.
    """

    model: RandomCoefficients
    posterior: Floats
    start: Layout
    bic: float
    converged: bool

    @property
    def membership(self) -> Floats:
        probabilities = self.start.indicators()
        probabilities[self.model.population.members] = self.model.membership(self.posterior[None])[
            0
        ].T
        return probabilities

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """In component c they are m_c + W (V_i + W)^-1 (b_i - m_c) and W - W (V_i + W)^-1 W."""
        model, n_entities = self.model, self.start.labels.shape[1]
        scatter, estimates = model.state["scatter"][0], model.population.estimates
        means = model.centres[0] + np.tensordot(scatter, model.standardised[0], 1)
        own = np.einsum("pcn,cn->pn", means, self.posterior)
        means = means - own[:, None]
        own_cov = np.einsum("pcn,qcn->npq", means * self.posterior, means)
        own_cov += scatter - scatter @ model.precision[0].transpose(2, 0, 1) @ scatter
        mean = np.tile(own.mean(axis=1), (n_entities, 1))
        cov = np.tile(own_cov.mean(axis=0) + np.cov(own, bias=True), (n_entities, 1, 1))
        mean[model.population.members], cov[model.population.members] = own.T, own_cov
        return estimates.in_user_units(mean), estimates.basis @ cov @ estimates.basis.T

    @property
    def pooled(self) -> Floats:
        return self.model.population.estimates.origin

    def again(self, loss: Loss, panel: Panel, estimates: Estimates, entities: Ints) -> Posterior:
        population = Population.of(estimates, self.model.population.blocks)
        start = replace(self.start, labels=self.start.labels[:, entities])
        return fitted_model(population, start, [self.model.scatter], known=self.model.known)


def fitted_model(
    population: Population,
    start: Layout,
    scatters: Sequence[str] = SCATTERS,
    *,
    known: bool = False,
) -> FittedModel:
    """The best by BIC with as many groups as ``start`` has, and numbered as they are.

    If those are ``known``, only the centres and the scatter are fitted.
    """
    estimates, labels, best = population.estimates, start.labels[None, :, population.members], None
    for scatter in scatters if estimates.has_variance else ("none",):
        if scatter == "full" and best and (estimates.n_terms == 1 or best.model.scatter == "none"):
            break
        model = RandomCoefficients(
            population, estimates.params[None], start.counts, labels, scatter, known
        )
        cost = penalty(population, start.counts, scatter)
        ceiling = None if best is None else np.array([best.bic - cost])
        result = fit_mixture(model, model.start, _tolerance(population) / 3, ceiling)
        posterior, _ = bayes_rule(model.log_shares(result.membership) + model.log_densities()[0])
        bic = float(result.deviance[0] + cost)
        if best is None or bic < best.bic:
            best = FittedModel(model, posterior[0], start, bic, bool(result.converged[0]))
    assert best is not None
    return best


def bic_with_light_tails(population: Population, scatter: str) -> float:
    """That of one group, whose tails may be as light as a continuum's."""
    counts, estimates = (1,) * len(population.blocks), population.estimates
    labels = np.zeros((1, len(counts), estimates.n_entities), dtype=np.intp)
    model = RandomCoefficients(population, estimates.params[None], counts, labels, scatter)
    model.tails = tuning.LIGHT_TAILS
    deviance = fit_mixture(model, model.start, _tolerance(population) / 3).deviance[0]
    return float(deviance + penalty(population, counts, scatter))


def _tolerance(population: Population) -> float:
    """Extra groups creep towards their optimum, gaining in proportion to the entities."""
    return 3 * em.TOLERANCE * max(1, population.estimates.n_entities / 1000)


def _without_gaps(result: Mixture, counts: Counts) -> Bools:
    """(B,): whether steps shorter than ``tuning.GAP`` lead from any centre to any other."""
    scatter = result.state["scatter"]
    n_draws, p, _ = scatter.shape
    if len(counts) > 1 or counts[0] == 1:
        return np.full(n_draws, max(counts) == 1)
    centres = result.state["coefficients"][:, : counts[0] * p].reshape(n_draws, -1, p)
    centres = centres @ matrix_power(scatter + 1e-100 * np.eye(p), -0.5)
    near = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3) < tuning.GAP
    return np.asarray(np.linalg.matrix_power(near, counts[0]).all(axis=(1, 2)))
