"""White's correction pooled over entities, since one entity has too few rows for its own."""

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.algebra.basis import matrix_power
from grouppanel.estimates.entity import working_basis
from grouppanel.estimates.first_stage import FirstStage


def heteroskedasticity(stage: FirstStage, resid: Floats, variances: Floats) -> Floats:
    """(N, p, p): S_i = (I + E)^(1/2) in entity i's coordinates, which turns V_i into S_i V_i S_i.

    E = c sum_t a_t a_t' (e_t^2 / s^2 - (1 - h_t)), over all rows. Here e is ``resid``, rescaled
    from its expected ``variances`` to 1 - h; h is the leverage, s^2 = e'e / sum (1 - h), c a
    James-Stein factor, and a_t the regressors, scaled to make sum_t (1 - h_t)^2 a_t a_t' about I.
    """
    segments, own = stage.segments, stage.own
    q = stage.basis.q * np.sqrt(stage.panel.weights)
    residual_df = (1 - np.einsum("kn,kn->n", q, q)).clip(0)
    resid = resid * np.sqrt(residual_df / np.where(variances > 0, variances, np.inf))
    design = stage.basis.r[:, own, own]
    identity = np.eye(design.shape[1])
    # Turn each entity's coordinates to face the same way, so that they can be averaged.
    left, _, right = np.linalg.svd(design @ working_basis(design))
    measured = np.arange(len(identity)) < stage.basis.active[:, own].sum(axis=1)[:, None]
    frames = (left * measured[:, None, :]) @ right
    aligned = segments.combine(q[own], frames)

    # A row's own variance enters its squared residual with the weight (1 - h)^2. The ridge of 0.1,
    # our choice, keeps tiny panels stable.
    scale = matrix_power((aligned * residual_df**2) @ aligned.T + 0.1 * identity, -0.5)
    aligned = scale @ aligned
    deviation = resid**2 * residual_df.sum() / (resid @ resid) - residual_df
    excess = (aligned * deviation) @ aligned.T
    # James-Stein: keep only the part of the excess that sampling error does not explain.
    size = np.einsum("kn,kn->n", aligned, aligned)
    total = ((size * residual_df) ** 2).sum()
    noise = total * (deviation @ deviation) / (residual_df @ residual_df)
    if segments.n_entities > 1:  # persistent errors have persistent squares
        own_excess = segments.cross(aligned * deviation, aligned)
        noise = max(noise, segments.n_entities * own_excess.var(axis=0, ddof=1).sum())
    excess *= max(0.0, 1 - noise / max((excess**2).sum(), 1e-300))

    values, vectors = np.linalg.eigh(excess)
    root = (vectors * (np.sqrt((1 + values).clip(tuning.LEAST_WHITE_RATIO)) - 1)) @ vectors.T
    if (
        stage.of_time.any()
    ):  # the path of the volatility has allowed for those, net of shared shocks
        along = design[:, :, stage.of_time]
        along = along / np.linalg.norm(along, axis=1, keepdims=True).clip(1e-150)
        frames = frames - along @ np.linalg.pinv(along) @ frames
    return identity + frames @ root @ frames.swapaxes(1, 2)
