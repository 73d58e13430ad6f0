"""The results of the mixed-frequency models."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import flag, one_of
from grouppanel.fit import Fit
from grouppanel.inference.wald import critical_value
from grouppanel.midas.options import full_name
from grouppanel.midas.results import forecast, report, weights
from grouppanel.midas.results.new_rows import read_update, rows_of_latest_period
from grouppanel.midas.results.rolling import RollingForecast, rolling_table
from grouppanel.midas.term import column_labels, midas_terms
from grouppanel.report.labels import Labels
from grouppanel.report.summary import Outline
from grouppanel.report.tables.columns import Source
from grouppanel.results.by_model.linear import LeastSquaresResults
from grouppanel.results.grouped import GroupedResults
from grouppanel.results.pairwise import GroupPairs
from grouppanel.results.prediction import chosen_coefficients, classify, predict
from grouppanel.sample.new_rows import read_new_rows
from grouppanel.text.document import Summary


class MixedFrequencyResults(LeastSquaresResults):
    """What a mixed-frequency fit adds to the results of least squares.

    A midas term's first coefficient, ``[sum]``, is the sum of its weights; the others give their
    shape.
    """

    @property
    def midas_terms(self) -> pd.DataFrame:
        """For each midas term: its ``frequency``, usual ``length`` and basis.

        ``degree`` and ``harmonics`` are missing for a smoothed term, and ``smoothing`` for any
        other. ``filled`` counts the observations that were interpolated in the rows used.
        """
        return weights.term_table(self._fit)

    def midas_weights(
        self, term: str | None = None, *, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The weight of each observation in a window of the usual length.

        Parameters
        ----------
        term : str, optional
            One midas term, with or without its options. By default all.
        alpha : float
            0.05 gives 95% bands. They treat the groups and the basis as known.
        simultaneous : bool
            Whether a band should hold a group's whole curve, rather than each weight by itself.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``group`` (for a panel) and ``position``, where 1 is the earliest. The
            columns are ``term``, ``lag`` (0 for the last observation of a period), ``weight``,
            ``std_error``, ``conf_low`` and ``conf_high``.
        """
        simultaneous = flag("simultaneous", simultaneous)
        return self._presented(weights.weight_table(self, self._fit, term, alpha, simultaneous))

    def plot_midas_weights(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        labels: Mapping[Any, str] | None = None,
        ax: Any = None,
    ) -> Any:
        """Plot each group's weights with their confidence band.

        Parameters
        ----------
        term : str, optional
            By default the first midas term.
        alpha, simultaneous
            As for ``midas_weights``.
        labels : dict, optional
            What to show for a name, as in ``plot_entities``.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return report.plot_weights(self, self._fit, term, alpha, simultaneous, Labels(labels), ax)

    def predict(
        self,
        data: Any = None,
        *,
        high_freq: Any = None,
        linear: bool = False,
        coefficients: str = "group",
    ) -> pd.Series:
        """Predict for entities that the model has seen.

        Parameters
        ----------
        data : DataFrame, optional
            New rows with the entity, the time and the low-frequency regressors' columns. Lags
            reach back into the estimation data. By default, the rows that were fitted.
        high_freq : DataFrame or list of DataFrame, optional
            Rows to add to the model's own, or to put in their place.
        linear : bool
            Accepted as in the other models; it changes nothing.
        coefficients : {"group", "shrunk"}
            Those of each entity's group, or its ``shrunk_params``, which usually predict better.

        Returns
        -------
        pandas.Series
            On the index of ``data``: the outcome ``horizon`` periods after each row. Rows that
            cannot be predicted, such as those of an incomplete period, are NaN, with a warning.
        """
        fit, linear = self._fit, flag("linear", linear)
        shrunk = chosen_coefficients(fit, coefficients)
        if data is None and high_freq is None:
            return predict(fit, None, linear, shrunk)
        fitted = np.sort(fit.panel.rows)
        frame = fit.data.frame.iloc[fitted] if data is None else fit.sample.as_frame(data)
        return predict(fit, frame, linear, shrunk, {"midas": read_update(fit.data, high_freq)})

    def forecast(
        self,
        data: Any = None,
        *,
        high_freq: Any = None,
        alpha: float = 0.05,
        coefficients: str = "group",
    ) -> pd.DataFrame:
        """Forecasts with prediction intervals, dated by the period that they are for.

        The interval adds the entity's error variance to that of the coefficients. It takes the
        groups as known and the errors as normal.

        Parameters
        ----------
        data : DataFrame, optional
            As for ``predict``. By default the model's own last rows whose outcome is not known
            yet, which a model with a ``horizon`` always has.
        high_freq, coefficients
            As for ``predict``.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by entity and period, with the columns ``forecast``, ``std_error``, ``lower``
            and ``upper``.
        """
        fit, critical = self._fit, critical_value(alpha, self.df_inference)
        shrunk = chosen_coefficients(fit, coefficients)
        frame = forecast.open_rows(fit) if data is None else fit.sample.as_frame(data)
        update = read_update(fit.data, high_freq)
        return self._presented(
            forecast.forecast(fit, self.model.horizon, frame, update, critical, shrunk)
        )

    def nowcast(
        self,
        data: Any = None,
        *,
        high_freq: Any = None,
        as_of: Any = None,
        unseen: str = "ar",
        alpha: float = 0.05,
        coefficients: str = "group",
    ) -> pd.DataFrame:
        """Predict a period that is not over, from the observations so far.

        The observations not yet seen are forecast from each series' own past, after its transform
        and seasonal adjustment. A low-frequency regressor that is not known, such as this
        quarter's GDP, is set to the entity's mean. The interval widens for both.

        Parameters
        ----------
        data : DataFrame, optional
            Rows for the period, with whatever is known or assumed of the regressors. By default
            every entity, in the period of ``as_of``.
        high_freq, coefficients
            As for ``predict``.
        as_of : date or number, optional
            Use only the observations dated up to then. By default all.
        unseen : {"ar", "last"}
            Forecast by an AR(4) with a constant, or repeat the last value. "ar" does the latter
            too where a series is explosive or has fewer than ten observations.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            As for ``forecast``, and the columns ``seen`` and ``unseen``, which count observations,
            and ``assumed``, which names the regressors that were set to their mean.
        """
        fit, critical = self._fit, critical_value(alpha, self.df_inference)
        shrunk = chosen_coefficients(fit, coefficients)
        update = read_update(fit.data, high_freq, as_of, one_of("unseen", unseen, ("ar", "last")))
        if data is None:
            frame = rows_of_latest_period(fit.data, fit.panel.ids, update)
        else:
            frame = fit.sample.as_frame(data)
        return self._presented(
            forecast.nowcast(fit, self.model.horizon, frame, update, critical, shrunk)
        )

    def rolling_forecast(
        self,
        start: Any = None,
        *,
        window: int | None = None,
        coefficients: str = "group",
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> RollingForecast:
        """Fit again for every period, with this fit's options, and forecast that period.

        The seasonal adjustment, the basis, the smoothing and the groups are all found afresh from
        earlier data. With ``horizon=0`` a forecast uses its own period's regressors, but not its
        outcome; otherwise it uses nothing later than ``horizon`` periods before.

        Parameters
        ----------
        start : period, optional
            The first to forecast. By default the second half of the periods is forecast.
        window : int, optional
            Fit to that many of the latest periods. By default, to all earlier ones.
        coefficients
            As for ``predict``.
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        RollingForecast
        """
        table = rolling_table(
            self._fit, self.model.horizon, start, window, coefficients, n_jobs, progress
        )
        return RollingForecast(self._presented(table))

    def _presented(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose first index level is the group or entity; one series drops it."""
        return table


class MIDASResults(MixedFrequencyResults):
    """The results of ``MIDAS.fit``."""

    _title = "MIDAS Regression Results"

    def __init__(self, model: Any, fit: Fit) -> None:
        table = fit.coefficients.set_axis(list(fit.sample.grouped))
        super().__init__(model, fit, table.assign(group=pd.array([None] * len(table), "Int64")))

    @property
    def aic(self) -> float:
        """Akaike's criterion as in statsmodels, with smoothed weights at their effective number."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counted in the same way."""
        return float(np.log(self.nobs) * self.df_model - 2 * self.llf)

    def get_robustcov_results(
        self,
        cov_type: str = "HAC",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        maxlags: int | None = None,
    ) -> "MIDASResults":
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, cov_kwds
            As for ``fit``.
        maxlags : int, optional
            Short for ``cov_kwds={"maxlags": ...}``, as statsmodels spells it.

        Returns
        -------
        MIDASResults
        """
        return self._with_covariance(cov_type, cov_kwds, maxlags, 1, False)

    def summary(self, alpha: float = 0.05) -> Summary:
        return report.series_summary(self, self._fit, self._title, alpha)

    def _presented(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.droplevel(0).drop(columns="n_groups", errors="ignore")

    @property
    def _table_source(self) -> Source:
        return Source(self._fit, partial(report.without_modes, self._fit), alone="Estimate")


class GroupedMIDASResults(MixedFrequencyResults, GroupedResults):
    """The results of ``GroupedMIDAS.fit``. ``selective_pvalues`` tests each midas term jointly."""

    _title = "Grouped MIDAS Results"

    def classify(self, data: Any, *, high_freq: Any = None) -> pd.Series:
        """Assign entities to the fitted groups, each to the one under which its loss is lowest.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the low-frequency regressors.
        high_freq : DataFrame or list of DataFrame, optional
            Their high-frequency rows, unless the model's ``high_freq`` has them.

        Returns
        -------
        pandas.Series
            Each entity's group. One whose rows cannot tell the groups apart gets ``<NA>``, with
            a warning.
        """
        fit, extras = self._fit, {"midas": read_update(self._fit.data, high_freq)}
        frame = fit.sample.as_frame(data)
        return classify(fit, read_new_rows(fit.data, frame, outcome=True, extras=extras))

    def _outline(self) -> Outline:
        return report.grouped_outline(self, self._fit)

    def _table_rows(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self._outline().rows(super()._table_rows(rows))

    def _pairs(self, block: int) -> GroupPairs:
        fit, short = self._fit, partial(weights.short_name, self._fit)
        terms = fit.sample.grouped
        owner = {name: t for t in midas_terms(fit.data) for name in column_labels(fit.data, t)}
        listed: dict[str, list[int]] = {}
        for j, name in enumerate(terms[: len(terms) - fit.panel.grouped_dummies]):
            listed.setdefault(short(owner.get(name, name)), []).append(j)
        return GroupPairs(self, fit, block, list(map(short, terms)), listed, self._tested_name)

    def _full_name(self, term: Any) -> Any:
        return full_name(self._tested_name(term), midas_terms(self._fit.data))

    def _tested_name(self, term: str) -> str:
        name = str(full_name(term, midas_terms(self._fit.data)))
        flat = name.removesuffix("[sum]")  # flat weights have one column, named like their term
        return weights.short_name(self._fit, flat if flat in self._fit.sample.grouped else name)


class MixedFreqOkunResults(GroupedMIDASResults):
    """The results of ``MixedFreqOkun.fit``."""

    _title = "Mixed-Frequency Okun's Law"

    def okun_table(self) -> pd.DataFrame:
        """One row for each group, as in Table 8 of Rho, Liu and Ahn.

        Returns
        -------
        pandas.DataFrame
            With the columns ``size``, ``okun`` and ``okun_se`` for output growth, ``weight_sum``
            and ``weight_sum_se`` for the first midas term, and ``members``, a list.
        """
        total = column_labels(self._fit.data, weights.weighted_terms(self._fit, None)[0])[0]
        places, groups = weights.places(self._fit, [self.model.output, total]), self.groups
        params, bse = self.params.to_numpy()[places], self.bse.to_numpy()[places]
        columns = {
            "size": self.group_sizes,
            "okun": params[:, 0],
            "okun_se": bse[:, 0],
            "weight_sum": params[:, 1],
            "weight_sum_se": bse[:, 1],
            "members": [list(groups.index[groups == group]) for group in self._fit.numbers],
        }
        return pd.DataFrame(columns, self._fit.numbers)

    def _tested_name(self, term: str) -> str:
        alias = (
            str(term).lower() in ("okun", report.OKUN.lower())
            and term not in self._fit.sample.grouped
        )
        return self.model.output if alias else super()._tested_name(term)

    def _outline(self) -> Outline:
        return report.okun_outline(self, self._fit)
