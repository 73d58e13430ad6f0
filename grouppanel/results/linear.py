"""The results of least squares."""

from functools import cached_property

import numpy as np

from grouppanel.inference.homogeneity import Dispersion, pesaran_yamagata
from grouppanel.report.document import number
from grouppanel.results.coefficients import Facts
from grouppanel.results.panel import PanelResults
from grouppanel.results.rows import RowResults


class LeastSquaresFit(RowResults):
    """The fit statistics of least squares."""

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self._raw.refit.objective)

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
        return float(np.log(self._raw.panel.weights).sum() - self.nobs * (spread + 1)) / 2

    @cached_property
    def _has_constant(self) -> bool:
        raw = self._raw
        if raw.data.intercept or raw.data.time_effects:
            return True
        weights = raw.panel.weights  # a full set of dummies is a constant too
        return bool(np.allclose(raw.refit.design.factor(weights).fitted(weights), 1))

    def _baseline(self, *, within: bool) -> float:
        panel = self._raw.panel
        if self._has_constant or (within and len(panel.individual)):
            return super()._baseline(within=within)
        return float(panel.weights @ panel.y**2)

    def _fit_facts(self) -> Facts:
        return [
            ("R-squared:", f"{self.rsquared:.3f}"),
            ("R-squared (within):", f"{self.rsquared_within:.3f}"),
            ("Root MSE:", number(np.sqrt(self.scale))),
        ]


class GroupedOLSResults(LeastSquaresFit, PanelResults):
    """The results of ``GroupedOLS.fit``."""

    def _title(self) -> str:
        return "Grouped Least Squares Results"

    def _dispersions(self) -> tuple[Dispersion, Dispersion | None]:
        return super()._dispersions()[0], pesaran_yamagata(self._raw.panel)
