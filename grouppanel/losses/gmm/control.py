"""The control function: the part of an endogenous regressor that moves with the errors."""

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.panel import Panel


def control(panel: Panel, exogenous: Floats, regressor: Floats, fitted: Floats) -> Floats:
    """(n,): v in x = (1 + d_i) ``fitted`` + v, net of each entity's ``exogenous`` columns.

    The instruments may be stronger in some entities. Each d_i is shrunk towards zero as a random
    coefficient, since the entity's own estimate would take some of v with it.
    """
    segments, weights = panel.segments, panel.weights
    basis = EntityBasis.of(exogenous, segments, weights)
    resid, fitted = basis.residuals(np.array([regressor - fitted, fitted]), weights)
    size, cross = segments.sum(weights * fitted * np.array([fitted, resid]))
    explained = np.divide(cross**2, size, out=np.zeros_like(size), where=size > 0)
    df = panel.n_rows - basis.active.sum() - np.count_nonzero(size)
    noise = (weights @ resid**2 - explained.sum()) / max(df, 1)
    excess = explained.sum() - noise * np.count_nonzero(size)
    if excess <= 0 or noise <= 0:
        return np.asarray(resid)
    return np.asarray(
        resid - segments.expand(cross / (size + noise * size.sum() / excess)) * fitted
    )
