"""Marginal effects of a generalised linear model, by group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grouppanel.data.reader import INTERCEPT
from grouppanel.exceptions import OptionError
from grouppanel.inference.margins import average_effects
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.report.document import Summary
from grouppanel.report.outlines import margins_summary
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.fit import Fit
from grouppanel.results.rows import PanelResults


class MarginalEffects(CoefficientResults):
    """The average effect of each term on the outcome's mean, within each group.

    ``params``, ``bse``, ``conf_int``, ``tidy`` and the tests refer to the effects. Common terms
    have one for each group too, since groups differ in their means.
    """

    _title = "Average Marginal Effects by Group"

    def __init__(self, results: PanelResults, fit: Fit, discrete: bool) -> None:
        assert isinstance(fit.loss, GLMLoss)
        names = fit.data.names
        named = names["grouped"][: len(fit.panel.grouped)] + names["common"]
        terms = {j: name for j, name in enumerate(named) if name != INTERCEPT}
        if not terms:
            raise OptionError("The model has no grouped or common regressor to take the effect of.")
        cov, columns = results.cov_params().to_numpy(), np.array(list(terms))
        effects, matrix = average_effects(
            fit.loss.family, fit.panel, fit.refit, cov, fit.has_group, columns, discrete=discrete
        )
        self._names, self._discrete = list(terms.values()), discrete
        rows = {f"{term}[G{g}]": (term, g) for g in fit.numbers for term in self._names}
        table = pd.DataFrame(rows.values(), list(rows), ["term", "group"]).astype(
            {"group": "Int64"}
        )
        fit = replace(fit, covariance=replace(fit.covariance, matrix=matrix))
        super().__init__(results.model, fit, table.assign(estimate=effects))

    @property
    def margeff(self) -> pd.DataFrame:
        """The effects, group by term."""
        return self._by_group(self.params)

    @property
    def margeff_se(self) -> pd.DataFrame:
        """Their delta-method standard errors, group by term."""
        return self._by_group(self.bse)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table of results.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary
            Prints as text, renders in a notebook, and has ``as_html`` and ``as_latex``.
        """
        return margins_summary(self, self._fit, self._title, self._discrete, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same as ``tidy``, under the name that statsmodels uses.

        Returns
        -------
        pandas.DataFrame
        """
        return self.tidy(alpha)

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        table = values.to_numpy().reshape(-1, len(self._names))
        return pd.DataFrame(table, self._fit.numbers, self._names)
