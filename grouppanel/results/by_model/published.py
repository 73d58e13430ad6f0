"""The results of grouping published estimates."""

import numpy as np
import pandas as pd

from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.grouped import GroupedResults


class GroupedEstimatesResults(GroupedResults):
    """The results of ``group_estimates``. A group's coefficients are precision-weighted means."""

    _title = "Grouped Estimates"

    @property
    def fittedvalues(self) -> pd.Series:
        """For each estimate, by entity and term, the coefficient of the entity's group."""
        return self._stacked(self._centres)

    @property
    def resid(self) -> pd.Series:
        """Each estimate less ``fittedvalues``."""
        return self._stacked(self.entity_params - self._centres)

    @property
    def _centres(self) -> pd.DataFrame:
        groups = self.groups
        return self.group_params.loc[groups].set_axis(groups.index)

    def _stacked(self, table: pd.DataFrame) -> pd.Series:
        return table.where(self.entity_params.notna()).stack().dropna()

    def _outline(self) -> Outline:
        estimates = self._estimates
        gaps = estimates.in_working_units(self._centres.fillna(0).to_numpy()) - estimates.params
        misfit = float(np.einsum("ni,nij,nj->", gaps, estimates.precision, gaps))
        return outlines.published(self, self._fit, misfit)
