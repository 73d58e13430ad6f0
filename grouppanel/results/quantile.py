"""The results of a quantile regression."""

from grouppanel._checks import listing
from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.report.document import Block, number
from grouppanel.results.coefficients import Facts
from grouppanel.results.panel import PanelResults


class GroupedQuantRegResults(PanelResults):
    """The results of ``GroupedQuantReg.fit`` at one quantile."""

    @property
    def q(self) -> float:
        """The quantile."""
        loss = self._raw.loss
        assert isinstance(loss, QuantileLoss)
        return loss.q

    @property
    def objective(self) -> float:
        """The minimised sum of weighted check losses."""
        return self._raw.refit.objective

    @property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R-squared, against a constant alone."""
        return self._explained(within=False)

    def _title(self) -> str:
        return "Grouped Quantile Regression Results"

    def _fit_facts(self) -> Facts:
        return [
            ("Quantile:", f"{self.q:g}"),
            ("Check Loss:", number(self.objective)),
            ("Pseudo R-squared:", f"{self.prsquared:.3f}"),
        ]

    def _one_block(self, alpha: float) -> Block:
        """The whole fit as one table, for a summary of several quantiles."""
        rows = self.tidy(alpha)
        caption = f"Pseudo R-squared {self.prsquared:.3f}"
        if self.n_groups > 1:
            caption += f"; entities by group: {listing(self.group_sizes, 20)}"
        return self._block(f"Quantile {self.q:g}", rows.assign(term=rows.index), alpha, caption)
