"""The results of instrumental variables."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import integer
from grouppanel._typing import Bools, Floats
from grouppanel.checks.instruments import first_stage, hansen
from grouppanel.exceptions import IdentificationError, IdentificationWarning, OptionError
from grouppanel.inference import moment_tests
from grouppanel.losses.gmm.loss import GMMLoss, TwoStep
from grouppanel.report import instruments as report
from grouppanel.report.summary import Outline
from grouppanel.report.tables.columns import Source
from grouppanel.results.rows import PanelResults
from grouppanel.sample.instruments import InstrumentedData


@dataclass(frozen=True, repr=False, eq=False)
class MomentTest:
    """A test of the instruments' validity in each group. It takes the groups as known.

    Attributes
    ----------
    name : str
    statistic, pvalue : pandas.Series
        By group; NaN where a group's entities are too few.
    table : pandas.DataFrame
        Those two and the number of ``entities``; for Hansen's test also ``df`` and ``instruments``.
    """

    name: str
    statistic: pd.Series
    pvalue: pd.Series
    table: pd.DataFrame
    _reading: str = field(default="")

    def __repr__(self) -> str:
        return report.test_text(self.name, self.table, self._reading)


class GroupedIVResults(PanelResults):
    """The results of ``GroupedIV.fit``.

    With ``transform="difference"``, residuals, fitted values and predictions are of the change in
    the outcome.
    """

    _title = "Grouped Instrumental Variables Results"

    @property
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments in each group.

        ``f`` is the F statistic of the excluded instruments (Cragg and Donald's if several
        regressors are endogenous), which assumes independent errors. ``partial_r2`` is the share
        that they explain, and ``median_entity_f`` the typical F within a single entity.
        """
        return first_stage(self._fit).copy()

    @property
    def steps(self) -> int:
        """1 or 2, as given to ``fit``."""
        return 2 if isinstance(self._fit.estimator, TwoStep) else 1

    def overid_test(self) -> MomentTest:
        """Hansen's test that the instruments are valid, in each group.

        Each group is fitted by itself in two steps, whatever ``steps`` was, with its own common
        terms and effects. The test allows for any correlation within an entity, and needs many
        more entities than instruments.

        Returns
        -------
        MomentTest
            With ``statistic`` and ``pvalue`` by group, and a ``table``.
        """
        table = hansen(self._fit)
        if not table["df"].any():
            raise IdentificationError(
                "There is nothing to test: the instruments are only as many as the coefficients."
            )
        return _moment_test("Hansen's test of overidentifying restrictions", table, report.HANSEN)

    def serial_test(self, order: int = 2) -> MomentTest:
        """Arellano and Bond's test that the differenced errors are uncorrelated at a lag.

        Uncorrelated errors in levels give a negative correlation at order 1 and none at order 2.
        Any at order 2 makes the outcome's second lag an invalid instrument.

        Parameters
        ----------
        order : int

        Returns
        -------
        MomentTest
            With a standard normal ``statistic`` and its two-sided ``pvalue``, by group.
        """
        order = integer("order", order, 1)
        if not self._data.differenced:
            raise OptionError("serial_test is for differenced errors: use transform='difference'.")
        table = self._serial(order)[0]
        if not table["entities"].any():
            raise IdentificationError(
                f"Too few periods for serial_test({order}): no entity has differenced residuals "
                f"that are {order} apart."
            )
        name = f"Arellano and Bond's test of serial correlation at order {order}"
        return _moment_test(name, table, report.SERIAL[order > 1])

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
        data, period = self._fit.data, self._fit.panel.period
        if data.differenced:  # a period without any difference cuts the later ones off the first
            steps, grid = np.unique(period), data.index.grid[data.effect_times]
            values[grid - steps[0] >= np.searchsorted(steps, grid, side="right")] = np.nan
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

    @property
    def _data(self) -> InstrumentedData:
        assert isinstance(self._fit.data, InstrumentedData)
        return self._fit.data

    @property
    def _loss(self) -> GMMLoss:
        assert isinstance(self._fit.loss, GMMLoss)
        return self._fit.loss

    @property
    def _members(self) -> Bools:
        """(G, N)."""
        fit = self._fit
        return (fit.layout.labels[0] == np.arange(self.n_groups)[:, None]) & fit.has_group

    def _serial(self, *orders: int) -> list[pd.DataFrame]:
        fit = self._fit
        gmm = self._loss.solve(fit.panel, fit.layout, fit.refit.design)
        tests = (moment_tests.serial_correlation(gmm, self.steps, k, self._members) for k in orders)
        return [pd.DataFrame(rows, fit.numbers) for rows in tests]

    @property
    def _table_source(self) -> Source:
        data, tests = self._data, {}
        if data.lagged_levels:
            tests = {
                "Hansen's J, p": hansen(self._fit),
                "Second-order correlation, p": self._serial(2)[0],
            }
        return replace(
            super()._table_source,
            notes=report.model_notes(self, self._fit, data),
            facts={
                "Estimator": report.estimator_name(self, data),
                "Equation": "differences" if data.differenced else "within",
            },
            by_group=report.table_rows(self.first_stage, tests),
        )

    def _outline(self) -> Outline:
        outline = report.outline(self, self._fit, self._data)
        if self._data.lagged_levels:
            outline.sections.append(report.tests_section(hansen(self._fit), self._serial(1, 2)))
        return outline


def _moment_test(name: str, table: pd.DataFrame, reading: str) -> MomentTest:
    if table["pvalue"].hasnans:
        warn(report.untested_message(name, table), IdentificationWarning)
    table = table.copy()
    return MomentTest(name, table["statistic"], table["pvalue"], table, reading)
