"""ADMM for the pairwise fusion objective at one lambda, for many draws at once.

Rho, Liu and Ahn's (12) is sum_i (b_i - g_i)' A_i (b_i - g_i) / 2 + sum_{i<j} rho(|g_i - g_j|), here
also minimised over any common coefficients. Entities that have fused are carried on as one node,
whose pairs count once for each member, so a step costs the square of the number of clusters. Nodes
linked by pairs on which the penalty rho is not flat form a neighbourhood, and only pairs within one
get a constraint: the others would just slow imprecise entities down.
"""

from dataclasses import dataclass, fields

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.grouping.metric import one_hot

# The paper's lambda_2, times the number of entities in the neighbourhood: a fixed one would slow
# each step in proportion to that number. Its value and those below are our choices for the solver.
_LAMBDA_2 = 2.0
_RIDGE = 1e-7  # keeps what no entity in a neighbourhood determines where it is
_STEPS_PER_TANGENT = 4
_MERGE = 10.0  # fused nodes become one once they are this many tolerances apart
_CELLS = 200_000  # multipliers held at once, if there are several draws: more leave the cache


@dataclass(frozen=True)
class Penalty:
    """MCP or SCAD. Both are flat beyond theta * lambda."""

    name: str
    theta: float

    def slope(self, gaps: Floats, lam: Floats) -> Floats:
        """rho'(t) = min(lambda, max(theta lambda - t, 0) / a); a = theta, less 1 for SCAD."""
        divisor = self.theta - (self.name == "scad")
        return np.minimum(np.maximum(self.theta * lam - gaps, 0) / divisor, lam)

    def radius(self, n_entities: int) -> float:
        """The distance, per unit of lambda, over which the penalty can move an entity."""
        return min(self.theta, n_entities)


@dataclass(frozen=True)
class FusionSolution:
    """A solution for each of B draws.

    Attributes
    ----------
    labels : (B, N)
        The clusters, numbered from zero in order of their first member.
    params : (B, N, p)
        The penalised estimates.
    lam, iterations, converged : (B,)
    """

    labels: Ints
    params: Floats
    lam: Floats
    iterations: Ints
    converged: Bools

    @classmethod
    def unfused(cls, params: Floats) -> "FusionSolution":
        """Every entity by itself."""
        n_draws, n_entities, _ = params.shape
        labels = np.tile(np.arange(n_entities), (n_draws, 1))
        zeros = np.zeros(n_draws, dtype=np.intp)
        return cls(labels, params, zeros.astype(float), zeros, zeros == 0)

    @property
    def counts(self) -> Ints:
        """(B,): the numbers of clusters."""
        return self.labels.max(axis=1) + 1

    def take(self, draws: Ints) -> "FusionSolution":
        return FusionSolution(*(getattr(self, field.name)[draws] for field in fields(self)))

    def put(self, draws: Ints, other: "FusionSolution") -> None:
        for field in fields(self):
            getattr(self, field.name)[draws] = getattr(other, field.name)


class Solver:
    """Solves the objective for estimates that share their precisions."""

    def __init__(
        self, estimates: Estimates, penalty: Penalty, tolerance: float, max_iterations: int
    ) -> None:
        self.penalty, self.tolerance, self.max_iterations = penalty, tolerance, max_iterations
        self.weight, coupling = estimates.weight, estimates.coupling
        self.response = coupling.response if coupling else np.zeros((*self.weight.shape[:2], 0))
        self.cross_hessian = self.weight @ self.response
        self.pooled = np.tensordot(self.response, self.cross_hessian, axes=([0, 1], [0, 1]))
        if coupling:
            self.pooled += coupling.curvature
            # The ridge leaves alone a common coefficient that nothing determines.
            self.pooled += 1e-12 * self.pooled.trace() * np.eye(len(self.pooled))

    def adjusted(self, draws: Floats, params: Floats) -> Floats:
        """The (B, N, p) estimates at the common coefficients that go best with ``params``."""
        score = np.tensordot(draws - params, self.cross_hessian, axes=2)
        shift = np.linalg.solve(self.pooled, score.T)
        return draws - (self.response @ shift).transpose(2, 0, 1)

    def solve(self, draws: Floats, start: FusionSolution, lam: Floats) -> FusionSolution:
        """From ``start``, whose clusters stay together, to the solution at each draw's ``lam``."""
        every = np.arange(len(draws))
        solution = start.take(every)
        solution.lam[:], solution.iterations[:], solution.converged[:] = lam, 0, True
        counts = start.counts
        waiting = every[np.argsort(-counts, kind="stable")][: np.count_nonzero(counts > 1)]
        while len(waiting):
            size = max(1, _CELLS // (counts[waiting[0]] ** 2 * draws.shape[2]))
            batch, waiting = waiting[:size], waiting[size:]
            self._iterate(_Nodes(self, draws[batch], solution.take(batch)), batch, solution)
        return solution

    def _iterate(self, nodes: "_Nodes", active: Ints, solution: FusionSolution) -> None:
        radius, steps = self.penalty.radius(len(self.weight)), 0
        while len(active):
            # Holding a tangent ever longer tends to majorise-minimise, which cannot cycle.
            n_steps = min(_STEPS_PER_TANGENT + steps // 20, self.max_iterations - steps)
            steps += n_steps
            lam = solution.lam[active, None, None]
            tolerance = self.tolerance * radius * lam
            gaps = nodes.gaps()
            fused, residual = nodes.advance(self.penalty.slope(gaps, lam), n_steps)
            converged = residual <= tolerance[:, 0, 0]
            done = converged | (steps == self.max_iterations)
            fused &= (gaps <= _MERGE * tolerance) | done[:, None, None]
            nodes.merge(fused)
            if done.any():
                finished = active[done]
                solution.labels[finished] = nodes.labels[done]
                solution.params[finished] = nodes.entity_params()[done]
                solution.iterations[finished] = steps
                solution.converged[finished] = converged[done]
                active = active[~done]
                if len(active):
                    nodes.keep(~done)


class _Nodes:
    """The clusters of B draws, padded with empty ones to K each.

    ``dual`` is (B, p, K, K): the multipliers of the pairs. The paper's eta is implied.
    """

    def __init__(self, solver: Solver, draws: Floats, start: FusionSolution) -> None:
        self.solver, self.labels = solver, start.labels
        n_draws, n_entities, p = draws.shape
        members = one_hot(start.labels, int(start.counts.max()))
        fixed = np.concatenate([solver.weight, solver.cross_hessian], axis=2)
        self.sizes = members.sum(axis=2)
        self.blocks = members @ fixed.reshape(n_entities, -1)
        self.weighted = members @ np.einsum("nij,bnj->bni", solver.weight, draws)
        self.common_score = np.tensordot(draws, solver.cross_hessian, axes=2)
        self.params = members @ start.params / self.sizes.clip(1)[:, :, None]
        self.dual = np.zeros((n_draws, p, *2 * self.sizes.shape[1:]))
        self.step: _LeastSquares | None = None

    def gaps(self) -> Floats:
        """(B, K, K): the distances between the nodes; infinite for the empty ones."""
        squares = np.einsum("bkp,bkp->bk", self.params, self.params)
        squares[self.sizes == 0] = np.inf
        gaps = (-2 * self.params) @ self.params.swapaxes(1, 2)
        gaps += squares[:, :, None]
        gaps += squares[:, None, :]
        return np.sqrt(np.maximum(gaps, 0, out=gaps), out=gaps)

    def advance(self, slopes: Floats, n_steps: int) -> tuple[Bools, Floats]:
        """Steps on the penalty's tangent. Returns the pairs with eta = 0, and the residual."""
        dual, params, linked = self.dual, self.params, slopes > 0
        if self.step is None or not np.array_equal(linked, self.step.linked):
            self.step = _LeastSquares(self, linked)
            dual *= linked[:, None]
        sizes, counts = self.sizes[:, :, None], self.sizes[:, None, :, None]
        dual_sum = (dual @ counts)[..., 0].swapaxes(1, 2)
        floor = np.maximum(slopes, 1e-300)
        for _ in range(n_steps):
            columns = np.ascontiguousarray((self.step.rho * params).swapaxes(1, 2))
            dual += columns[:, :, :, None]
            dual -= columns[:, :, None, :]
            # Soft thresholding gives eta; what it takes away is the new multiplier.
            share = np.einsum("bpkl,bpkl->bkl", dual, dual)
            np.sqrt(share, out=share)
            np.divide(slopes, np.maximum(share, floor, out=share), out=share)
            dual *= share[:, None]
            earlier, dual_sum = dual_sum, (dual @ counts)[..., 0].swapaxes(1, 2)
            before = params
            params = self.step.solve(self.weighted + sizes * (earlier - 2 * dual_sum), params)
        self.params = params
        primal = np.square(dual_sum - earlier).sum(axis=2) / _LAMBDA_2**2
        moved = np.square(params - before).sum(axis=2) * _LAMBDA_2**2
        return share == 1, np.sqrt((np.maximum(primal, moved) * (self.sizes > 0)).max(axis=1))

    def merge(self, fused: Bools) -> None:
        """Make one node of each connected set of ``fused`` pairs."""
        roots, real = _components(fused), self.sizes > 0
        is_root = real & (roots == np.arange(real.shape[1]))
        if np.array_equal(is_root, real):
            return
        numbers = np.take_along_axis(is_root.cumsum(axis=1) - 1, roots, axis=1)
        members = one_hot(numbers, int(is_root.sum(axis=1).max()))
        weighted = members @ (self.sizes[:, :, None] * self.params)
        self.sizes = (members @ self.sizes[:, :, None])[:, :, 0]
        self.params = weighted / self.sizes.clip(1)[:, :, None]
        self.blocks, self.weighted = members @ self.blocks, members @ self.weighted
        self.labels = np.take_along_axis(numbers, self.labels, axis=1)
        # Members at one point have the same multipliers towards the rest.
        kept, every = members.argmax(axis=2), np.arange(len(members))[:, None]
        dual = self.dual[every, :, kept][every, :, :, kept].transpose(0, 3, 2, 1)
        self.dual, self.step = np.ascontiguousarray(dual), None

    def keep(self, draws: Bools) -> None:
        """Go on with some of the draws."""
        width = np.count_nonzero(self.sizes[draws], axis=1).max()
        self.labels, self.common_score = self.labels[draws], self.common_score[draws]
        self.sizes, self.params = self.sizes[draws, :width], self.params[draws, :width]
        self.blocks, self.weighted = self.blocks[draws, :width], self.weighted[draws, :width]
        self.dual, self.step = self.dual[draws, :, :width, :width], None

    def entity_params(self) -> Floats:
        return np.take_along_axis(self.params, self.labels[:, :, None], axis=1)


class _LeastSquares:
    """The paper's gamma step, factorised.

    Given each neighbourhood's mean and the common coefficients it is block diagonal, so no matrix
    of side N p is formed.
    """

    def __init__(self, nodes: _Nodes, linked: Bools) -> None:
        n_draws, width, p = nodes.params.shape
        self.linked, roots = linked, _components(linked)
        sizes = nodes.sizes.clip(1)  # an empty node is its own neighbourhood
        self.mean = (roots[:, :, None] == roots[:, None, :]) * sizes[:, None, :]
        neighbours = self.mean.sum(axis=2, keepdims=True)
        self.mean /= neighbours
        self.rho, self.sizes = _LAMBDA_2 / neighbours, sizes[:, :, None]

        blocks = nodes.blocks.reshape(n_draws, width, p, -1)
        diagonal = sizes[:, :, None, None] * np.eye(p)
        own, self.cross_hessian = blocks[..., :p] + _RIDGE * diagonal, blocks[..., p:]
        self.inverse = np.linalg.inv(own + _LAMBDA_2 * diagonal)
        corner = self._average(self.inverse @ own)
        self.via_mean = _LAMBDA_2 * sizes[:, :, None, None] * self.inverse @ np.linalg.inv(corner)
        if self.cross_hessian.size:
            solved = self._uncoupled(self.cross_hessian).reshape(n_draws, width * p, -1)
            self.cross_hessian = self.cross_hessian.reshape(solved.shape).swapaxes(1, 2)
            schur = nodes.solver.pooled - self.cross_hessian @ solved
            self.via_common = solved @ np.linalg.inv(schur)
            self.common_score = nodes.common_score[:, :, None]

    def solve(self, right: Floats, params: Floats) -> Floats:
        """(B, K, p): the next estimates after ``params``."""
        held = (_LAMBDA_2 + _RIDGE) * params - _LAMBDA_2 * (self.mean @ params)
        solved = self._uncoupled((right + self.sizes * held)[..., None])[..., 0]
        if self.cross_hessian.size:
            misfit = self.common_score - self.cross_hessian @ solved.reshape(len(solved), -1, 1)
            solved -= (self.via_common @ misfit).reshape(solved.shape)
        return solved

    def _uncoupled(self, right: Floats) -> Floats:
        alone = self.inverse @ right
        return alone + self.via_mean @ self._average(alone)

    def _average(self, values: Floats) -> Floats:
        return (self.mean @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)


def _components(edges: Bools) -> Ints:
    """(B, K, K) -> (B, K): the lowest node that each is connected to."""
    n_draws, width, _ = edges.shape
    first, second = np.divmod(np.flatnonzero(edges), width)
    second += first - first % width
    roots = np.arange(n_draws * width)
    while (roots[first] != roots[second]).any():
        np.minimum.at(roots, first, roots[second])
        np.minimum.at(roots, second, roots[first])
        roots = roots[roots]
    return roots.reshape(n_draws, width) % width
