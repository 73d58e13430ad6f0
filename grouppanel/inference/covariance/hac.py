"""Newey and West's covariance within each entity."""

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType

_CELLS = 10_000_000  # a limit on memory: rows times coefficients


def hac(inputs: CovarianceInputs) -> Covariance:
    if inputs.options.get("maxlags") != 0:
        inputs.fit.panel.require_order("cov_type='HAC'")
    matrix, lags = within_entities(inputs)
    note = (
        f"Standard errors are Newey-West within each entity, with {count(lags, 'lag')}; they "
        "assume independent entities."
    )
    return Covariance(matrix, inputs.fit.refit.df_resid, (note,))


def within_entities(inputs: CovarianceInputs, entities: Bools | None = None) -> tuple[Floats, int]:
    """``newey_west`` of v_it = B' s_it x_it within some entities, by default all; and the lags."""
    panel, columns, scores = inputs.fit.panel, inputs.sandwich.columns, inputs.sandwich.scores
    lags = inputs.options.get("maxlags", default_lags(panel.n_rows / panel.n_entities))
    lags *= not panel.why_no_order
    chosen = np.arange(panel.n_entities) if entities is None else np.flatnonzero(entities)
    pieces = np.cumsum(panel.segments.sizes[chosen]) * columns.size // _CELLS
    total = np.zeros(inputs.nonrobust.shape)
    for some in np.split(chosen, np.flatnonzero(np.diff(pieces)) + 1):
        own, rows = columns.take(some)
        influence = own.times_matrix(inputs.bread) * scores[rows]
        total += newey_west(influence, own.segments.entity, panel.period[rows], lags)
    return inputs.df_factor * total, lags


def default_lags(periods: float) -> int:
    """Newey and West's rule of thumb, 4 (T / 100)^(2/9)."""
    return int(4 * (periods / 100) ** (2 / 9))


def newey_west(values: Floats, series: Ints, period: Ints, lags: int) -> Floats:
    """(K, K): sum_(s, t) max(0, 1 - |s - t| / (lags + 1)) v_s v_t' within sorted series."""
    total = values @ values.T
    for offset in range(1, lags + 1):
        distance = period[offset:] - period[:-offset]
        weight = (1 - distance / (lags + 1)).clip(0) * (series[offset:] == series[:-offset])
        if not weight.any():
            break
        cross = (values[:, offset:] * weight) @ values[:, :-offset].T
        total += cross + cross.T
    return total


HAC = CovarianceType("HAC", hac, {"maxlags": 0})
