"""The results of grouping published estimates."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.inference.covariance import Covariance
from grouppanel.results.coefficients import Facts
from grouppanel.results.grouped import GroupedResults


class GroupedEstimatesResults(GroupedResults):
    """The results of ``group_estimates``. A group's coefficients are precision-weighted means."""

    _covariance_of: Callable[[str, Mapping[str, Any] | None, int, bool | None], Covariance]

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The coefficients of each entity's group."""
        groups = self.groups
        return self.group_params.loc[groups].set_axis(groups.index)

    @property
    def resid(self) -> pd.DataFrame:
        """Each entity's estimates less those of its group."""
        return self.entity_params - self.fittedvalues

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
        gaps = estimates.in_working_units(self.fittedvalues.fillna(0).to_numpy()) - estimates.params
        misfit = float(np.einsum("ni,nij,nj->", gaps, estimates.precision, gaps))
        left = [*self._grouping_facts(), ("Covariance Type:", self.cov_type)]
        return left, [
            ("No. Entities:", f"{self.nobs:,}"),
            ("Df Residuals:", f"{self.df_resid:,}"),
            ("Chi-squared within:", f"{misfit:,.1f}"),
        ]
