"""Where each group's coefficients are, when each block of terms has its own groups."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.estimates.entity import Estimates

MAX_COMBINATIONS = 64  # a limit on work: the combinations that one assignment step compares
_RIDGE = 1e-10  # numerical: keeps a coefficient that no member determines at the pooled estimate


def aligned(estimates: Estimates, blocks: tuple[Ints, ...]) -> Estimates:
    """The estimates in coordinates that each belong to one block, and are white within it."""
    scale = np.linalg.norm(estimates.basis, axis=1)
    frame = np.linalg.inv(estimates.basis / scale[:, None])
    within = np.zeros(frame.shape, dtype=bool)
    for columns in blocks:
        frame[:, columns] = np.linalg.qr(frame[:, columns])[0]
        within[np.ix_(columns, columns)] = True
    inverse, coupling = np.linalg.inv(frame), estimates.coupling
    return replace(
        estimates,
        params=estimates.params @ inverse.T,
        weight=frame.T @ estimates.weight @ frame,
        precision=frame.T @ estimates.precision @ frame,
        cov=inverse @ estimates.cov @ inverse.T,
        basis=estimates.basis @ frame * within,
        coupling=coupling and replace(coupling, response=inverse @ coupling.response),
    )


@dataclass(frozen=True)
class Slots:
    """Where the K coefficients are: by block, then group, then column, as in a ``Layout``.

    Attributes
    ----------
    block, group, column : (K,)
        What each coefficient is.
    table : (most groups, p)
        The coefficient of each group for each column.
    owner : (p,)
        The block of each column.
    """

    block: Ints
    group: Ints
    column: Ints
    table: Ints
    owner: Ints

    @classmethod
    def of(cls, blocks: tuple[Ints, ...], counts: tuple[int, ...]) -> "Slots":
        block, group, column = np.array(
            [(b, g, j) for b, terms in enumerate(blocks) for g in range(counts[b]) for j in terms]
        ).T
        table = np.zeros((max(counts), column.max() + 1), dtype=np.intp)
        table[group, column] = np.arange(len(column))
        return cls(block, group, column, table, block[table[0]])

    def used_by(self, types: Ints) -> Ints:
        """(..., B) -> (..., p): the coefficients of each combination of types."""
        return self.table[types[..., self.owner], np.arange(len(self.owner))]

    def solve(self, system: Floats, right: Floats) -> Floats:
        """(..., K, K), (..., K) -> (..., K)."""
        diagonal = np.einsum("...kk->...k", system)
        diagonal += _RIDGE * np.abs(diagonal).mean(axis=-1, keepdims=True) + 1e-200
        return np.linalg.solve(system, right[..., None])[..., 0]


def combinations(counts: tuple[int, ...]) -> Ints:
    """(prod k, B): every combination of types."""
    return np.indices(counts).reshape(len(counts), -1).T


class Types:
    """The combinations of the blocks' groups, as the C components of a mixture.

    Attributes
    ----------
    groups : (C, 1 or N, blocks)
        All combinations; or if they are many, those within one change of each entity's own.
    holds : (C, 1 or N, groups)
        Ones at a combination's groups, by block and then group.
    """

    def __init__(self, blocks: tuple[Ints, ...], counts: tuple[int, ...], labels: Ints) -> None:
        self.counts, self.slots = counts, Slots.of(blocks, counts)
        if prod(counts) <= MAX_COMBINATIONS or len(counts) == 1:
            self.groups = combinations(counts)[:, None]
        else:
            unit = np.eye(len(counts), dtype=np.intp)
            steps = [0 * unit[0], *(s * unit[b] for b, k in enumerate(counts) for s in range(1, k))]
            self.groups = (labels.T + np.array(steps)[:, None]) % np.array(counts)
        self.block = np.repeat(np.arange(len(counts)), counts)
        self.group = np.concatenate([np.arange(k) for k in counts])
        self.holds = (self.groups[:, :, self.block] == self.group).astype(float)
        self.group_of_slot = np.searchsorted(self.block, self.slots.block) + self.slots.group

    def indicators(self, labels: Ints) -> tuple[Floats, Floats]:
        """For (B, blocks, N) labels: ones at each entity's component, and at its groups."""
        components = (self.groups.swapaxes(1, 2) == labels[:, None]).all(axis=2)
        return components.astype(float), (labels[:, self.block] == self.group[:, None]).astype(
            float
        )

    def sum_over_blocks(self, values: Floats) -> Floats:
        """(B, groups) -> (B, C, 1 or N): the sum over each combination's groups."""
        return np.tensordot(values, self.holds, (1, 2))

    def by_group(self, values: Floats) -> Floats:
        """(B, C, N) -> (B, groups, N): the sum over the combinations that hold each group."""
        return values if len(self.counts) == 1 else np.einsum("bcn,cng->bgn", values, self.holds)
