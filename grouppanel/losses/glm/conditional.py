"""Chamberlain's conditional logit, in which the entity effects cancel.

Given its number of ones k, an entity's outcomes have the probability P(y) / P(S = k), whatever its
intercept. Both are taken at the intercept at which k is the expected number, so P(S = k) is never
small. It is the k-th Fourier coefficient of prod_t (1 - p_t + p_t e^(iw)), and about sqrt(T)
frequencies give it to rounding error.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaln, logit

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.base import Loss, Refit, Sandwich
from grouppanel.losses.glm import solver
from grouppanel.losses.glm.family import Family
from grouppanel.losses.glm.logit import Logit

_ROUGH_STEPS = 8  # it affects only the speed
_DECREMENT = 1e-14  # a tolerance: the squared distance to the optimum, in standard errors


def objection(family: Family, panel: Panel) -> str:
    """Why the conditional likelihood does not serve this model; empty if it does."""
    if not family.has_conditional_likelihood:
        return "this family has no conditional likelihood"
    if len(panel.individual) != 1 or (panel.individual != 1).any():
        return "it needs intercept='individual', and no other individual term"
    if panel.without_row_weights() is not panel:
        return "its weights must be constant within each entity"
    return ""


class ConditionalLikelihood:
    """For a panel whose outcome varies in every entity."""

    def __init__(self, family: Family, panel: Panel) -> None:
        self.family, self.y, self.segments = family, panel.y, panel.segments
        self.ones, self.unit = panel.segments.sum(panel.y), np.ones(panel.n_rows)
        self.basis = EntityBasis.of(panel.individual, panel.segments, self.unit)

    def centred(self, shared: Floats) -> Floats:
        """The linear predictor with the intercepts that fit best."""
        return solver.profile(self.family, self.basis, self.y, self.unit, shared)

    def value_and_scores(self, shared: Floats) -> tuple[Floats, Floats]:
        """(N,), (n,): the log-likelihoods, and y_t - E(y_t | k)."""
        linear, segments = self._roughly_centred(shared), self.segments
        probability, expected = np.zeros(segments.n_entities), np.zeros(len(linear))
        for term, tilted in self._fourier_terms(linear):
            probability += term.real
            expected += (segments.expand(term) * tilted).real
        value = -segments.sum(self.family.deviance(self.y, linear)) / 2 - np.log(probability)
        return value, self.y - expected / segments.expand(probability)

    def information(self, shared: Floats, columns: SharedColumns, weights: Floats) -> Floats:
        """(K, K): sum_i w_i Var(X_i'y_i | k), for (N,) ``weights``."""
        segments, terms = self.segments, list(self._fourier_terms(self.centred(shared)))
        probability = sum(term.real for term, _ in terms)
        mean, diagonal = np.zeros((len(weights), columns.size)), np.zeros(len(shared))
        second = np.zeros((columns.size, columns.size))
        for term, tilted in terms:
            share = term / probability
            sums = columns.entity_sums(tilted.real) + 1j * columns.entity_sums(tilted.imag)
            mean += (share[:, None] * sums).real
            second += ((sums.T * (weights * share)) @ sums).real
            diagonal += (segments.expand(weights * share) * tilted * (1 - tilted)).real
        return columns.gram(diagonal) + second - (mean.T * weights) @ mean

    def _roughly_centred(self, shared: Floats) -> Floats:
        """Any intercepts give the same likelihood, and these few steps keep it accurate."""
        segments = self.segments
        start = logit((self.ones / segments.sizes).clip(1e-3, 1 - 1e-3))
        linear = shared + segments.expand(start - segments.mean(shared))
        for _ in range(_ROUGH_STEPS):
            p = self.family.mean(linear)
            excess = segments.sum(p) - self.ones
            if np.abs(excess).max() < 0.25:
                return linear
            linear -= segments.expand((excess / segments.sum(p * (1 - p)).clip(1e-9)).clip(-2, 2))
        return self.centred(shared)

    def _fourier_terms(self, linear: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each frequency: its part of P(S = k), and p e^(iw) / (1 - p + p e^(iw))."""
        p, segments = self.family.mean(linear), self.segments
        # By Bernstein's inequality, counts this far from k have a probability below 1e-15.
        far = 12 + np.sqrt(128 + 68 * segments.sum(p * (1 - p)).max())
        size = int(min(far, segments.sizes.max() + 1)) | 1  # odd, so that no factor is zero
        for j in range(size // 2 + 1):  # the other frequencies are the conjugates of these
            angle = 2 * np.pi * j / size
            success = p * np.exp(1j * angle)
            factors = 1 - p + success
            product = np.multiply.reduceat(factors, segments.starts)
            yield (
                product * np.exp(-1j * angle * self.ones) * (2 if j else 1) / size,
                success / factors,
            )


@dataclass
class ConditionalLogit:
    """The estimator. ``objective`` is minus twice the conditional log-likelihood."""

    loss: Loss

    note = (
        "Chamberlain's conditional logit: the coefficients are free of the bias that entity "
        "effects cause, if no regressor is a lagged outcome. The log-likelihoods are conditional "
        "too. Entity effects are fitted afterwards, for predictions."
    )

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """Newton's method from the ordinary logit, whose slopes are a little too large."""
        plain, likelihood = self.loss.refit(panel, layout), ConditionalLikelihood(Logit(), panel)
        if plain.penalised is not None:
            raise IdentificationError(
                "Some group's outcomes are predicted perfectly, so the conditional logit has no "
                "finite solution. Use fewer groups, or conditional=False for Firth's penalty."
            )
        design, weights = _explicit(panel, plain), panel.segments.mean(panel.weights)
        shared, converged = plain.linear, False
        value, scores = likelihood.value_and_scores(shared)
        for _ in range(solver.MAX_ITERATIONS):
            gradient = design.shared.transposed_times(panel.weights * scores)
            step = (
                _inverse(likelihood.information(shared, design.shared, weights), design.null)
                @ gradient
            )
            converged = step @ gradient < _DECREMENT
            for _ in range(40):  # halvings, to about 1e-12 of the step
                trial = shared + design.shared.times(step)
                new_value, scores = likelihood.value_and_scores(trial)
                if weights @ new_value >= (weights @ value) * (1 + 1e-12):
                    break
                step /= 2
            shared, value = trial, new_value
            if converged:
                break
        linear = likelihood.centred(shared)
        fitted = linear - panel.fixed_part, panel.weights * scores, float(-2 * weights @ value)
        refit = Refit.from_linear(plain.design, layout, *fitted, converged=bool(converged))
        return replace(refit, linear=linear)

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        design, likelihood = _explicit(panel, refit), ConditionalLikelihood(Logit(), panel)
        information = likelihood.information(
            refit.linear, design.shared, panel.segments.mean(panel.weights)
        )
        transform = design.transform[: len(refit.params)]
        bread = _inverse(information, design.null) @ transform.T
        curvature = panel.weights * Logit().score_and_information(panel.y, refit.linear)[1]
        return Sandwich(design.factor(curvature).net, refit.scores, bread, transform @ bread)

    def baseline(self, panel: Panel, *, within: bool) -> float:
        """Without regressors or an offset, every arrangement of the ones is equally likely."""
        segments = panel.segments
        if panel.offset is not None:
            value, _ = ConditionalLikelihood(Logit(), panel).value_and_scores(panel.offset)
            return float(-2 * segments.mean(panel.weights) @ value)
        rows, ones = segments.sizes, segments.sum(panel.y)
        arrangements = gammaln(rows + 1) - gammaln(ones + 1) - gammaln(rows - ones + 1)
        return float(2 * segments.mean(panel.weights) @ arrangements)


def _explicit(panel: Panel, refit: Refit) -> Design:
    """The conditional information is no weighted Gram matrix, so effects cannot be eliminated."""
    if panel.effects is None:
        return refit.design
    return Design.explicit(panel, refit.layout, "conditional=True")


def _inverse(information: Floats, null: Floats) -> Floats:
    undetermined = null @ null.T
    return np.linalg.inv(information + undetermined) - undetermined
