"""The results of least squares."""

from functools import cached_property

import numpy as np

from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.rows import PanelResults, RowResults


class LeastSquaresResults(RowResults):
    """The fit statistics of least squares."""

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self._fit.refit.objective)

    @property
    def scale(self) -> float:
        """The residual variance, ``ssr / df_resid``."""
        return self.ssr / self.df_resid

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance explained, by the effects too.

        Without a constant it is uncentred, as in statsmodels.
        """
        return self._explained(within=False)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared`` adjusted for the coefficients and effects, though not for the grouping."""
        return 1 - (1 - self.rsquared) * (self.nobs - self._has_constant) / self.df_resid

    @property
    def rsquared_within(self) -> float:
        """The share explained of what the individual terms and common time effects leave."""
        return self._explained(within=True)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, given the groups."""
        spread = np.log(2 * np.pi * max(self.ssr, 1e-300) / self.nobs)
        return float(np.log(self._fit.panel.weights).sum() - self.nobs * (spread + 1)) / 2

    @cached_property
    def _has_constant(self) -> bool:
        fit = self._fit
        if fit.data.intercept or fit.data.time_effects or fit.data.absorbed:
            return True
        weights = fit.panel.weights  # a full set of dummies is a constant too
        return bool(np.allclose(fit.refit.design.factor(weights).fitted(weights), 1))

    def _baseline(self, *, within: bool) -> float:
        panel = self._fit.panel
        if self._has_constant or (within and len(panel.individual)):
            return super()._baseline(within=within)
        return float(panel.weights @ panel.y**2)


class GroupedOLSResults(LeastSquaresResults, PanelResults):
    """The results of ``GroupedOLS.fit``."""

    _title = "Grouped Least Squares Results"

    def _outline(self) -> Outline:
        return outlines.least_squares(self, self._fit)
