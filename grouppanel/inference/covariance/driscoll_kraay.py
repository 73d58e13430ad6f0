"""Driscoll and Kraay's covariance, which allows for any correlation across entities."""

import numpy as np

from grouppanel._checks import count
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.hac import default_lags, newey_west


def driscoll_kraay(inputs: CovarianceInputs) -> Covariance:
    """``newey_west`` of v_t = B' sum_i s_it x_it, each period's sum of the rows' influence."""
    if inputs.options.get("maxlags") != 0:
        inputs.fit.panel.require_order("cov_type='driscoll-kraay'")
    period = inputs.fit.panel.ranks()
    periods = np.zeros(period.max() + 1, dtype=np.intp)
    periods[period] = inputs.fit.panel.period
    if len(periods) < 3:
        raise IdentificationError("Driscoll-Kraay errors need many periods, and at least three.")
    lags = inputs.options.get("maxlags", default_lags(len(periods)))
    sums = inputs.summed_influence(period, len(periods)).T
    matrix = inputs.df_factor * newey_west(sums, np.zeros(len(periods), np.intp), periods, lags)
    note = (
        f"Standard errors are Driscoll-Kraay, with {count(lags, 'lag')}; they allow for "
        f"correlation across entities, and need many periods (here {len(periods):,})."
    )
    return Covariance(matrix, len(periods) - 1, (note,), across_entities=True)


DRISCOLL_KRAAY = CovarianceType("driscoll-kraay", driscoll_kraay, {"maxlags": 0})
