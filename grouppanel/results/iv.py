"""The results of instrumental variables."""

from functools import cached_property

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Bools, Floats
from grouppanel.data.instruments import InstrumentedData
from grouppanel.inference.instruments import WEAK, strength
from grouppanel.losses.gmm import GMMLoss
from grouppanel.report.document import number
from grouppanel.results.coefficients import Facts
from grouppanel.results.panel import PanelResults


class GroupedIVResults(PanelResults):
    """The results of ``GroupedIV.fit``.

    With ``transform="difference"``, residuals, fitted values and predictions are of the change in
    the outcome.
    """

    @cached_property
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments in each group.

        ``f`` is the F statistic of the excluded instruments (Cragg and Donald's if several
        regressors are endogenous), which assumes independent errors. ``partial_r2`` is the share
        that they explain, and ``median_entity_f`` the typical F within a single entity.
        """
        raw, found = self._raw, self._assignment
        assert isinstance(raw.loss, GMMLoss)
        members = [
            np.flatnonzero((found.labels == g) & found.assigned) for g in range(self.n_groups)
        ]
        return pd.DataFrame([strength(raw.panel.take(m), raw.loss) for m in members], self._numbers)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self._raw.refit.objective)

    @property
    def scale(self) -> float:
        """The residual variance, ``ssr / df_resid``."""
        return self.ssr / self.df_resid

    @property
    def individual_params(self) -> pd.DataFrame:
        """Each entity's coefficients on the individual terms.

        After differencing, its intercept is the mean of what the fit leaves in levels.
        """
        raw, data = self._raw, self._data
        if not data.differenced or data.intercept is None:
            return super().individual_params
        refit = raw.refit
        levels = data.panel.take(np.searchsorted(data.panel.ids, raw.panel.ids))
        shared = refit.design.original.for_rows(levels, np.arange(levels.n_entities))
        left = levels.y - shared.times(self._with_time_effects())
        left -= levels.segments.dot(levels.individual[1:], refit.individual)
        # Periods that enter no difference have no time effect to take out.
        weights = levels.weights * np.isin(levels.period, [raw.panel.period, raw.panel.period - 1])
        means = levels.segments.sum(weights * left) / levels.segments.sum(weights)
        slopes = np.where(refit.design.basis.active, refit.individual, np.nan)
        values = np.where(raw.assigned[:, None], np.column_stack([means, slopes]), np.nan)
        return pd.DataFrame(values, raw.entities, data.names["individual"])

    @property
    def time_effects(self) -> pd.Series | None:
        """The time effects relative to the first period used, or None if the model has none."""
        effects = super().time_effects
        if effects is None:
            return None
        values = self._with_time_effects()[len(self.params) :]
        values = np.pad(values, (len(self._data.base_time), 0))
        return pd.Series(values, effects.index, name=effects.name)[self._periods_used]

    @property
    def _periods_used(self) -> Bools:
        data, period = self._data, self._raw.panel.period
        grid = data.index.grid[np.concatenate([data.base_time, data.dummy_times])]
        return np.isin(grid, [period, period - data.differenced])

    def _with_time_effects(self) -> Floats:
        """All shared coefficients, with the time effects counted from the first period used."""
        params, data = self._raw.refit.params.copy(), self._data
        if data.time_effects and data.differenced:
            effects = params[len(self.params) :]
            effects -= np.pad(effects, (len(data.base_time), 0))[self._periods_used][0]
        return params

    @property
    def _data(self) -> InstrumentedData:
        data = self._raw.data
        assert isinstance(data, InstrumentedData)
        return data

    def _title(self) -> str:
        return "Grouped Instrumental Variables Results"

    def _effect_facts(self) -> Facts:
        transform = "first difference" if self._data.differenced else "within"
        return [("Transform:", transform), *super()._effect_facts()]

    def _fit_facts(self) -> Facts:
        return [
            ("Root MSE:", number(np.sqrt(self.scale))),
            ("Excluded Instruments:", str(len(self._data.instruments.names))),
            ("Least First-stage F:", f"{self.first_stage['f'].min():.1f}"),
        ]

    def _data_notes(self) -> list[str]:
        data, table = self._data, self.first_stage
        instrumented = [
            name
            for role, flags in data.endogenous.items()
            for name, endogenous in zip(data.names[role], flags, strict=False)
            if endogenous
        ]
        form = ", which are not differenced" if data.differenced else ""
        notes = [
            f"{listing(instrumented, 12)} instrumented by "
            f"{listing(data.instruments.names, 12)}{form}."
        ]
        if self._weak_message():
            notes.append(self._weak_message())
        if self._assignment.grouping is not None and table["median_entity_f"].min() < WEAK:
            notes.append(
                "The groups rest on each entity's own first stage, which is weak (median F as "
                f"low as {table['median_entity_f'].min():.1f}); expect some to be misassigned."
            )
        if data.differenced and self.cov_type in ("nonrobust", "robust"):
            notes.append("Differenced errors are serially correlated: prefer cov_type='cluster'.")
        return [*notes, *super()._data_notes()]

    def _weak_message(self) -> str:
        f = self.first_stage["f"]
        weak = [f"group {group} (F = {value:.1f})" for group, value in f[f < WEAK].items()]
        if not weak:
            return ""
        return (
            f"Weak instruments in {listing(weak, 8)}: below {WEAK:g}, estimates are biased and "
            "tests unreliable. See results.first_stage."
        )
