"""Published estimates as a small regression, so that refits and covariances need no new code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.entity import Estimates, assemble
from grouppanel.losses.base import Refit, Sandwich
from grouppanel.losses.squares import SquaresLoss


class PublishedLoss(SquaresLoss):
    """sum_i (b_i - m_g)' R_i' R_i (b_i - m_g), as least squares on the rows R_i b_i.

    Parameters
    ----------
    params : (N, p)
        NaN where missing.
    roots : (N, p, p)
        R_i, with R_i' R_i the precision of b_i. The rows then have independent unit errors.
    nobs : (N,)
    """

    raw_data = predicts_outcome = ordinary_least_squares = linear_corrections = use_t = False
    frees_terms = False

    def __init__(self, params: Floats, roots: Floats, nobs: Floats) -> None:
        self.present, self.roots, self.nobs = ~np.isnan(params), roots, nobs
        self.outcome = (roots @ np.nan_to_num(params)[:, :, None])[:, :, 0]

    def panel(self) -> Panel:
        """A row for each estimate, without the entities that have none."""
        present = self.present
        rows, sizes = np.arange(present.sum()), present.sum(axis=1)
        return Panel(
            y=self.outcome[present],
            grouped=np.ascontiguousarray(self.roots[present].T),
            common=np.zeros((0, len(rows))),
            individual=np.zeros((0, len(rows))),
            weights=np.ones(len(rows)),
            segments=Segments(sizes[sizes > 0]),
            period=np.nonzero(present)[1],
            ids=np.flatnonzero(sizes),
            rows=rows,
        )

    def estimates(self, panel: Panel) -> Estimates:
        ids = panel.ids
        unit = np.tile(np.eye(len(panel.grouped)), (len(ids), 1, 1))
        return assemble(self.roots[ids], self.outcome[ids], unit, nobs=self.nobs[ids])

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        return Sandwich.of(refit, panel.weights)
