"""The part of the results that needs the raw data: residuals, effects and predictions."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import flag
from grouppanel.fit import group_numbers
from grouppanel.losses.identification import determined_effects, determined_individual
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.grouped import GroupedResults
from grouppanel.results.prediction import chosen_coefficients, classify, on_rows, predict
from grouppanel.sample.new_rows import NewRows, read_new_rows
from grouppanel.sample.reader import INTERCEPT


class RowResults(CoefficientResults):
    """Residuals, effects and predictions of a fit to raw data."""

    @property
    def n_entities(self) -> int:
        """The number of entities whose rows are in the fit."""
        return self._fit.panel.n_entities

    @property
    def df_model(self) -> int:
        """The number of coefficients estimated, entity and time effects included."""
        return self.nobs - self.df_resid

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted values, effects included, on the index of the rows used and in their order."""
        return on_rows(self._fit, self._fit.loss.mean(self._fit.refit.linear), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``."""
        fit = self._fit
        return on_rows(self._fit, fit.panel.y - fit.loss.mean(fit.refit.linear), "resid")

    @property
    def individual_params(self) -> pd.DataFrame:
        """Each entity's coefficients on the individual terms, its intercept included.

        NaN where the entity has no group, or the data do not determine the coefficient.
        """
        fit = self._fit
        known = determined_individual(fit.refit) & fit.assigned.min(axis=0)[:, None]
        values = np.where(known, fit.refit.individual, np.nan)
        return pd.DataFrame(values, fit.sample.entities, fit.data.names["individual"])

    @property
    def entity_effects(self) -> pd.Series:
        """Each entity's own intercept; zero unless ``intercept="individual"``."""
        table = self.individual_params
        effects = table[INTERCEPT] if INTERCEPT in table else pd.Series(0.0, table.index)
        return effects.rename("entity_effect")

    @property
    def time_effects(self) -> pd.Series | pd.DataFrame | None:
        """The time effects, or None if the model has none.

        Common ones are a Series, and grouped ones a table of period by group. With an intercept
        they are relative to the first period. They are NaN if absorbed effects contain them.
        """
        data, refit = self._fit.data, self._fit.refit
        if not data.time_effects:
            return None
        periods = data.index.times[data.effect_times]
        base, n_dummies = len(data.base_time), len(data.dummy_times)
        if data.time_effects == "common":
            values = np.where(determined_effects(refit.design), refit.effects, np.nan)[:n_dummies]
            if not data.periods_have_effects:
                base, values = 0, np.full(len(periods), np.nan)
            return pd.Series(np.pad(values, (base, 0)), periods, name="time_effect")
        by_group = refit.estimated[refit.layout.positions(0)]
        effects = np.pad(by_group[:, by_group.shape[1] - n_dummies :], ((0, 0), (base, 0)))
        return pd.DataFrame(effects.T, periods, group_numbers(len(effects)))

    def predict(
        self, data: Any = None, *, linear: bool = False, coefficients: str = "group"
    ) -> pd.Series:
        """Predict for entities that the model has seen.

        Parameters
        ----------
        data : DataFrame, optional
            New rows with the entity column and the regressors' columns, and the time column if
            the model has lags or time effects. Lags reach back into the estimation data where
            needed. By default, the rows that were fitted.
        linear : bool
            Return the linear predictor, where a logit would return a probability.
        coefficients : {"group", "shrunk"}
            Those of each entity's group, or its ``shrunk_params``, which usually predict better.

        Returns
        -------
        pandas.Series
            On the index of ``data``. Rows that cannot be predicted are NaN, with a warning.
        """
        frame = None if data is None else self._fit.sample.as_frame(data)
        return predict(
            self._fit, frame, flag("linear", linear), chosen_coefficients(self._fit, coefficients)
        )

    def _baseline(self, *, within: bool) -> float:
        """The loss with a constant alone, or with the individual terms and time effects alone."""
        fit = self._fit
        return fit.estimator.baseline(fit.panel, within=within)

    def _explained(self, *, within: bool) -> float:
        baseline = self._baseline(within=within)
        return 1 - self._fit.refit.objective / baseline if baseline > 0 else np.nan


class PanelResults(GroupedResults, RowResults):
    """What ``fit`` returns: coefficients, groups, residuals, predictions and tests."""

    def classify(self, data: Any) -> Any:
        """Assign entities to the fitted groups, each to the one under which its loss is lowest.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the regressors. With grouped time
            effects, only periods in which every group has one are used.

        Returns
        -------
        pandas.Series, or with blocks pandas.DataFrame
            Like ``groups``. An entity whose rows cannot tell the groups apart, or need a
            coefficient that the best group lacks, gets ``<NA>``, with a warning.
        """
        fit = self._fit
        return self._classify(read_new_rows(fit.data, fit.sample.as_frame(data), outcome=True))

    def _classify(self, new: NewRows) -> Any:
        return classify(self._fit, new)
