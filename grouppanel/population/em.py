"""The EM algorithm for a mixture of t distributions, for many draws at once.

Each structure says what the components are: ``of_estimates`` for entity estimates, and
``time_effects.components`` for residual series.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints

# Limits on work. The tolerance is in deviance, beside a penalty of several units for each group.
MAX_ITERATIONS, TOLERANCE = 2000, 0.01
# EM slows down as it goes, so a fit that this many steps at its present pace would not take below
# its ceiling is given up.
_HORIZON, _MIN_ITERATIONS = 30, 4


@dataclass(frozen=True)
class Mixture:
    """A fit to each of B draws.

    Attributes
    ----------
    deviance : (B,)
        Minus twice the log-likelihood, up to a constant that is the same for all rival models.
    membership : (B, G, N)
    state
        The components' parameters.
    """

    deviance: Floats
    membership: Floats
    converged: Bools
    state: dict[str, Floats]


class Components(ABC):
    """The C components of a mixture. Every array in ``state`` has the draws on its first axis."""

    state: dict[str, Floats]

    @abstractmethod
    def log_densities(self) -> tuple[Floats, Floats]:
        """(B, C, N) and (B,): each entity's in each component, and what all have in common."""

    @abstractmethod
    def update(self, posterior: Floats) -> None:
        """Raise the expected log density under the (B, C, N) ``posterior``."""

    def log_shares(self, membership: Floats) -> Floats:
        """(B, C, 1 or N): the log prior of each component, from the groups' mean membership."""
        return np.log(membership.mean(axis=2, keepdims=True).clip(1e-300))

    def membership(self, posterior: Floats) -> Floats:
        """(B, G, N): the probabilities of the groups, from those of the components."""
        return posterior

    def keep(self, draws: Ints) -> None:
        """Go on with some of the draws."""
        self.state = {name: values[draws] for name, values in self.state.items()}


def bayes_rule(logs: Floats) -> tuple[Floats, Floats]:
    """From (..., C, N) log joint densities: the posterior, and each entity's log density."""
    peak = logs.max(axis=-2, keepdims=True)
    posterior = np.exp(logs - peak)
    total = posterior.sum(axis=-2, keepdims=True)
    return posterior / total, (peak + np.log(total))[..., 0, :]


def fit_mixture(
    components: Components,
    membership: Floats,
    tolerance: float = TOLERANCE,
    ceiling: Floats | None = None,
) -> Mixture:
    """EM from a (B, G, N) ``membership``. A deviance far above the (B,) ``ceiling`` stays rough."""
    n_draws = len(membership)
    ceiling = np.full(n_draws, np.inf) if ceiling is None else ceiling
    state = {name: values.copy() for name, values in components.state.items()}
    result = Mixture(np.full(n_draws, np.inf), membership.copy(), np.zeros(n_draws, bool), state)
    active = np.arange(n_draws)
    for iteration in range(MAX_ITERATIONS):
        logs, shared = components.log_densities()
        posterior, density = bayes_rule(components.log_shares(membership) + logs)
        membership, deviance = components.membership(posterior), -2 * (density.sum(axis=1) + shared)
        gain = result.deviance[active] - deviance
        done = gain < tolerance
        if iteration >= _MIN_ITERATIONS:
            done |= _HORIZON * gain < deviance - ceiling[active]
        result.deviance[active], result.converged[active] = deviance, done
        ended = done | (iteration == MAX_ITERATIONS - 1)
        if ended.any():
            result.membership[active[ended]] = membership[ended]
            for name, values in components.state.items():
                state[name][active[ended]] = values[ended]
        if ended.all():
            break
        components.update(posterior)
        if ended.any():
            going = np.flatnonzero(~ended)
            active, membership = active[going], membership[going]
            components.keep(going)
    return result
