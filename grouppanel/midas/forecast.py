"""Predictions, forecasts with intervals, and nowcasts of a mixed-frequency fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import as_frame, column_names
from grouppanel.data.new_rows import NewRows, index_of_new_rows, read_new_rows
from grouppanel.data.panel import Panel
from grouppanel.estimates.shrinkage import shrink_variances
from grouppanel.exceptions import DataError, DataWarning, OptionError, _warn
from grouppanel.midas.new_rows import MeanInputs, read_update, rows_of_latest_period
from grouppanel.midas.term import Update
from grouppanel.midas.weights import MidasWeights


class MidasForecasts(MidasWeights):
    """Predictions from new low- and high-frequency rows."""

    def predict(
        self, data: Any = None, *, high_freq: Any = None, linear: bool = False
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

        Returns
        -------
        pandas.Series
            On the index of ``data``: the outcome ``horizon`` periods after each row. Rows that
            cannot be predicted, such as those of an incomplete period, are NaN, with a warning.
        """
        linear = flag("linear", linear)
        if data is None and high_freq is None:
            return self._predict(None, linear, None)
        raw = self._raw
        frame = raw.data.frame.iloc[np.sort(raw.panel.rows)] if data is None else self._rows(data)
        return self._predict(frame, linear, {"midas": read_update(raw.data, high_freq)})

    def forecast(
        self, data: Any = None, *, high_freq: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Forecasts with prediction intervals, dated by the period that they are for.

        The interval adds the entity's error variance to that of the coefficients. It takes the
        groups as known and the errors as normal.

        Parameters
        ----------
        data : DataFrame, optional
            As for ``predict``. By default the model's own last rows whose outcome is not known
            yet, which a model with a ``horizon`` always has.
        high_freq : DataFrame or list of DataFrame, optional
            As for ``predict``.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by entity and period, with the columns ``forecast``, ``std_error``, ``lower``
            and ``upper``.
        """
        frame = self._open_rows() if data is None else self._rows(data)
        return self._outlook(frame, read_update(self._raw.data, high_freq), alpha)

    def nowcast(
        self,
        data: Any = None,
        *,
        high_freq: Any = None,
        as_of: Any = None,
        unseen: str = "ar",
        alpha: float = 0.05,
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
        high_freq : DataFrame or list of DataFrame, optional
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
        raw = self._raw
        update = read_update(raw.data, high_freq, as_of, one_of("unseen", unseen, ("ar", "last")))
        if data is None:
            frame = rows_of_latest_period(raw.data, raw.panel.ids, update)
        else:
            frame = self._rows(data)
        unknown = [name for name in raw.data.scope.used if name not in column_names(frame)]
        frame = frame.reindex(columns=[*frame.columns, *dict.fromkeys(unknown)])
        table = self._outlook(frame, update, alpha)
        term = next(iter(self._midas.values()))
        assert term.fitted is not None
        asked = update.windows[term].periods[: len(frame)][index_of_new_rows(raw.data, frame).valid]
        last_outcome = term.fitted.periods[raw.panel.rows].max() + self.model.horizon * term.stride
        seen = asked.min() <= last_outcome - (as_of is None) * self.model.horizon * term.stride
        seen |= as_of is not None and any(t.learnt_after(as_of) for t in self._midas.values())
        if seen and table["forecast"].count():
            _warn(
                "The nowcast is for a period that the model was fitted to, so its coefficients or "
                "seasonals have seen later data. For an honest test, fit on earlier rows only.",
                DataWarning,
            )
        return table

    def _rows(self, data: Any) -> pd.DataFrame:
        return as_frame(data)

    def _open_rows(self) -> pd.DataFrame:
        """The rows after each entity's last fitted one."""
        panel, data = self._raw.panel, self._raw.data
        index = data.index
        last = np.full(len(index.entities), len(index.times))
        last[panel.ids] = panel.segments.max(index.time[panel.rows])
        rows = index.order[index.time[index.order] > last[index.entity[index.order]]]
        if not len(rows):
            raise DataError(
                "Every period of the model's data has its outcome, so there is nothing to "
                "forecast. Pass later rows as data, use nowcast(), or fit with horizon=1."
            )
        return data.frame.iloc[rows]

    def _dated(self, entities: pd.Index, periods: Ints) -> pd.MultiIndex:
        """An index of entities and of the periods that lie ``horizon`` after these."""
        term = next(iter(self._midas.values()))
        labels = term.periods.periods(periods + self.model.horizon * term.stride)
        levels = [entities.get_level_values(j) for j in range(entities.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, labels.rename(self._raw.data.index.times.name)])

    def _refuse_time_effects(self) -> None:
        if self._raw.data.time_effects:
            raise OptionError(
                "A new period's time effect is unknown, so this model cannot forecast. Fit it "
                "without time effects; predict() serves the periods that it has seen."
            )

    def _outlook(self, frame: pd.DataFrame, update: Update, alpha: float) -> pd.DataFrame:
        self._refuse_time_effects()
        raw, critical = self._raw, self._critical_value(alpha)
        means = MeanInputs(list(self._midas))
        complete = means if update.unseen else None
        new = read_new_rows(
            raw.data, frame, outcome=False, extras={"midas": update}, complete=complete
        )
        new = self._with_mean_regressors(new, means.assumed)
        value, error = np.full((2, len(frame)), np.nan)
        value[new.panel.rows], lost = self._linear_predictor(new)
        if new.panel.n_rows:
            entity = pd.Index(raw.panel.ids).get_indexer(new.known[new.panel.ids])
            variance = self._estimation_variance(new.panel, entity)
            if update.unseen:
                variance += self._input_variance(new.panel, entity, update, means.assumed)
            error[new.panel.rows] = np.sqrt(variance)
        error[np.isnan(value)] = np.nan
        lost = {**new.lost, **lost}
        if lost:
            reasons = "; ".join(f"{number:,} with {reason}" for reason, number in lost.items())
            hint = (
                "A nowcast needs a series that reaches this period or the one before."
                if update.unseen
                else "For a period that is not over, use nowcast()."
            )
            rows = count(sum(lost.values()), "row")
            _warn(f"No forecast for {rows}: {reasons}. {hint}", DataWarning)

        margin, n = critical * error, len(frame)
        columns: dict[str, Any] = {
            "forecast": value,
            "std_error": error,
            "lower": value - margin,
            "upper": value + margin,
        }
        if update.unseen:
            columns["seen"] = sum(windows.seen[:n] for windows in update.windows.values())
            columns["unseen"] = sum(windows.unseen[:n] for windows in update.windows.values())
            columns["assumed"] = [
                ", ".join(label for label, rows in means.assumed.items() if rows[j])
                for j in range(n)
            ]
        index = index_of_new_rows(raw.data, frame)
        periods = next(iter(update.windows.values())).periods[index.order]
        table = pd.DataFrame(columns).iloc[index.order]
        table.index = self._dated(index.entities[index.entity[index.order]], periods)
        return self._presented(table)

    def _with_mean_regressors(self, new: NewRows, assumed: Mapping[str, Bools]) -> NewRows:
        """Growth from the last level to the mean level would be no estimate of growth."""
        data, fitted, panel = self._raw.data, self._raw.panel, new.panel
        if not assumed or not panel.n_rows:
            return new
        owner = panel.segments.expand(pd.Index(fitted.ids).get_indexer(new.known[panel.ids]))
        blocks = {role: getattr(panel, role).copy() for role in data.names}
        for label, rows in assumed.items():
            names = np.array(data.matrix.names)[self._involves(label)]
            for role, block in blocks.items():
                columns = np.flatnonzero(np.isin(data.names[role], names))
                means = fitted.segments.mean(getattr(fitted, role)[columns])[:, owner]
                block[columns] = np.where(rows[panel.rows] & (owner >= 0), means, block[columns])
        return replace(new, panel=replace(panel, **blocks))

    def _involves(self, label: str) -> list[bool]:
        """The columns of the formula that have this factor."""
        return [f":{label}:" in f":{term}:" for term in self._raw.data.matrix.terms]

    def _estimation_variance(self, new: Panel, entity: Ints) -> Floats:
        """(n,): that of the error, of the entity's own coefficients, and of the shared ones."""
        panel, refit, segments = self._raw.panel, self._raw.refit, new.segments
        basis, sizes = refit.design.basis, panel.segments.sizes
        df = sizes * self.df_resid / self.nobs
        ssr = panel.segments.sum(panel.weights * (panel.y - refit.linear) ** 2)
        noise = shrink_variances(ssr / df, df) if ssr.any() else ssr
        noise = segments.expand(np.where(entity >= 0, noise[entity], noise.mean()))

        k = len(panel.individual)
        inverse = np.zeros((panel.n_entities, k, k))
        for j in range(k):
            inverse[:, :, j] = basis.coefficients(np.tile(np.eye(k)[j], (panel.n_entities, 1)))
        q = segments.combine(new.individual, inverse[entity])
        net = [
            rows - segments.combine(q, basis.loadings(fitted, panel.weights)[entity])
            for rows, fitted in ((new.grouped, panel.grouped), (new.common, panel.common))
        ]
        cov = np.nan_to_num(self._covariance.matrix)
        columns = refit.design.original.for_rows(new, entity).holding(*net)
        spread = (columns.times_matrix(np.eye(len(cov))) * columns.times_matrix(cov)).sum(axis=0)
        return noise * (1 + (q**2).sum(axis=0)) + spread.clip(0)

    def _input_variance(
        self, new: Panel, entity: Ints, update: Update, assumed: Mapping[str, Bools]
    ) -> Floats:
        """(n,): what the unseen observations and the assumed regressors add."""
        data, panel, refit = self._raw.data, self._raw.panel, self._raw.refit
        common = np.tile(refit.params[refit.layout.size :], (panel.n_entities, 1))
        grouped = refit.params[refit.layout.slots()]
        slopes = self._in_formula_order(grouped.T, common.T, refit.individual.T)
        owner, variance = new.segments.expand(entity), np.zeros(new.n_rows)
        for label, term in self._midas.items():
            own, roots = slopes[np.array(data.matrix.terms) == label], update.windows[term].roots
            for j, row in enumerate(new.rows.tolist()):
                if row in roots:
                    variance[j] += ((own[:, owner[j]] @ roots[row]) ** 2).sum()
        regressors = self._in_formula_order(panel.grouped, panel.common, panel.individual)
        segments = panel.segments
        for label, rows in assumed.items():
            which = self._involves(label)
            part = segments.dot(regressors[which], slopes[which].T)
            spread = segments.mean((part - segments.expand(segments.mean(part))) ** 2)
            variance += rows[new.rows] * spread[owner]
        return variance

    def _in_formula_order(self, grouped: Floats, common: Floats, individual: Floats) -> Floats:
        """Rows that are arranged by role, as the columns of the formula."""
        names = self._raw.data.names
        roles = [*names["grouped"], *names["common"], *names["individual"]]
        order = [roles.index(name) for name in self._raw.data.matrix.names]
        return np.concatenate([grouped, common, individual])[order]
