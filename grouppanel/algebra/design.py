"""A regression design whose entity-specific coefficients are eliminated block by block."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.columns import CodedPart, SharedColumns
from grouppanel.algebra.nuisance import Nuisance, individual_basis
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import SizeLimitError

# Numerical, on Gram matrices of orthonormal blocks: the square of a tolerance on columns, and the
# size below which what the effects leave may be rounding.
_GRAM_TOLERANCE, _DOUBTFUL = 1e-13, 1e-8
_CLEAR = 1e-4  # numerical: the least eigenvalue of a block that its Gram matrix may whiten
MAX_EXPLICIT = 5000  # a limit on memory, which grows with their square


def explicit_columns(columns: SharedColumns, panel: Panel, purpose: str) -> SharedColumns:
    """Followed by one for each of the panel's effects, for a ``purpose`` that cannot skip them."""
    if panel.effects is None:
        return columns
    if panel.effects.size > MAX_EXPLICIT:
        raise SizeLimitError(
            f"{purpose} handles at most {MAX_EXPLICIT:,} time and absorbed effects, and there are "
            f"{panel.effects.size:,}. Absorb coarser effects, or do without {purpose}."
        )
    return columns.with_effects(panel.effects)


class Design:
    """Individual columns and effects beside shared columns, in well-conditioned coordinates.

    Attributes
    ----------
    basis
        The individual columns.
    shared
        The shared columns, net of the individual ones and orthonormal block by block.
    transform : (K, K)
        Takes coefficients of ``shared`` to those of the original columns.
    null : (K, r)
        The directions that the data do not determine.
    estimable : (K,)
        The original coefficients that no such direction touches.
    lengths : (K,)
        The norms of the original columns.
    """

    def __init__(self, nuisance: Nuisance, original: SharedColumns, layout: Layout) -> None:
        self.nuisance, self.original = nuisance, original
        self.basis, self.weights = nuisance.basis, nuisance.weights
        self.segments = self.basis.segments
        self.transform = np.zeros((original.size, original.size))
        self.lengths = np.ones(original.size)
        self._clear = True  # so far no block is nearly collinear
        everyone = np.zeros(self.segments.n_entities, dtype=np.intp)
        commons = original.n_grouped + np.arange(len(original.common))
        blocks = [
            (columns[slopes], layout.labels[b], layout.positions(b)[:, slopes])
            for b, columns in enumerate(layout.blocks)
            for slopes in [columns < len(original.grouped)]
        ]
        self.shared = original.holding(
            self._whitened(original.grouped, blocks),
            self._whitened(
                original.common, [(commons - original.n_grouped, everyone, commons[None])]
            ),
        )
        if original.coded is not None:
            self.shared = replace(self.shared, coded=self._unit_dummies(original.coded))
        self.null = np.zeros((original.size, 0))
        if original.size:
            self.null = self._plain.null = self._null_space()
            if original.coded is not None:
                self.shared = self._plain.net
        self.estimable = self._untouched_by_null()

    @classmethod
    def of(cls, panel: Panel, layout: Layout, nuisance: Nuisance | None = None) -> "Design":
        """The design given the groups."""
        shared = SharedColumns.of(panel, layout.slots(), layout.size)
        return cls(nuisance or Nuisance.of(panel), shared, layout)

    @classmethod
    def explicit(cls, panel: Panel, layout: Layout, purpose: str) -> "Design":
        """The same with the effects as the last shared columns."""
        shared = explicit_columns(
            SharedColumns.of(panel, layout.slots(), layout.size), panel, purpose
        )
        return cls(Nuisance(individual_basis(panel), None, panel.weights), shared, layout)

    @classmethod
    def ungrouped(cls, nuisance: Nuisance, common: Floats) -> "Design":
        """The design in which every column of the basis has a coefficient for each entity."""
        segments = nuisance.basis.segments
        layout = Layout.of(np.zeros(segments.n_entities, dtype=np.intp), 0)
        return cls(nuisance, SharedColumns.of_common(common, segments), layout)

    @property
    def shared_rank(self) -> int:
        """Of the shared columns and the effects, beside the individual columns."""
        return self.shared.size - self.null.shape[1] + self.nuisance.effects_rank

    @property
    def rank(self) -> int:
        return self.shared_rank + int(self.basis.active.sum())

    def factor(self, weights: Floats) -> WeightedLeastSquares:
        """Prepare weighted least squares."""
        if weights is self.weights:
            return self._plain
        return WeightedLeastSquares(
            self.basis, weights, self.shared, self.null, self.nuisance.system
        )

    def permuted(self, order: Ints) -> "Design":
        """The same design with its shared coefficients in that order."""
        if (np.diff(order) > 0).all():
            return self
        design = copy.copy(self)
        vars(design).pop("_plain", None)
        design.original, design.shared = self.original.permuted(order), self.shared.permuted(order)
        design.transform = self.transform[np.ix_(order, order)]
        design.null, design.estimable = self.null[order], self.estimable[order]
        design.lengths = self.lengths[order]
        return design

    def coefficients(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """The shared coefficients, effects and entities' coordinates that give ``linear``."""
        params, system = np.zeros(0), self.nuisance.system
        if self.shared.size:
            factor = self._plain
            working = factor.shared_solution(self.weights * linear)
            # Blocks that are nearly collinear with each other need one step of refinement.
            working += factor.shared_solution(self.weights * (linear - factor.net.times(working)))
            params = self.transform @ working
            linear = linear - self.original.times(params)
        effects = self.nuisance.effects(linear[None])[:, 0]
        if system is not None:
            linear = linear - system.effects.times(effects)
        return params, effects, self.basis.loadings(linear[None], self.weights)[:, :, 0]

    @cached_property
    def _plain(self) -> WeightedLeastSquares:
        arguments = self.shared, self.null, self.nuisance.system
        is_net = self._clear and self.shared.coded is None
        return WeightedLeastSquares(self.basis, self.weights, *arguments, is_net=is_net)

    def _whitened(self, columns: Floats, blocks: list[tuple[Ints, Ints, Ints]]) -> Floats:
        """Net of the basis. A block is some columns, (N,) labels, and (G, columns) positions."""
        if not len(columns):
            return columns
        segments, weights = self.segments, self.weights
        net, squares = self.basis.residuals(columns, weights), segments.squares(columns, weights)
        for own, labels, positions in blocks:
            if not len(own):
                continue
            block = net if np.array_equal(own, np.arange(len(net))) else net[own]
            members = 1.0 * (labels == np.arange(len(positions))[:, None])
            lengths = np.sqrt(members @ squares[own].T)
            lengths[lengths == 0] = 1
            if len(positions) == 1:
                grams = ((block * weights) @ block.T)[None]
            else:
                grams = np.tensordot(members, segments.cross(block * weights, block), 1)
            values, vectors = np.linalg.eigh(grams / lengths[:, :, None] / lengths[:, None])
            used = vectors / np.sqrt(values.clip(_CLEAR))[:, None] / lengths[:, :, None]
            for g, where in enumerate(positions):
                transform = used[g].copy()
                if values[g, 0] < _CLEAR:  # the Gram matrix has lost too many digits
                    self._clear, rows = False, segments.expand(labels == g)
                    transform, kept = whitening(block[:, rows] * np.sqrt(weights[rows]), lengths[g])
                    used[g] = transform * kept
                self.transform[np.ix_(where, where)], self.lengths[where] = transform, lengths[g]
            white = used[0].T @ block if len(used) == 1 else segments.combine(block, used[labels])
            if block is net:
                return white
            net[own] = white
        return net

    def _unit_dummies(self, coded: CodedPart) -> CodedPart:
        places = np.flatnonzero(~self.transform.any(axis=0))
        squares = coded.mixing.T @ coded.effects.gram(self.weights).diagonal()
        self.lengths[places] = np.sqrt(np.where(squares > 0, squares, 1))[places]
        self.transform[places, places] = 1 / self.lengths[places]
        return replace(coded, mixing=(coded.mixing @ sparse.diags(1 / self.lengths)).tocsc())

    def _null_space(self) -> Floats:
        values, vectors = np.linalg.eigh(self._plain.shared_gram)
        if self._plain.net.coded is not None:  # then that matrix is a difference, and rows decide
            for j in np.flatnonzero(values < _DOUBTFUL):
                values[j] = self.weights @ self._plain.net.times(vectors[:, j]) ** 2
        return vectors[:, values < _GRAM_TOLERANCE]

    def _untouched_by_null(self) -> Bools:
        directions = self.lengths[:, None] * (self.transform @ self.null)
        return np.linalg.norm(np.linalg.qr(directions)[0], axis=1) < 1e-6
