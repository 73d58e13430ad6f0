"""The results of a generalised linear model."""

from dataclasses import replace

from scipy.special import gammaln, xlogy

from grouppanel import tuning
from grouppanel._checks import flag
from grouppanel.losses.glm.counts import dispersion
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.report.tables.columns import Source
from grouppanel.results.margins import MarginalEffects
from grouppanel.results.rows import PanelResults
from grouppanel.text.document import number


class GroupedGLMResults(PanelResults):
    """Fitted values and predictions are the outcome's conditional mean."""

    @property
    def llf(self) -> float:
        """The log-likelihood, given the groups."""
        return -self._fit.refit.objective / 2

    @property
    def llnull(self) -> float:
        """The log-likelihood with a constant and any offset alone."""
        return -self._baseline(within=False) / 2

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return self._explained(within=False)

    @property
    def separated_groups(self) -> list[int]:
        """The groups with no finite maximum of the likelihood, fitted with Firth's penalty."""
        return self._fit.separated_groups

    def get_margeff(self, *, dummy: bool = False) -> MarginalEffects:
        """The average marginal effect of each variable on the outcome's mean, within each group.

        As in Stata's ``margins, dydx(*)``, a variable moves all the terms that contain it. The
        levels of a factor are compared with its base, and True with False.

        Parameters
        ----------
        dummy : bool
            Whether a variable of zeros and ones gets the effect of going from 0 to 1, and not a
            derivative.

        Returns
        -------
        MarginalEffects
        """
        return MarginalEffects(self, self._fit, flag("dummy", dummy))

    @property
    def _title(self) -> str:  # type: ignore[override]
        assert isinstance(self._fit.loss, GLMLoss)
        return f"Grouped {self._fit.loss.family.label} Results"

    def _outline(self) -> Outline:
        outline = outlines.likelihood(self, self._fit)
        outline.left |= {f"{name}:": text for name, text in self._offsets.items() if text}
        return outline

    @property
    def _table_source(self) -> Source:
        return replace(super()._table_source, facts=self._offsets)

    @property
    def _offsets(self) -> dict[str, str]:
        data = self._fit.data
        exposure = data.spec.extras.get("exposure")
        return {
            "Exposure": "" if exposure is None else str(exposure),
            "Offset": " + ".join(data.matrix.offsets.values()),
        }


class GroupedLogitResults(GroupedGLMResults):
    """The results of ``GroupedLogit.fit``. Fitted values and predictions are probabilities."""


class GroupedProbitResults(GroupedGLMResults):
    """The results of ``GroupedProbit.fit``. Fitted values and predictions are probabilities."""


class GroupedPoissonResults(GroupedGLMResults):
    """The results of ``GroupedPoisson.fit``. Fitted values and predictions include the exposure."""

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood, given the groups."""
        return self._saturated - self.deviance / 2

    @property
    def llnull(self) -> float:
        """The Poisson log-likelihood with a constant and any exposure or offset alone."""
        return self._saturated - self._baseline(within=False) / 2

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's distance from that of a perfect fit."""
        return self._fit.refit.objective

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over ``df_resid``: about one for Poisson counts, and often more."""
        return dispersion(self._fit.panel, self._fit.refit)

    @property
    def _saturated(self) -> float:
        y = self._fit.panel.y
        return float(self._fit.panel.weights @ (xlogy(y, y) - y - gammaln(y + 1)))

    def _outline(self) -> Outline:
        outline = super()._outline()
        outline.right["Dispersion:"] = number(self.dispersion)
        outline.notes += self._overdispersion
        return outline

    @property
    def _table_source(self) -> Source:
        return replace(super()._table_source, notes=self._overdispersion)

    @property
    def _overdispersion(self) -> list[str]:
        note = (
            f"The variance is {number(self.dispersion)} times the Poisson's, so these standard "
            "errors are too small. The default cov_type='cluster' allows for that."
        )
        return [note] * bool(
            self.cov_type == "nonrobust" and self.dispersion > tuning.OVERDISPERSED
        )
