"""ADMM for the pairwise fusion objective at one lambda, for many draws at once.

The objective is sum_i (b_i - g_i)' A_i (b_i - g_i) / 2 + sum_{i<j} penalty(|g_i - g_j|), also
minimised over any common coefficients. Entities that have fused are carried on as one node, whose
pairs count once for each member, so a step costs the square of the number of clusters.
"""

from dataclasses import dataclass, fields

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.grouping.metric import one_hot
from grouppanel.losses.estimates import Estimates

# N times the paper's lambda_2. Every entity is in N - 1 pairs, so a fixed lambda_2 would slow
# each step in proportion to N.
_STIFFNESS = 2.0
_STEPS_PER_TANGENT = 4
_MERGE = 10.0  # fused nodes become one once they are this many tolerances apart
_CELLS = 200_000  # multipliers held at once, if there are several draws: more leave the cache


@dataclass(frozen=True)
class Penalty:
    """MCP or SCAD. Both are flat beyond theta * lambda."""

    name: str
    theta: float

    def slope(self, gaps: Floats, lam: Floats) -> Floats:
        """The derivative at each distance."""
        fading = self.theta - (self.name == "scad")
        return np.minimum(np.maximum(self.theta * lam - gaps, 0) / fading, lam)

    def reach(self, n_entities: int) -> float:
        """The distance, per unit of lambda, over which the penalty can move an entity."""
        return min(self.theta, n_entities)


@dataclass(frozen=True)
class Solution:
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
    def unfused(cls, params: Floats) -> "Solution":
        """Every entity by itself."""
        n_draws, n_entities, _ = params.shape
        labels = np.tile(np.arange(n_entities), (n_draws, 1))
        zeros = np.zeros(n_draws, dtype=np.intp)
        return cls(labels, params, zeros.astype(float), zeros, zeros == 0)

    @property
    def counts(self) -> Ints:
        """(B,): the numbers of clusters."""
        return self.labels.max(axis=1) + 1

    def take(self, draws: Ints) -> "Solution":
        return Solution(*(getattr(self, field.name)[draws] for field in fields(self)))

    def put(self, draws: Ints, other: "Solution") -> None:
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
        self.lever = self.weight @ self.response
        self.pooled = np.tensordot(self.response, self.lever, axes=([0, 1], [0, 1]))
        if coupling:
            self.pooled += coupling.curvature
            # The ridge leaves alone a common coefficient that nothing determines.
            self.pooled += 1e-12 * self.pooled.trace() * np.eye(len(self.pooled))

    def adjusted(self, draws: Floats, params: Floats) -> Floats:
        """The (B, N, p) estimates at the common coefficients that go best with ``params``."""
        shift = np.linalg.solve(self.pooled, np.tensordot(draws - params, self.lever, axes=2).T)
        return draws - (self.response @ shift).transpose(2, 0, 1)

    def solve(self, draws: Floats, start: Solution, lam: Floats) -> Solution:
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

    def _iterate(self, nodes: "_Nodes", active: Ints, solution: Solution) -> None:
        reach = self.penalty.reach(len(self.weight))
        for steps in range(0, self.max_iterations, _STEPS_PER_TANGENT):
            n_steps = min(_STEPS_PER_TANGENT, self.max_iterations - steps)
            lam = solution.lam[active, None, None]
            tolerance = self.tolerance * reach * lam
            gaps = nodes.gaps()
            fused, residual = nodes.advance(self.penalty.slope(gaps, lam), n_steps)
            converged = residual <= tolerance[:, 0, 0]
            done = converged | (steps + n_steps == self.max_iterations)
            fused &= (gaps <= _MERGE * tolerance) | done[:, None, None]
            nodes.merge(fused)
            if done.any():
                finished = active[done]
                solution.labels[finished] = nodes.labels[done]
                solution.params[finished] = nodes.entity_params()[done]
                solution.iterations[finished] = steps + n_steps
                solution.converged[finished] = converged[done]
                if done.all():
                    return
                active = active[~done]
                nodes.keep(~done)


class _Nodes:
    """The clusters of B draws, padded with empty ones to K each, and their multipliers.

    ``dual`` is (B, p, K, K): each pair's multiplier over lambda_2. The paper's eta is implied.
    """

    def __init__(self, solver: Solver, draws: Floats, start: Solution) -> None:
        self.solver, self.labels = solver, start.labels
        n_draws, n_entities, p = draws.shape
        self.rho = _STIFFNESS / n_entities
        members = one_hot(start.labels, int(start.counts.max()))
        fixed = np.concatenate([solver.weight, solver.lever], axis=2)
        self.sizes = members.sum(axis=2)
        self.blocks = members @ fixed.reshape(n_entities, -1)
        self.pull = members @ np.einsum("nij,bnj->bni", solver.weight, draws)
        self.drive = np.tensordot(draws, solver.lever, axes=2)
        self.params = members @ start.params / self.sizes.clip(1)[:, :, None]
        self.dual = np.zeros((n_draws, p, *2 * self.sizes.shape[1:]))
        self._factorise()

    def gaps(self) -> Floats:
        """(B, K, K): the distances between the nodes."""
        squares = np.einsum("bkp,bkp->bk", self.params, self.params)
        gaps = (-2 * self.params) @ self.params.swapaxes(1, 2)
        gaps += squares[:, :, None]
        gaps += squares[:, None, :]
        return np.sqrt(np.maximum(gaps, 0, out=gaps), out=gaps)

    def advance(self, slopes: Floats, n_steps: int) -> tuple[Bools, Floats]:
        """Steps on the penalty's tangent. Returns the pairs with eta = 0, and the residual."""
        dual, params, sizes = self.dual, self.params, self.sizes
        n_entities = len(self.solver.weight)
        limit, counts = slopes / self.rho, sizes[:, None, :, None]
        force = (dual @ counts)[..., 0].swapaxes(1, 2)
        for _ in range(n_steps):
            columns = np.ascontiguousarray(params.swapaxes(1, 2))
            dual += columns[:, :, :, None]
            dual -= columns[:, :, None, :]
            # Soft thresholding gives eta; what it takes away is the new multiplier.
            share = np.einsum("bpkl,bpkl->bkl", dual, dual)
            np.sqrt(share, out=share)
            np.maximum(share, limit, out=share)
            share += 1e-300
            np.divide(limit, share, out=share)
            dual *= share[:, None]
            earlier, force = force, (dual @ counts)[..., 0].swapaxes(1, 2)
            spread = n_entities * params - sizes[:, None] @ params
            right = self.pull + self.rho * sizes[:, :, None] * (spread + earlier - 2 * force)
            before, params = params, self._least_squares(right)
        self.params = params
        primal = np.square(force - earlier).sum(axis=2) / n_entities**2
        moved = np.square(params - before).sum(axis=2) * _STIFFNESS**2
        return share == 1, np.sqrt((np.maximum(primal, moved) * (sizes > 0)).max(axis=1))

    def merge(self, fused: Bools) -> None:
        """Make one node of each connected set of ``fused`` pairs."""
        real = self.sizes > 0
        draw, first, second = np.nonzero(fused & real[:, :, None] & real[:, None, :])
        if (first == second).all():
            return
        width = real.shape[1]
        roots = _components(draw * width + first, draw * width + second, real.size) % width
        roots = roots.reshape(real.shape)
        is_root = real & (roots == np.arange(width))
        numbers = np.take_along_axis(is_root.cumsum(axis=1) - 1, roots, axis=1)
        members = one_hot(numbers, int(is_root.sum(axis=1).max()))
        weighted = members @ (self.sizes[:, :, None] * self.params)
        self.sizes = (members @ self.sizes[:, :, None])[:, :, 0]
        self.params = weighted / self.sizes.clip(1)[:, :, None]
        self.blocks, self.pull = members @ self.blocks, members @ self.pull
        self.labels = np.take_along_axis(numbers, self.labels, axis=1)
        # Members at one point have the same multipliers towards the rest.
        kept = members.argmax(axis=2)
        rows = self.dual[np.arange(len(kept))[:, None], :, kept]
        columns = rows[np.arange(len(kept))[:, None], :, :, kept]
        self.dual = np.ascontiguousarray(columns.transpose(0, 3, 2, 1))
        self._factorise()

    def keep(self, draws: Bools) -> None:
        """Go on with some of the draws."""
        width = np.count_nonzero(self.sizes[draws], axis=1).max()
        self.labels, self.drive = self.labels[draws], self.drive[draws]
        self.sizes, self.params = self.sizes[draws, :width], self.params[draws, :width]
        self.blocks, self.pull = self.blocks[draws, :width], self.pull[draws, :width]
        self.dual = self.dual[draws, :, :width, :width]
        self._factorise()

    def entity_params(self) -> Floats:
        return np.take_along_axis(self.params, self.labels[:, :, None], axis=1)

    def _factorise(self) -> None:
        """The least-squares step is block diagonal, given the mean and the common coefficients."""
        n_draws, width, p = self.params.shape
        blocks = self.blocks.reshape(n_draws, width, p, -1)
        stiffness = _STIFFNESS * self.sizes[:, :, None, None] * np.eye(p)
        padding = (self.sizes == 0)[:, :, None, None] * np.eye(p)
        self.inverse = np.linalg.inv(blocks[..., :p] + stiffness + padding)
        border = np.concatenate([-stiffness, blocks[..., p:]], axis=3)
        self.solved = (self.inverse @ border).reshape(n_draws, width * p, -1)
        corner = -border.reshape(self.solved.shape).swapaxes(1, 2) @ self.solved
        corner[:, :p, :p] += _STIFFNESS * len(self.solver.weight) * np.eye(p)
        corner[:, p:, p:] += self.solver.pooled
        self.lifted = self.solved @ np.linalg.inv(corner)
        self.offset = self.lifted[:, :, p:] @ self.drive[:, :, None]

    def _least_squares(self, right: Floats) -> Floats:
        shared = right.reshape(len(right), 1, -1) @ self.solved
        correction = self.lifted @ shared.swapaxes(1, 2) - self.offset
        return np.einsum("bkij,bkj->bki", self.inverse, right) + correction.reshape(right.shape)


def _components(first: Ints, second: Ints, n_nodes: int) -> Ints:
    """The lowest node connected to each, through the edges from ``first`` to ``second``."""
    roots = np.arange(n_nodes)
    while (roots[first] != roots[second]).any():
        np.minimum.at(roots, first, roots[second])
        np.minimum.at(roots, second, roots[first])
        roots = roots[roots]
    return roots
