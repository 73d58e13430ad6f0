"""The results of grouping published estimates."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.inference.covariance.base import Covariance
from grouppanel.results.coefficients import Facts
from grouppanel.results.grouped import GroupedResults


class GroupedEstimatesResults(GroupedResults):
    """The results of ``group_estimates``. A group's coefficients are precision-weighted means."""

    _covariance_of: Callable[[str, Mapping[str, Any] | None, int, bool | None], Covariance]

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

    def get_robustcov_results(
        self,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> "GroupedEstimatesResults":
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, cov_kwds, n_jobs, progress
            As for ``group_estimates``.

        Returns
        -------
        GroupedEstimatesResults
        """
        results = copy.copy(self)
        results._covariance = self._covariance_of(cov_type, cov_kwds, n_jobs, progress)
        return results

    def _title(self) -> str:
        return "Grouped Estimates"

    def _facts(self) -> tuple[Facts, Facts]:
        estimates = self._estimates
        gaps = estimates.in_working_units(self._centres.fillna(0).to_numpy()) - estimates.params
        misfit = float(np.einsum("ni,nij,nj->", gaps, estimates.precision, gaps))
        left = [*self._grouping_facts(), ("Covariance Type:", self.cov_type)]
        return left, [
            ("No. Entities:", f"{self.nobs:,}"),
            ("Df Residuals:", f"{self.df_resid:,}"),
            ("Chi-squared within:", f"{misfit:,.1f}"),
        ]
