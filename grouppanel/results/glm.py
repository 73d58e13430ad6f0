"""The results of a generalised linear model."""

from grouppanel._checks import flag
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.margins import MarginalEffects
from grouppanel.results.rows import PanelResults


class GroupedGLMResults(PanelResults):
    """Fitted values and predictions are the outcome's conditional mean."""

    @property
    def llf(self) -> float:
        """The log-likelihood, given the groups."""
        return -self._fit.refit.objective / 2

    @property
    def llnull(self) -> float:
        """The log-likelihood with a constant alone."""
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
        return outlines.likelihood(self, self._fit)


class GroupedLogitResults(GroupedGLMResults):
    """The results of ``GroupedLogit.fit``. Fitted values and predictions are probabilities."""
