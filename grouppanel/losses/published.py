"""Published estimates as a small regression, so that refits and covariances need no new code."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.entity import Estimates, assemble
from grouppanel.losses.base import Refit, Sandwich
from grouppanel.losses.squares import SquaresLoss


class PublishedLoss(SquaresLoss):
    """Least squares on rows whose errors are independent with variance one."""

    linear_corrections = False
    use_t = False

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        return replace(Sandwich.of(refit, panel.weights), errors_known=True)


def standardise(params: Floats, roots: Floats, nobs: Floats) -> tuple[Estimates, Panel]:
    """Estimates (N, p) with NaN where missing, and roots of their precision, in both forms."""
    n_entities, p = params.shape
    present = ~np.isnan(params)
    outcome = (roots @ np.nan_to_num(params)[:, :, None])[:, :, 0]
    estimates = assemble(roots, outcome, np.tile(np.eye(p), (n_entities, 1, 1)), nobs=nobs)
    rows = np.arange(present.sum())
    none = np.zeros((0, len(rows)))
    panel = Panel(
        y=outcome[present],
        grouped=np.ascontiguousarray(roots[present].T),
        common=none,
        individual=none,
        weights=np.ones(len(rows)),
        segments=Segments(present.sum(axis=1)),
        period=np.nonzero(present)[1],
        ids=np.arange(n_entities),
        rows=rows,
    )
    return estimates, panel
