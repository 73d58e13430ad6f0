"""The iterative algorithm of the classifier-Lasso, for many draws and penalties at once.

The objective is sum_i (b_i - beta_i)' A_i (b_i - beta_i) + lambda prod_k |beta_i - alpha_k|. A
sweep frees one factor of the product at a time, which leaves a convex problem. In it each beta_i
follows from alpha_k by a scalar equation, and what remains is smooth in alpha_k and in any common
coefficients, so Newton's method takes the place of a cone solver.
"""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates

_NEWTON_STEPS, _ROOT_STEPS = 100, 50  # limits on work


@dataclass(frozen=True)
class ClassoFit:
    """Where R runs ended.

    Attributes
    ----------
    centres : (R, G, p)
    distances : (R, G, N)
        |beta_i - alpha_k| in the k-th convex problem: exactly zero if the penalty joined them.
    sweeps, converged : (R,)
    """

    centres: Floats
    distances: Floats
    sweeps: Ints
    converged: Bools


class Solver:
    """Works in the eigenvectors of each A_i. Arrays by run, direction and entity are (R, p, N)."""

    def __init__(self, estimates: Estimates, tolerance: float, max_iterations: int) -> None:
        self.tolerance, self.max_iterations = tolerance, max_iterations
        n_entities, p = estimates.params.shape
        values, self.vectors = np.linalg.eigh(estimates.weight)
        determined = np.arange(p) >= p - estimates.rank[:, None]
        self.values = np.ascontiguousarray((values.clip(0) * determined).T)
        coupling = estimates.coupling
        response = coupling.response if coupling else np.zeros((n_entities, p, 0))
        columns = np.concatenate([np.broadcast_to(np.eye(p), (n_entities, p, p)), response], axis=2)
        # (p + c, p, N): how the centre and the common coefficients move each residual.
        self.design = np.einsum("nij,niq->qjn", self.vectors, columns, order="C")
        self.curvature = np.zeros((len(self.design), len(self.design)))
        if coupling:
            self.curvature[p:, p:] = coupling.curvature

    def solve(self, draws: Floats, lam: Floats, start: Floats) -> ClassoFit:
        """From (R, N, p) estimates, (R,) penalties and (R, G, p) initial centres."""
        runs, n_groups, p = start.shape
        rotated = np.einsum("nij,rni->rjn", self.vectors, draws, order="C")
        shared = np.zeros((runs, n_groups, len(self.design)))
        shared[:, :, :p] = start
        seen = self.values > 0
        distances = np.stack(
            [_length(seen * self._residuals(rotated, shared[:, k])) for k in range(n_groups)], 1
        )
        sweeps, active = np.zeros(runs, dtype=np.intp), np.arange(runs)
        converged = np.zeros(runs, dtype=bool)
        for _ in range(self.max_iterations):
            moved, far = shared[active], distances[active]
            solved = np.ones(len(active), dtype=bool)
            for k in range(n_groups):
                weights = lam[active, None] * np.delete(far, k, axis=1).prod(axis=1) / 2
                moved[:, k], far[:, k], done = self.convex(rotated[active], weights, moved[:, k])
                solved &= done
            change = np.maximum(
                np.abs(moved - shared[active])[:, :, :p].max(axis=(1, 2)),
                np.abs(far - distances[active]).max(axis=(1, 2)),
            )
            shared[active], distances[active] = moved, far
            sweeps[active] += 1
            converged[active] = solved & (change <= self.tolerance)
            active = active[~converged[active]]
            if not len(active):
                break
        return ClassoFit(shared[:, :, :p], distances, sweeps, converged)

    def convex(
        self, rotated: Floats, weights: Floats, start: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """Minimise half the loss plus sum_i weights_i |beta_i - alpha|.

        Returns alpha with the common coefficients, the distances, and convergence.
        """
        weights = weights.clip(1e-12, 1e100)
        shared, active = start.copy(), np.arange(len(start))
        value, ratio = self._profile(rotated, weights, shared)
        damping = np.full(len(start), 0.1)  # the schedule of the damping is our choice
        for _ in range(_NEWTON_STEPS):
            step = self._step(rotated[active], ratio[active], shared[active], damping[active])
            going = np.abs(step).max(axis=1) > 0.1 * self.tolerance
            active, step = active[going], step[going]
            if not len(active):
                break
            trial, trial_ratio = self._profile(
                rotated[active], weights[active], shared[active] + step
            )
            # At a damping of one the step minimises a majorant, so only rounding can spoil it.
            better = (trial <= value[active]) | (damping[active] == 1)
            won = active[better]
            shared[won] += step[better]
            value[won], ratio[won] = trial[better], trial_ratio[better]
            damping[active] = (damping[active] * np.where(better, 0.1, 30)).clip(1e-6, 1)
        done = np.ones(len(start), dtype=bool)
        done[active] = False
        return shared, ratio * weights, done

    def _residuals(self, rotated: Floats, shared: Floats) -> Floats:
        return rotated - (shared @ self.design.reshape(len(self.design), -1)).reshape(rotated.shape)

    def _profile(self, rotated: Floats, weights: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """The least objective given ``shared``, and s_i = |beta_i - alpha| / weights_i there.

        s_i is zero if the entity's gradient at alpha is within its weight. Otherwise it makes the
        gradient a r / (1 + a s) as long as the weight, whose reciprocal is concave in s.
        """
        resid = self._residuals(rotated, shared)
        ratio = np.zeros_like(weights)
        for _ in range(_ROOT_STEPS):
            profiled = self.values / (1 + self.values * ratio[:, None])  # a, with beta_i refitted
            squares = np.square(profiled * resid)
            total = squares.sum(axis=1)
            excess = np.maximum(np.sqrt(total) / weights - 1, 0)
            ratio += excess * total / ((squares * profiled).sum(axis=1) + 1e-300)
            if excess.max() < 1e-4:  # the step just taken squares this
                break
        loss = self.values * np.square(resid / (1 + self.values * ratio[:, None]))
        value = loss.sum(axis=(1, 2)) + ((shared @ self.curvature) * shared).sum(axis=1)
        return value / 2 + (ratio * weights**2).sum(axis=1), ratio

    def _step(self, rotated: Floats, ratio: Floats, shared: Floats, damping: Floats) -> Floats:
        """Newton's step, damped towards that of iteratively reweighted least squares."""
        runs, size = shared.shape
        flat = self.design.reshape(size, -1)
        profiled = self.values / (1 + self.values * ratio[:, None])
        gradient = profiled * self._residuals(rotated, shared)
        hessian = (flat * profiled.reshape(runs, 1, -1)) @ flat.T + self.curvature
        ridge = 1e-13 * np.einsum("rii->r", hessian)[:, None, None] * np.eye(size)
        # Away from the centre an entity's gradient has a fixed length, so no radial curvature.
        hessian_gradient = profiled * gradient
        radial = np.einsum("rjn,qjn->rqn", hessian_gradient, self.design)
        along = (hessian_gradient * gradient).sum(axis=1) + 1e-300
        share = (1 - damping[:, None]) * (ratio > 0) / along
        hessian -= (radial * share[:, None]) @ radial.swapaxes(1, 2)
        right = gradient.reshape(runs, -1) @ flat.T - shared @ self.curvature
        return np.linalg.solve(hessian + ridge, right[:, :, None])[:, :, 0]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.square(vectors).sum(axis=1))
