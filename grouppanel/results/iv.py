"""The results of instrumental variables."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from grouppanel._typing import Bools, Floats
from grouppanel.inference.instruments import strength
from grouppanel.losses.gmm import GMMLoss
from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.rows import PanelResults


class GroupedIVResults(PanelResults):
    """The results of ``GroupedIV.fit``.

    With ``transform="difference"``, residuals, fitted values and predictions are of the change in
    the outcome.
    """

    _title = "Grouped Instrumental Variables Results"

    @cached_property
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments in each group.

        ``f`` is the F statistic of the excluded instruments (Cragg and Donald's if several
        regressors are endogenous), which assumes independent errors. ``partial_r2`` is the share
        that they explain, and ``median_entity_f`` the typical F within a single entity.
        """
        fit = self._fit
        assert isinstance(fit.loss, GMMLoss)
        members = [
            np.flatnonzero((fit.layout.labels[0] == g) & fit.has_group)
            for g in range(self.n_groups)
        ]
        return pd.DataFrame([strength(fit.panel.take(m), fit.loss) for m in members], fit.numbers)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self._fit.refit.objective)

    @property
    def scale(self) -> float:
        """The residual variance, ``ssr / df_resid``."""
        return self.ssr / self.df_resid

    @property
    def individual_params(self) -> pd.DataFrame:
        """Each entity's coefficients on the individual terms.

        After differencing, its intercept is the mean of what the fit leaves in levels.
        """
        fit, data = self._fit, self._fit.data
        if not data.differenced or data.intercept is None:
            return super().individual_params
        refit = fit.refit
        levels = data.panel.take(np.searchsorted(data.panel.ids, fit.panel.ids))
        shifted = replace(refit, effects=self._effects_from_first_used())
        left = levels.y - shifted.shared_part(levels, np.arange(levels.n_entities))
        left -= levels.segments.dot(levels.individual[1:], refit.individual)
        # Periods that enter no difference have no time effect to take out.
        weights = levels.weights * np.isin(levels.period, [fit.panel.period, fit.panel.period - 1])
        means = levels.segments.sum(weights * left) / levels.segments.sum(weights)
        slopes = np.where(refit.design.basis.active, refit.individual, np.nan)
        values = np.where(fit.has_group[:, None], np.column_stack([means, slopes]), np.nan)
        return pd.DataFrame(values, fit.sample.entities, data.names["individual"])

    @property
    def time_effects(self) -> pd.Series | None:
        """The time effects relative to the first period used, or None if the model has none."""
        effects = super().time_effects
        if effects is None or not self._fit.data.periods_have_effects:
            return effects
        values = self._effects_from_first_used()[: len(self._fit.data.dummy_times)]
        values = np.pad(values, (len(self._fit.data.base_time), 0))
        return pd.Series(values, effects.index, name=effects.name)[self._periods_used]

    @property
    def _periods_used(self) -> Bools:
        data, period = self._fit.data, self._fit.panel.period
        grid = data.index.grid[data.effect_times]
        return np.isin(grid, [period, period - data.differenced])

    def _effects_from_first_used(self) -> Floats:
        """With the time effects counted from the first period used."""
        effects, data = self._fit.refit.effects.copy(), self._fit.data
        if data.periods_have_effects and data.differenced:
            own = effects[: len(data.dummy_times)]
            own -= np.pad(own, (len(data.base_time), 0))[self._periods_used][0]
        return effects

    def _outline(self) -> Outline:
        return outlines.instrumental_variables(self, self._fit)
