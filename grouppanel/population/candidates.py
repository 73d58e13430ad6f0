"""Chooses among the ``random_coefficients`` models by BIC: how many groups, and how tight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import matrix_power
from grouppanel.grouping.settings import Counts
from grouppanel.population import em as mixture
from grouppanel.population.em import Mixture, bayes_rule, fit_mixture
from grouppanel.population.of_estimates import LIGHT_TAILS, Population, RandomCoefficients

# In units of log N, beyond one for each parameter of W. Without it, pairs of close groups too often
# pass for one loose group; set by simulation (docs/methods/heterogeneity.md).
_LOOSE_GROUPS_PENALTY = 3.0
# Loose groups closer than this, in standard deviations of their scatter, have no clear gap between
# them: two equal ones have a density of at least 0.27 of the peaks' there. Our choice.
_GAP = 4.0
KINDS = ("exact", "loose", "continuum")
SCATTERS = ("none", "diagonal", "full")


@dataclass(frozen=True)
class Candidate:
    """The best models with some numbers of groups, for each of B draws.

    Attributes
    ----------
    bic
        (B,) for each of ``KINDS``: without scatter; with it; and with so much that the groups run
        into each other, or are one. Infinite where there is no such fit.
    scale : (B,)
        That of the model without scatter.
    """

    bic: dict[str, Floats]
    scale: Floats
    converged: bool


def penalty(population: Population, counts: Counts, scatter: str) -> float:
    """log N for each coefficient and parameter of W, and the cost of the shares."""
    p = population.estimates.n_terms
    share = mixture.ONE_PARTITION_SHARE_PENALTY if len(counts) == 1 else mixture.SHARE_PENALTY
    size = np.dot(counts, [len(terms) + share for terms in population.blocks])
    if scatter != "none":
        size += p * (p + 1) / 2 if scatter == "full" else p
        size += _LOOSE_GROUPS_PENALTY * (max(counts) > 1)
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
        needed = fits[0][0] - _LOOSE_GROUPS_PENALTY * np.log(draws.shape[1]) < own
        if population.estimates.n_terms > 1:
            fits.append(fit(c, "full", needed))
        wanted = needed | (wanted & ~found)
        bic = {
            "exact": own,
            "loose": np.full(n_draws, np.inf),
            "continuum": np.full(n_draws, np.inf),
        }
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
class FittedModel:
    """One model at its optimum for the observed estimates, with the (C, N) ``posterior``."""

    model: RandomCoefficients
    posterior: Floats
    bic: float
    converged: bool

    @property
    def membership(self) -> Floats:
        """(groups, N)."""
        return self.model.membership(self.posterior[None])[0]

    def posterior_moments(self) -> tuple[Floats, Floats]:
        """(N, p), (N, p, p): the mean and covariance of each entity's true coefficients.

        In component c they are m_c + W (V_i + W)^-1 (b_i - m_c) and W - W (V_i + W)^-1 W.
        """
        model = self.model
        scatter = model.state["scatter"][0]
        means = model.centres[0] + np.tensordot(scatter, model.standardised[0], 1)
        mean = np.einsum("pcn,cn->pn", means, self.posterior)
        means = means - mean[:, None]
        between = np.einsum("pcn,qcn->npq", means * self.posterior, means)
        return mean.T, between + scatter - scatter @ model.precision[0].transpose(2, 0, 1) @ scatter


def fitted_model(
    population: Population,
    counts: Counts,
    labels: Ints,
    scatters: Sequence[str] = SCATTERS,
    *,
    known: bool = False,
) -> FittedModel:
    """The best by BIC with these numbers of groups, from the (blocks, N) ``labels``.

    If the labels are ``known``, only the centres and the scatter are fitted.
    """
    estimates, best = population.estimates, None
    for scatter in scatters if estimates.has_variance else ("none",):
        if scatter == "full" and best and (estimates.n_terms == 1 or best.model.scatter == "none"):
            break
        model = RandomCoefficients(
            population, estimates.params[None], counts, labels[None], scatter, known
        )
        cost = penalty(population, counts, scatter)
        ceiling = None if best is None else np.array([best.bic - cost])
        result = fit_mixture(model, model.start, _tolerance(population) / 3, ceiling)
        posterior, _ = bayes_rule(model.log_shares(result.membership) + model.log_densities()[0])
        bic = float(result.deviance[0] + cost)
        if best is None or bic < best.bic:
            best = FittedModel(model, posterior[0], bic, bool(result.converged[0]))
    assert best is not None
    return best


def bic_with_light_tails(population: Population, scatter: str) -> float:
    """That of one group, whose tails may be as light as a continuum's."""
    counts, estimates = (1,) * len(population.blocks), population.estimates
    labels = np.zeros((1, len(counts), estimates.n_entities), dtype=np.intp)
    model = RandomCoefficients(population, estimates.params[None], counts, labels, scatter)
    model.tails = LIGHT_TAILS
    deviance = fit_mixture(model, model.start, _tolerance(population) / 3).deviance[0]
    return float(deviance + penalty(population, counts, scatter))


def _tolerance(population: Population) -> float:
    """Extra groups creep towards their optimum, gaining in proportion to the entities."""
    return 3 * mixture.TOLERANCE * max(1, population.estimates.n_entities / 1000)


def _without_gaps(result: Mixture, counts: Counts) -> Bools:
    """(B,): whether steps shorter than ``_GAP`` lead from any centre to any other."""
    scatter = result.state["scatter"]
    n_draws, p, _ = scatter.shape
    if len(counts) > 1 or counts[0] == 1:
        return np.full(n_draws, max(counts) == 1)
    centres = result.state["coefficients"][:, : counts[0] * p].reshape(n_draws, -1, p)
    centres = centres @ matrix_power(scatter + 1e-100 * np.eye(p), -0.5)
    near = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3) < _GAP
    return np.asarray(np.linalg.matrix_power(near, counts[0]).all(axis=(1, 2)))
