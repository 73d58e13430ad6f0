"""Weighted least squares, which is also the Newton step of a GLM and of the quantile solver."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis, solve_each
from grouppanel.algebra.columns import CodedPart, SharedColumns
from grouppanel.algebra.effect_system import EffectSystem


class WeightedLeastSquares:
    """On individual columns, effects and shared columns, eliminated in that order.

    ``is_net`` says that the individual columns are out of the shared ones already.

    Attributes
    ----------
    shared_gram : (K, K)
        That of ``net``.
    null : (K, r)
        The directions in which it is singular.
    """

    def __init__(
        self,
        basis: EntityBasis,
        weights: Floats,
        shared: SharedColumns | None = None,
        null: Floats | None = None,
        system: EffectSystem | None = None,
        *,
        is_net: bool = False,
    ) -> None:
        self.system = system = system and system.under(weights)
        self.basis = basis = basis if system is None else system.basis
        self.weights, self.gram = weights, basis.gram(basis.q * weights)
        self._shared = None
        if shared is None or not shared.size:
            return
        self._shared = shared = shared if is_net else shared.net_of(basis, weights, self.gram)
        self.shared_gram = shared.gram(weights)
        self._sizes = np.abs(np.diag(self.shared_gram))  # before the effects take their part
        self.null = np.zeros((shared.size, 0)) if null is None else null
        if system is not None:
            cross = shared.cross(system.effects, weights)
            self._response = system.solve(cross)
            self.shared_gram -= cross.T @ self._response

    @cached_property
    def net(self) -> SharedColumns:
        """The shared columns, net of the individual ones and the effects under these weights."""
        shared, system = self._shared, self.system
        assert shared is not None
        if system is None:
            return shared
        mixing = -self._response
        coded = CodedPart(system.effects, mixing, self.basis.q, system.loadings(mixing))
        return replace(shared, coded=coded)

    def shared_solution(self, scores: Floats) -> Floats:
        """(K,): the shared part of (D'WD)^-1 D' scores."""
        return self._solved(self.net.transposed_times(scores))

    def parts(self, scores: Floats) -> tuple[Floats, Floats | float]:
        """D (D'WD)^-1 D' scores, as what the entities' own columns fit, and the rest."""
        basis, segments, shared, system = self.basis, self.basis.segments, self._shared, self.system
        coordinates = solve_each(self.gram, segments.cross(basis.q, scores[None]))
        own = segments.combine(basis.q, coordinates)[0]
        if system is None:
            return own, 0.0 if shared is None else shared.times(self.shared_solution(scores))
        sums = system.effects.sums(scores - self.weights * own)
        effects = system.solve(sums)
        if shared is None:
            return own, system.net(effects[:, None])[0]
        params = self._solved(shared.transposed_times(scores) - sums @ self._response)
        effects -= self._response @ params
        return own, shared.times(params) + system.net(effects[:, None])[0]

    def fitted(self, scores: Floats) -> Floats:
        """D (D'WD)^-1 D' scores: the fitted values when ``scores`` is weights times outcome."""
        own, shared = self.parts(scores)
        own += shared
        return own

    def shared_inverse(self) -> Floats:
        """(K, K): the shared block of the generalised inverse of D'WD."""
        determined = np.eye(len(self.null)) - self.null @ self.null.T
        inverse = self._solved(determined)
        return inverse - self.null @ (self.null.T @ inverse)

    def leverage(self) -> Floats:
        """(n,): h_t = w_t d_t' (D'WD)^-1 d_t, the diagonal of the hat matrix."""
        basis = self.basis
        inverse = np.linalg.inv(self.gram)
        total = np.einsum("kn,kn->n", basis.q, basis.segments.combine(basis.q, inverse))
        if self._shared is not None:
            values, vectors = np.linalg.eigh(self.shared_inverse())
            total += (self.net.times_matrix(vectors * np.sqrt(values.clip(0))) ** 2).sum(axis=0)
        return total * self.weights + (0 if self.system is None else self.system.leverage())

    def _solved(self, right: Floats) -> Floats:
        return linalg.cho_solve(self._cholesky, right, check_finite=False)

    @cached_property
    def _cholesky(self) -> tuple[Floats, bool]:
        size = self._sizes.max() if self.null.shape[1] < len(self.null) else 1
        gram = self.shared_gram + (size or 1) * self.null @ self.null.T
        gram[np.diag_indices_from(gram)] += 1e-15 * self._sizes
        # A tied or separated optimum leaves a direction with next to no weight.
        for ridge in (1e-12, 1e-8, 1e-4, 1):
            try:
                return linalg.cho_factor(gram, check_finite=False)
            except linalg.LinAlgError:
                gram[np.diag_indices_from(gram)] += ridge * self._sizes.sum() + 1e-300
        return linalg.cho_factor(gram, check_finite=False)
