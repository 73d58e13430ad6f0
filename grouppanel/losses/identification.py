"""Which predictions the data determine."""

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Panel
from grouppanel.losses.base import Refit

_TOLERANCE = 1e-7  # numerical: a relative change below this is rounding


def determined_individual(refit: Refit) -> Bools:
    """(N, k): the individual coefficients that no undetermined shared coefficient affects."""
    design = refit.design
    basis, known = design.basis, design.basis.active.copy()
    params, effects = _free_changes(design)
    if params.shape[1]:
        loadings = basis.loadings(_moved(design, params, effects), design.weights)
        sizes = np.linalg.norm(basis.r, axis=1)
        for j in range(loadings.shape[2]):
            known &= np.abs(basis.coefficients(loadings[:, :, j])) * sizes < _TOLERANCE
    return known


def determined_effects(design: Design) -> Bools:
    """(L,): the effects that have one value in all solutions."""
    return np.asarray((np.abs(_free_changes(design)[1]) < _TOLERANCE).all(axis=1))


def free_directions(design: Design) -> Floats:
    """(K, r): the null space, orthonormal once the columns are scaled to length one."""
    lengths = design.lengths[:, None]
    return np.linalg.qr(lengths * (design.transform @ design.null))[0] / lengths


def predictable(refit: Refit, panel: Panel, entities: Ints, assigned: Bools) -> Bools:
    """(n,): the rows of another panel, for these of our ``entities``, that no free choice affects.

    Such choices are the undetermined coefficients, the coefficients of individual terms that do
    not vary in an entity, and the group of an entity that is not ``assigned``.
    """
    design, segments = refit.design, panel.segments
    basis, original = design.basis, design.original

    def absorbed(old: Floats, new: Floats, least_size: float = 0) -> Bools:
        # Are the new values those that the entity's individual terms would give?
        loadings = basis.loadings(old, design.weights)
        slopes = np.stack([basis.coefficients(loadings[:, :, j]) for j in range(len(old))], axis=2)
        left = np.abs(new - segments.combine(panel.individual, slopes[entities]))
        size = np.abs(old).max(axis=1, keepdims=True) + least_size
        return np.asarray((left <= _TOLERANCE * size).all(axis=0))

    known = np.ones(panel.n_rows, dtype=bool)
    params, effects = _free_changes(design)
    if params.shape[1]:
        moved = original.for_rows(panel, entities).times_matrix(params) + panel.effects_part(
            effects
        )
        known &= absorbed(_moved(design, params, effects), moved, least_size=1)
    if not basis.active.all():
        known &= absorbed(basis.segments.combine(basis.q, basis.r), panel.individual)
    for columns, has_group in zip(refit.layout.blocks, assigned, strict=True):
        slopes = columns[columns < len(panel.grouped)]
        if not has_group.all() and len(slopes):
            same = absorbed(original.grouped[slopes], panel.grouped[slopes])
            known &= same | segments.expand(has_group[entities])
    return known


def _free_changes(design: Design) -> tuple[Floats, Floats]:
    """(K, r), (L, r): changes of the coefficients and effects that the individual terms undo."""
    params, system = free_directions(design), design.nuisance.system
    effects = -design.nuisance.effects(design.original.times_matrix(params))
    if system is None:
        return params, effects
    alone = system.free_direction()
    return np.pad(params, ((0, 0), (0, alone.shape[1]))), np.hstack([effects, alone])


def _moved(design: Design, params: Floats, effects: Floats) -> Floats:
    moved, system = design.original.times_matrix(params), design.nuisance.system
    return moved if system is None else moved + system.effects.times(effects)
