"""Group centres and distances when each entity has its own metric."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.small_matrices import solve_positive
from grouppanel.estimates.entity import Coupling, Estimates

# Numerical: keeps a coefficient that no member determines at the pooled estimate.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Points:
    """Estimates b with what every distance reuses: ``weighted`` = A b and ``squares`` = b' A b.

    ``penalty`` is the cost of having moved the common coefficients. Shapes are (R, N, p),
    (R, N, p), (R, N) and (R,) for R runs.
    """

    params: Floats
    weighted: Floats
    squares: Floats
    penalty: Floats

    def take(self, runs: Ints) -> "Points":
        return Points(
            self.params[runs], self.weighted[runs], self.squares[runs], self.penalty[runs]
        )


class Metric:
    """sum_i (b_i - R_i d - m_g)' A_i (b_i - R_i d - m_g) + d'C d, minimised over m and d.

    d moves any common coefficients: see ``Coupling`` for R and C. A_i R_i is the cross Hessian,
    and sum_i R_i'A_i b_i the score of d. For least squares this is Wan, Sun and Xu's (2.2).
    """

    def __init__(self, weight: Floats, coupling: Coupling | None = None) -> None:
        self.weight = weight
        self.n_entities, self.n_terms = weight.shape[:2]
        self._flat = weight.reshape(self.n_entities, -1)
        self.coupled = coupling is not None
        self.pull: Floats | None = None  # (N, p, p): A_i R_i R_i'A_i
        if coupling is not None:
            # Rescale the common coefficients so that their pooled curvature is the identity.
            response = coupling.response
            pooled = np.tensordot(response, weight @ response, axes=([0, 1], [0, 1]))
            values, vectors = np.linalg.eigh(pooled + coupling.curvature)
            kept = values > 1e-13 * values[-1]
            scale = vectors[:, kept] / np.sqrt(values[kept])
            self._response = response @ scale
            self._cross_hessian = weight @ self._response
            self.pull = self._cross_hessian @ self._cross_hessian.swapaxes(1, 2)
            self._curvature = scale.T @ coupling.curvature @ scale

    @classmethod
    def of(cls, estimates: Estimates) -> "Metric":
        """The metric of k-means."""
        if "metric" not in estimates.cache:
            estimates.cache["metric"] = cls(estimates.weight, estimates.coupling)
        return estimates.cache["metric"]

    def points(self, params: Floats) -> Points:
        """From estimates of shape (R, N, p)."""
        by_entity = self.weight @ params.transpose(1, 2, 0)
        weighted = np.ascontiguousarray(by_entity.transpose(2, 0, 1))
        squares = np.einsum("rnp,rnp->rn", params, weighted)
        return Points(params, weighted, squares, np.zeros(len(params)))

    def distances(self, points: Points, centres: Floats) -> Floats:
        """(R, G, N): (b_i - m_g)' A_i (b_i - m_g), for centres of shape (R, G, p)."""
        runs, n_groups, p = centres.shape
        outer = (centres[..., :, None] * centres[..., None, :]).reshape(-1, p * p)
        distances = (outer @ self._flat.T).reshape(runs, n_groups, -1)
        distances -= (2 * centres) @ points.weighted.swapaxes(1, 2)
        distances += points.squares[:, None, :]
        return distances

    def centres(self, points: Points, shares: Floats) -> Floats:
        """(R, G, p): m_g = (sum_i w_ig A_i)^-1 sum_i w_ig A_i b_i, for (R, G, N) ``shares`` w."""
        return solve_positive(self.totals(shares), shares @ points.weighted)

    def fit(self, points: Points, labels: Ints, n_groups: int) -> tuple[Floats, Points]:
        """The best centres for (R, N) labels, and the points at the best common coefficients."""
        shares = one_hot(labels, n_groups)
        if not self.coupled:
            return self.centres(points, shares), points
        runs = len(labels)
        cross_hessian = self._cross_hessian.reshape(self.n_entities * self.n_terms, -1)
        score = points.params.reshape(runs, -1) @ cross_hessian
        system, cross = self._coupled_system(shares)
        right = (shares @ points.weighted).reshape(runs, -1, 1) - cross @ score[:, :, None]
        centres = np.linalg.solve(system, right)
        shift = score - (cross * centres).sum(axis=1)
        shape, response = points.params.shape, self._response.reshape(cross_hessian.shape)
        params = points.params - (shift @ response.T).reshape(shape)
        weighted = points.weighted - (shift @ cross_hessian.T).reshape(shape)
        penalty = ((shift @ self._curvature) * shift).sum(axis=1)
        moved = Points(params, weighted, np.einsum("rnp,rnp->rn", params, weighted), penalty)
        return centres.reshape(runs, n_groups, -1), moved

    def loss(self, points: Points, labels: Ints, n_groups: int) -> Floats:
        """(R,): the least loss given (R, N) labels."""
        centres, moved = self.fit(points, labels, n_groups)
        own = np.take_along_axis(self.distances(moved, centres), labels[:, None], axis=1)
        return own.sum(axis=(1, 2)) + moved.penalty

    def gain_from_common(self, centres: Floats, labels: Ints) -> Floats:
        """(R, G, N): what refitting d saves once an entity has moved to each group.

        That is |R_i'A_i (m_own - m_g)|^2, since d has been scaled to a curvature of one.
        """
        assert self.pull is not None
        steps = (
            np.take_along_axis(centres, labels[:, :, None], axis=1)[:, None] - centres[:, :, None]
        )
        return np.einsum("rgnp,npq,rgnq->rgn", steps, self.pull, steps)

    def contrast_weights(self, labels: Ints, contrast: Floats) -> Floats:
        """(N, r, p): W with sum_i W_i b_i equal to an (r, G, p) ``contrast`` of the centres."""
        r, n_groups, p = contrast.shape
        shares = one_hot(labels[None], n_groups)
        if not self.coupled:
            solved = np.linalg.solve(self.totals(shares)[0], contrast.transpose(1, 2, 0))
            return (self.weight @ solved[labels]).swapaxes(1, 2)
        system, cross = self._coupled_system(shares)
        solved = np.linalg.solve(system[0], contrast.reshape(r, -1).T)
        direct = self.weight @ solved.reshape(n_groups, p, r)[labels]
        return (direct - self._cross_hessian @ (cross[0].T @ solved)).swapaxes(1, 2)

    def totals(self, shares: Floats) -> Floats:
        """(R, G, p, p): sum_i w_ig A_i, with a trace of ridge."""
        p = self.n_terms
        totals = shares.reshape(-1, self.n_entities) @ self._flat
        diagonal = totals[:, :: p + 1]
        diagonal += _RIDGE * diagonal.mean(axis=1, keepdims=True) + 1e-200
        return totals.reshape(*shares.shape[:2], p, p)

    def _coupled_system(self, shares: Floats) -> tuple[Floats, Floats]:
        runs, n_groups, _ = shares.shape
        p = self.n_terms
        by_entity = self._cross_hessian.reshape(self.n_entities, -1)
        cross = (shares.reshape(-1, self.n_entities) @ by_entity).reshape(runs, n_groups * p, -1)
        system = -cross @ cross.swapaxes(1, 2)
        totals = self.totals(shares)
        for g in range(n_groups):
            system[:, g * p : (g + 1) * p, g * p : (g + 1) * p] += totals[:, g]
        return system, cross


def one_hot(labels: Ints, n_groups: int) -> Floats:
    """(R, N) -> (R, G, N)."""
    return (labels[:, None, :] == np.arange(n_groups)[:, None]).astype(float)
