"""Finds regressors that past outcomes determine, however the user made them."""

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.data.panel import Panel

_SHARE = 0.5  # our choice. A lagged outcome has one, and an exogenous regressor about zero


def follow_the_outcome(columns: Floats, panel: Panel) -> Bools:
    """(m,): whether y_(t-1) explains most of what x_(t-1) leaves of x_t, within entities."""
    segments = panel.segments
    now = np.flatnonzero(segments.gaps(panel.period) == 1)
    entity = segments.entity[now]
    sizes = np.bincount(entity).clip(1)
    follows = np.zeros(len(columns), dtype=bool)
    if len(now) - len(np.unique(entity)) < 10:
        return follows

    def within(values: Floats) -> Floats:
        return values - (np.bincount(entity, values) / sizes)[entity]

    outcome = within(panel.y[now - 1])
    for j, column in enumerate(columns):
        own, lagged = within(column[now]), within(column[now - 1])
        size = lagged @ lagged or 1.0
        left, news = (v - (v @ lagged) / size * lagged for v in (own, outcome))
        varies = left @ left > 1e-16 * (column @ column) and news @ news > 1e-16 * outcome @ outcome
        follows[j] = varies and (left @ news) ** 2 > _SHARE * (left @ left) * (news @ news)
    return follows
