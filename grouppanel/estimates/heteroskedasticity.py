"""White's correction pooled over entities, since one entity has too few rows for its own."""

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import matrix_power
from grouppanel.estimates.entity import working_basis
from grouppanel.estimates.first_stage import FirstStage

_LEAST_RATIO = 0.2


def heteroskedasticity(stage: FirstStage, resid: Floats) -> Floats:
    """(N, p, p): how an error variance that moves with the regressors stretches the estimates.

    It is the square root of the ratio of White's covariance to the classical one. ``resid`` is
    standardised within each entity.
    """
    segments, own = stage.segments, stage.own
    q = stage.basis.q * np.sqrt(stage.panel.weights)
    room = (1 - np.einsum("kn,kn->n", q, q)).clip(0)
    design = stage.basis.r[:, own, own]
    identity = np.eye(design.shape[1])
    # Turn each entity's coordinates to face the same way, so that they can be averaged.
    left, _, right = np.linalg.svd(design @ working_basis(design))
    measured = np.arange(len(identity)) < stage.basis.active[:, own].sum(axis=1)[:, None]
    frames = (left * measured[:, None, :]) @ right
    aligned = segments.combine(q[own], frames)

    # A row's own variance reaches its squared residual with the weight (1 - leverage)^2. The
    # ridge is a prior that keeps tiny panels stable.
    scale = matrix_power((aligned * room**2) @ aligned.T + 0.1 * identity, -0.5)
    aligned = scale @ aligned
    surprise = resid**2 * room.sum() / (resid @ resid) - room
    excess = (aligned * surprise) @ aligned.T
    # James-Stein: keep only the part of the excess that sampling error does not explain.
    size = np.einsum("kn,kn->n", aligned, aligned)
    noise = ((size * room) ** 2).sum() * (surprise @ surprise) / (room @ room)
    excess *= max(0.0, 1 - noise / max((excess**2).sum(), 1e-300))

    values, vectors = np.linalg.eigh(excess)
    stretch = (vectors * (np.sqrt((1 + values).clip(_LEAST_RATIO)) - 1)) @ vectors.T
    return identity + frames @ stretch @ frames.swapaxes(1, 2)
