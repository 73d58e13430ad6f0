"""The results of a quantile regression."""

from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.rows import PanelResults


class GroupedQuantRegResults(PanelResults):
    """The results of ``GroupedQuantReg.fit`` at one quantile."""

    _title = "Grouped Quantile Regression Results"

    @property
    def q(self) -> float:
        """The quantile."""
        loss = self._fit.loss
        assert isinstance(loss, QuantileLoss)
        return loss.q

    @property
    def objective(self) -> float:
        """The minimised sum of weighted check losses."""
        return self._fit.refit.objective

    @property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R-squared, against a constant alone."""
        return self._explained(within=False)

    def _outline(self) -> Outline:
        return outlines.quantile(self, self._fit)
