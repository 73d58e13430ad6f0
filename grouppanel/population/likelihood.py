"""Maximises a mixture's likelihood, and says how each entity moves its optimum."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.population.covariates import most_telling
from grouppanel.population.em import bayes_rule
from grouppanel.population.slots import Types

# Parameters are scaled so that the information would be about one if the labels were known.
MAX_ITERATIONS, _GRADIENT, _STEP = 500, 1e-4, 1e-4  # limits on work, and the step of a difference
_LEAST_INFORMATION = 1e-4  # a flatter direction gets errors a hundred times those of known groups
_SHARE_PRIOR = 1 / 5**2  # precision of a prior on the log shares that only keeps them finite


class ComponentLikelihood(Protocol):
    """Each entity's likelihood in each component, as a function of J parameters.

    Attributes
    ----------
    start, information : (J,)
        Values near the optimum, and roughly the information on each if the labels were known.
    prior : (J, J)
        The precision of a normal prior around zero.
    """

    start: Floats
    information: Floats
    prior: Floats

    def evaluate(self, params: Floats) -> tuple[Floats, Floats]:
        """(C, N), (C, N, J): the log-likelihoods and their derivatives."""


@dataclass(frozen=True)
class MixtureEstimate:
    """The optimum. The likelihood's J parameters come first, and the log shares follow.

    Attributes
    ----------
    posterior : (C, N)
    log_posterior_slopes : (C, N, parameters)
    influence : (N + parameters, parameters)
        H^-1 s_i for each entity's score s_i, and then for the prior's: the sandwich is its square.
    inverse_hessian
        H^-1.
    deviance
        Minus twice the log-likelihood.
    n_covariates
        How many covariates of the entities the shares depend on.
    """

    params: Floats
    posterior: Floats
    log_posterior_slopes: Floats
    influence: Floats
    inverse_hessian: Floats
    deviance: float
    n_covariates: int
    converged: bool


def maximise(
    likelihood: ComponentLikelihood,
    types: Types,
    shares: Floats,
    weights: Floats,
    covariates: Floats | None = None,
) -> MixtureEstimate:
    """sum_i w_i log sum_c share_ic L_ic, from the groups' ``shares``.

    The log shares are linear in those of the (N, k) ``covariates`` that score tests ask for.
    """
    logs = np.log(shares.clip(0.01))
    centred = logs - (np.bincount(types.block, logs) / types.counts)[types.block]
    params = np.concatenate([likelihood.start, centred])
    used = np.ones((len(weights), 1))
    while True:
        objective = _Objective(likelihood, types, weights, used, shares.clip(0.01))
        params, converged = objective.optimum(params)
        if covariates is None or used.shape[1] > tuning.MOST_COVARIATES:
            break
        scores = weights[:, None] * objective.evaluate(params)[3]
        residuals = scores[:, len(likelihood.start) :][:, : len(shares)]
        best = most_telling(covariates, residuals, scores, len(shares) - len(types.counts))
        if best is None:
            break
        used, params = (
            np.column_stack([used, covariates[:, best]]),
            np.pad(params, (0, len(shares))),
        )
    return objective.estimate(params, converged)


class _Objective:
    """The log shares have a coefficient for each of the (N, k) ``covariates`` and each group."""

    def __init__(
        self,
        likelihood: ComponentLikelihood,
        types: Types,
        weights: Floats,
        covariates: Floats,
        shares: Floats,
    ) -> None:
        self.likelihood, self.types, self.weights, self.covariates = (
            likelihood,
            types,
            weights,
            covariates,
        )
        by_share = np.tile(weights.sum() * shares, covariates.shape[1])
        self.prior = block_diag(likelihood.prior, _SHARE_PRIOR * np.eye(len(by_share)))
        self.unit = (np.append(likelihood.information, by_share) + np.diag(self.prior)) ** -0.5

    def evaluate(self, params: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, the posterior, and the derivatives by component and by entity."""
        types, covariates, size = self.types, self.covariates, len(self.likelihood.start)
        logs, slopes = self.likelihood.evaluate(params[:size])
        odds = np.exp((covariates @ params[size:].reshape(covariates.shape[1], -1)).clip(-300, 300))
        share = odds / (odds @ (types.block[:, None] == types.block))
        posterior, density = bayes_rule(logs + (types.holds * np.log(share)).sum(axis=2))
        by_share = (types.holds - share)[:, :, None] * covariates[:, :, None]
        slopes = np.concatenate([slopes, by_share.reshape(*logs.shape, -1)], axis=2)
        return (
            float(self.weights @ density),
            posterior,
            slopes,
            np.einsum("cn,cnj->nj", posterior, slopes),
        )

    def optimum(self, start: Floats) -> tuple[Floats, bool]:
        options = {"gtol": _GRADIENT, "maxiter": MAX_ITERATIONS}
        best = minimize(self._loss, start / self.unit, jac=True, method="BFGS", options=options)
        # Rounding may stop it a little early.
        return self.unit * best.x, bool(np.abs(best.jac).max() < 100 * _GRADIENT)

    def estimate(self, params: Floats, converged: bool) -> MixtureEstimate:
        at = params / self.unit
        gradient = self._loss(at)[1]
        hessian = np.array(
            [self._loss(at + step)[1] - gradient for step in _STEP * np.eye(len(at))]
        )
        values, vectors = np.linalg.eigh((hessian + hessian.T) / (2 * _STEP))
        root = self.unit[:, None] * vectors / np.sqrt(values.clip(_LEAST_INFORMATION))
        inverse = root @ root.T
        value, posterior, slopes, scores = self.evaluate(params)
        values, vectors = np.linalg.eigh(self.prior)
        influence = np.vstack(
            [self.weights[:, None] * scores, (vectors * np.sqrt(values.clip(0))).T]
        )
        n_covariates = self.covariates.shape[1] - 1
        return MixtureEstimate(
            params,
            posterior,
            slopes - scores,
            influence @ inverse,
            inverse,
            -2 * value,
            n_covariates,
            converged,
        )

    def _loss(self, scaled: Floats) -> tuple[float, Floats]:
        params = self.unit * scaled
        value, _, _, scores = self.evaluate(params)
        pull = self.prior @ params
        return params @ pull / 2 - value, self.unit * (pull - self.weights @ scores)
