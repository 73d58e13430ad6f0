"""The results of a grouped model fitted to raw data."""

from typing import Any

import pandas as pd

from grouppanel.estimates.entity import Estimates
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.homogeneity import Dispersion, panel_dispersion
from grouppanel.results.classify import classify
from grouppanel.results.coefficients import Facts
from grouppanel.results.grouped import Assignment, GroupedResults
from grouppanel.results.rows import RawFit, RowResults


class PanelResults(GroupedResults, RowResults):
    """What ``fit`` returns: coefficients, groups, residuals, predictions and tests."""

    def __init__(
        self, model: Any, assignment: Assignment, raw: RawFit, covariance: Covariance
    ) -> None:
        refit, grouping = raw.refit, assignment.grouping
        names = assignment.names + raw.data.names["common"]
        steps = [refit, grouping, assignment.estimates]
        super().__init__(
            model,
            assignment,
            pd.Series(refit.estimated[raw.reported], names),
            covariance,
            nobs=raw.panel.n_rows,
            df_resid=refit.df_resid,
            converged=all(step.converged for step in steps if step is not None),
        )
        self._raw = raw

    def classify(self, data: Any) -> pd.Series:
        """Assign entities to the fitted groups, each to the one under which its loss is lowest.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the regressors.

        Returns
        -------
        pandas.Series
            Each entity's group. One whose rows cannot tell the groups apart gets ``<NA>``, with
            a warning.
        """
        return classify(self._raw, self.model._read_entities(data))

    def _compute_estimates(self) -> Estimates:
        return self._raw.loss.estimates(self._raw.panel)

    def _dispersions(self) -> tuple[Dispersion, Dispersion | None]:
        return panel_dispersion(self._raw.loss, self._raw.panel, self._estimates), None

    def _fit_facts(self) -> Facts:
        """The statistics that suit the loss."""
        return []

    def _facts(self) -> tuple[Facts, Facts]:
        left = [*self._model_facts(), *self._grouping_facts(), *self._effect_facts()]
        return left, [*self._size_facts(), *self._fit_facts()]

    def _data_notes(self) -> list[str]:
        return [*self._row_notes(), *super()._data_notes()]
