"""The results of a logit."""

import numpy as np

from grouppanel._checks import flag, listing
from grouppanel.results.coefficients import Facts
from grouppanel.results.margins import MarginalEffects
from grouppanel.results.panel import PanelResults


class GroupedLogitResults(PanelResults):
    """The results of ``GroupedLogit.fit``. Fitted values and predictions are probabilities."""

    @property
    def llf(self) -> float:
        """The log-likelihood, given the groups."""
        return -self._raw.refit.objective / 2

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
        penalised = self._raw.refit.penalised
        if penalised is None:
            return []
        return [int(g) + 1 for g in np.unique(self._assignment.labels[penalised])]

    def get_margeff(self, *, dummy: bool = False) -> MarginalEffects:
        """The average marginal effect of each term on the probability, within each group.

        Parameters
        ----------
        dummy : bool
            Whether a column of zeros and ones gets the effect of going from 0 to 1, and not a
            derivative.

        Returns
        -------
        MarginalEffects
        """
        return MarginalEffects(self, flag("dummy", dummy))

    def _title(self) -> str:
        return "Grouped Logit Results"

    def _fit_facts(self) -> Facts:
        return [
            ("Log-Likelihood:", f"{self.llf:,.2f}"),
            ("LL-Null:", f"{self.llnull:,.2f}"),
            ("Pseudo R-squared:", f"{self.prsquared:.3f}"),
        ]

    def _data_notes(self) -> list[str]:
        separated = [separation_message(self.separated_groups)] if self.separated_groups else []
        return [*super()._data_notes(), *separated]


def separation_message(groups: list[int]) -> str:
    """Which groups were penalised, and why."""
    which = f"group{'s' * (len(groups) > 1)} {listing(groups, 8)}"
    return (
        f"Some outcomes in {which} are predicted perfectly, so maximum likelihood has no finite "
        f"solution. The estimates for {which} use Firth's penalty."
    )
