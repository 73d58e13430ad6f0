"""Marginal effects of a logit, by group."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from grouppanel.data.reader import INTERCEPT
from grouppanel.exceptions import OptionError
from grouppanel.inference.margins import average_effects
from grouppanel.report.document import Block
from grouppanel.results.coefficients import CoefficientResults, Facts
from grouppanel.results.panel import PanelResults


class MarginalEffects(CoefficientResults):
    """The average effect of each term on the probability, within each group.

    ``params``, ``bse``, ``conf_int``, ``tidy`` and the tests refer to the effects. Common terms
    have one for each group too, since groups differ in their probabilities.
    """

    def __init__(self, fit: PanelResults, discrete: bool) -> None:
        raw, names = fit._raw, fit._raw.data.names
        slopes = len(raw.panel.grouped) - raw.panel.grouped_dummies
        terms = {
            j: name
            for j, name in enumerate(names["grouped"] + names["common"])
            if name != INTERCEPT and not slopes <= j < len(raw.panel.grouped)
        }
        if not terms:
            raise OptionError("The model has no grouped or common regressor to take the effect of.")
        cov = fit.cov_params().to_numpy()
        effects, matrix = average_effects(
            raw.panel, raw.refit, cov, raw.assigned, np.array(list(terms)), discrete=discrete
        )
        self._fit, self._names, self._discrete = fit, list(terms.values()), discrete
        index = [f"{term}[G{g}]" for g in fit._numbers for term in self._names]
        super().__init__(
            fit.model._fitted_copy(index),
            pd.Series(effects, index),
            replace(fit._covariance, matrix=matrix),
            nobs=fit.nobs,
            df_resid=fit.df_resid,
            converged=fit.converged,
        )

    @property
    def margeff(self) -> pd.DataFrame:
        """The effects, group by term."""
        return self._by_group(self.params)

    @property
    def margeff_se(self) -> pd.DataFrame:
        """Their delta-method standard errors, group by term."""
        return self._by_group(self.bse)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same as ``tidy``, under the name that statsmodels uses.

        Returns
        -------
        pandas.DataFrame
        """
        return self.tidy(alpha)

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        table = values.to_numpy().reshape(-1, len(self._names))
        return pd.DataFrame(table, self._fit._numbers, self._names)

    @cached_property
    def _terms(self) -> pd.DataFrame:
        numbers = self._fit._numbers
        groups = pd.array(np.repeat(numbers, len(self._names)), dtype="Int64")
        return pd.DataFrame(
            {"term": self._names * len(numbers), "group": groups}, self.params.index
        )

    def _title(self) -> str:
        return "Average Marginal Effects by Group"

    def _facts(self) -> tuple[Facts, Facts]:
        left, right = super()._facts()
        return self._fit._model_facts(), [*left, *right]

    def _blocks(self, alpha: float) -> list[Block]:
        table = self.tidy(alpha)
        blocks = [
            self._block(self._fit._group_title(g), table[table["group"] == g], alpha)
            for g in self._fit._numbers
        ]
        return [replace(b, cells=b.cells.rename(columns={"coef": "dy/dx"})) for b in blocks]

    def _notes(self) -> list[str]:
        how = "0/1 columns go from 0 to 1, and for others the" if self._discrete else "Each"
        return [
            f"{how} effect is the derivative by that column alone (by log x for np.log(x)), "
            "averaged over the group's rows. Entities in results.dropped are not in the average.",
            *super()._notes(),
            "Standard errors treat the groups as known.",
        ]
