"""How the entities' estimates move with the coefficients and effects that they all share."""

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.effect_system import EffectSystem
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.effects import Table, dense
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Coupling
from grouppanel.estimates.noise.model import Noise

# Limits on work. With more directions, or cells of their responses, only the leading ones move.
_MOST_DIRECTIONS, _MOST_CELLS, _SPARE, _POWER_STEPS = 400, 12_000_000, 20, 4
_COVARIED_CELLS = 4_000_000  # rows times the directions that get a variance of their own


def keeps_all_effects(panel: Panel) -> bool:
    """Whether the coupling has every combination of the effects that moves some estimate."""
    return panel.effects is None or _n_directions(panel) is None


def _n_directions(panel: Panel) -> int | None:
    """How many combinations of the effects move, if not all.

    A regressor's shock that one set of entities shares, such as a region, makes one matter.
    """
    assert panel.effects is not None
    n_estimates = panel.n_entities * len(panel.grouped)
    most = max(min(_MOST_DIRECTIONS, _MOST_CELLS // max(n_estimates, 1)), _SPARE)
    if min(panel.effects.size, n_estimates) <= most:
        return None
    sets = panel.effects.size / panel.segments.sizes.mean()
    return int(min(_SPARE + 2 * len(panel.grouped) * sets, most))


def couple(
    panel: Panel, own: Nuisance, curvature: Floats, noise: Noise | None, *, by_precision: bool
) -> Coupling | None:
    """response_i = (X_i'C X_i)^-1 X_i'C Z_i, for the common columns Z and curvature C.

    X_i are the individual columns and then the grouped ones, in the basis of ``own``.
    """
    if not panel.has_common:
        return None
    columns, basis = _common_columns(panel, own, curvature), own.basis
    if not columns.size:
        return None
    weighted = basis.q * curvature
    cross = np.stack([columns.entity_sums(row) for row in weighted], axis=1)
    response = np.linalg.inv(basis.gram(weighted)) @ cross
    left = columns.gram(curvature) - np.tensordot(cross, response, ([0, 1], [0, 1]))
    values, vectors = np.linalg.eigh(left)
    values, inside = values[values > 1e-11], vectors[:, values > 1e-11]

    cov = np.diag(1 / values)
    if noise is not None:
        # The directions that the entities' own columns take most of come first, and matter most.
        number = max(len(panel.common) + len(panel.grouped), _COVARIED_CELLS // panel.n_rows)
        first = (inside / values)[:, :number]
        influence = columns.times_matrix(first) - panel.segments.combine(basis.q, response @ first)
        leading = influence @ noise.covary(influence, roughly=True).T
        if number < len(values):
            cov *= np.mean(np.diag(leading) * values[:number])
        cov[:number, :number] = leading
    hessian = np.linalg.pinv(cov, hermitian=True) if by_precision else np.diag(values)
    response = response[:, len(panel.individual) :]
    return Coupling(response, inside @ hessian @ inside.T, inside @ cov @ inside.T)


def inflation(panel: Panel, coupling: Coupling, cov: Floats) -> Floats:
    """(N,): what the effects that ``coupling`` leaves out multiply each entity's variance by.

    All of them together multiply it by about 1 / (1 - h), for its mean share h in their levels.
    """
    assert panel.effects is not None
    share = panel.segments.mean(panel.effects.shares(panel.weights)).clip(max=0.9)
    kept = np.einsum("npc,npc->n", coupling.response @ coupling.cov, coupling.response)
    return (1 / (1 - share) - kept / np.einsum("npp->n", cov).clip(1e-300)).clip(1)


def _common_columns(panel: Panel, own: Nuisance, curvature: Floats) -> SharedColumns:
    """About orthonormal under the curvature, beside the individual columns."""
    nuisance = Nuisance.of(panel)
    common = nuisance.residuals(panel.common)
    transform, kept = whitening(common * np.sqrt(curvature), np.sqrt(panel.common**2 @ curvature))
    columns = SharedColumns.of_common(transform[:, kept].T @ common, panel.segments)
    if nuisance.system is None or own.system is None or not nuisance.system.rank:
        return columns
    cross = own.system.under(curvature).cross
    cross = cross.tocsr() if hasattr(cross, "tocsr") else cross
    slopes = cross[len(panel.individual) * panel.n_entities :]
    directions = _directions(nuisance.system.under(curvature), slopes, _n_directions(panel))
    return columns.with_effects(own.system.effects, directions)


def _directions(system: EffectSystem, slopes: Table, number: int | None) -> Floats:
    """(L, m): orthonormal combinations of the effects; those that load most on the ``slopes``."""

    def orthonormal(directions: Floats) -> Floats:
        values, vectors = np.linalg.eigh(directions.T @ system.times(directions))
        kept = values > 1e-11 * max(values[-1], 1e-300)
        return directions @ vectors[:, kept] / np.sqrt(values[kept])

    n_estimates, size = slopes.shape
    if number is None and size <= n_estimates:
        return orthonormal(np.eye(size))
    if number is None:
        return orthonormal(system.solve(dense(slopes).T))
    directions = np.random.default_rng(0).normal(size=(size, number))
    for _ in range(_POWER_STEPS):
        directions = orthonormal(system.solve(slopes.T @ (slopes @ directions)))
    return directions
