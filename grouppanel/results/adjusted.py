"""Group coefficients that allow for the grouping."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.fit import Fit
from grouppanel.report import adjusted as report
from grouppanel.report.tables.columns import Source
from grouppanel.results import figures, time_varying
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.tables import source_of
from grouppanel.text.document import Summary


class AdjustedResults(CoefficientResults):
    """What ``results.adjusted()`` returns, with the names and group numbers of ``results``.

    Its errors, intervals and p-values allow for the groups having been estimated, given their
    number. To test whether two groups differ at all, use the fit's ``selective_test``.

    Attributes
    ----------
    n_groups, groups, group_sizes
        Those of the fit.
    shares, shares_bse : pandas.Series
        The estimated share of the entities in each group, unweighted, and its standard error.
    """

    _title = "Group Coefficients, Allowing for the Grouping"
    _treatment_of_groups = "allowing for the grouping"

    plot_coefficients, plot_map = figures.plot_coefficients, figures.plot_map
    plot_time_varying, time_varying = time_varying.plot_time_varying, time_varying.time_varying

    def __init__(self, results: Any, fit: Fit) -> None:
        found, covariance = fit.adjustment, fit.covariance
        if found.changed:
            df = fit.panel.n_entities - 1 if fit.loss.use_t else None
            covariance = replace(
                covariance,
                matrix=found.cov,
                df=covariance.df if covariance.across_entities else df,
                notes=(),
                thin_groups=(),
                substituted=(),
                converged=covariance.converged and found.converged,
                kind="adjusted",
            )
        table = fit.coefficients.assign(estimate=found.params)
        super().__init__(results.model, replace(fit, covariance=covariance), table)
        self._unadjusted, self._listed = fit, list(results.group_params.columns)
        self._refit = results
        self.n_groups, self.groups = results.n_groups, results.groups
        self.group_sizes = results.group_sizes
        self.shares = pd.Series(found.shares, fit.numbers, name="share")
        self.shares_bse = pd.Series(
            np.sqrt(np.diag(found.shares_cov)), fit.numbers, name="std_error"
        )

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped coefficients, group by term."""
        return self._fit.by_group(self.params)[self._listed]

    @property
    def group_bse(self) -> pd.DataFrame:
        """Their standard errors, group by term."""
        return self._fit.by_group(self.bse)[self._listed]

    def summary(self, alpha: float = 0.05) -> Summary:
        return report.summary(self, self._fit, self._unadjusted, self._title, alpha)

    @property
    def _table_source(self) -> Source:
        from_rows = self._unadjusted.adjustment.from_rows
        return replace(
            source_of(self._refit)[1], shown=self._fit, own_estimator=from_rows, about=report.ABOUT
        )
