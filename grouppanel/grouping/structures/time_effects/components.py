"""A mixture for the entities' residual series: multivariate t with AR(1) correlation."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from grouppanel._typing import Floats, Ints
from grouppanel.grouping.metric import one_hot
from grouppanel.grouping.structures.time_effects.objective import TimeEffectsObjective
from grouppanel.population.em import Components, fit_mixture
from grouppanel.population.of_paths import Innovations, PathModel

_RHO_BOUNDS = (-0.9, 0.98)  # our choice: short of a unit root, where R is singular
# Our grid of degrees of freedom. In a short panel, extra groups would make up for wrong tails.
_TAILS = (3.0, 6.0, 15.0, 100.0)


class _FixedCentres(Components):
    """Densities in proportion to s^(-r_i/2) (1 + d_ig / (df s))^(-(df + r_i)/2), for one draw."""

    def __init__(
        self, distances: Floats, rank: Ints, df: float, scale: float, min_scale: float
    ) -> None:
        self.distances, self.rank, self.df, self.min_scale = distances[None], rank, df, min_scale
        self.state = {"scale": np.array([scale])}

    def log_densities(self) -> tuple[Floats, Floats]:
        scale = self.state["scale"]
        self._kernel = 1 + self.distances / (self.df * scale)
        logs = -(self.df + self.rank) / 2 * np.log(self._kernel)
        return logs, -self.rank.sum() / 2 * np.log(scale)

    def update(self, posterior: Floats) -> None:
        """Dividing by the mean weight too (parameter-expanded EM) saves most of the steps."""
        weights = posterior * (1 + self.rank / self.df) / self._kernel
        scale = (weights * self.distances).sum() / self.rank.sum() / weights.sum(axis=1).mean()
        self.state["scale"] = np.array([max(scale, self.min_scale)])


def mixture_of_residuals(objective: TimeEffectsObjective, labels: Ints) -> PathModel:
    """The mixture around the least-squares fit to ``labels``, in the objective's order.

    d_ig = e_ig' R^-1 e_ig, for entity i's residuals in group g, net of its own effects, and
    R_st = rho^|s - t|. rho and then the degrees of freedom maximise the likelihood.
    """
    panel, n_groups = replace(objective.panel, individual=objective.basis.q), int(labels.max()) + 1
    objective = objective.with_groups(n_groups)
    fit, members = objective.fit(labels[None]), one_hot(labels[None], n_groups)[0]
    resid = fit.coef[0] @ objective.rows - fit.effects[0][:, objective.time]
    rank = panel.segments.sizes - objective.basis.active.sum(axis=1)
    own_leverage = members * objective.leverage(fit)[0].clip(0, 1)
    residual_df = max(rank @ (1 - own_leverage.sum(axis=0)), 1)
    min_scale = max(objective.tolerance / panel.n_rows, 1e-200)

    def model_at(rho: float, df: float = _TAILS[1]) -> PathModel:
        innovations = Innovations(panel, rho)
        distances = panel.segments.sum(innovations.of(resid) ** 2)
        scale = max((distances * members).sum() / residual_df, min_scale)
        # A group of one fits its member exactly, which is no evidence for the group.
        distances = np.maximum(distances, own_leverage * rank * scale)
        mixture = fit_mixture(_FixedCentres(distances, rank, df, scale, min_scale), members[None])
        constant = rank * np.log(np.pi * df) - 2 * (gammaln((df + rank) / 2) - gammaln(df / 2))
        deviance = mixture.deviance[0] + (constant + innovations.log_determinant).sum()
        errors = rho, float(mixture.state["scale"][0]), df
        return PathModel(mixture.membership[0].T, resid, *errors, deviance, mixture.converged[0])

    rho = 0.0
    if rank.max() > 1:
        search = {"bounds": _RHO_BOUNDS, "method": "bounded", "options": {"xatol": 0.003}}
        rho = float(minimize_scalar(lambda value: model_at(value).deviance, **search).x)
    return min((model_at(rho, df) for df in _TAILS), key=lambda model: model.deviance)
