"""Out-of-sample evaluation: fit, forecast one step, add a period, and again."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, integer, listing
from grouppanel._parallel import check_workers, run_tasks
from grouppanel._typing import Floats, Ints
from grouppanel.data.calendar.labels import read_times
from grouppanel.data.index import match_labels
from grouppanel.exceptions import (
    DataError,
    GroupPanelError,
    GroupPanelWarning,
    OptionError,
    _warn,
)
from grouppanel.midas.forecast import MidasForecasts
from grouppanel.report.document import number


@dataclass(frozen=True, repr=False, eq=False)
class RollingForecast:
    """Forecasts that each used only what was known before their outcome.

    Attributes
    ----------
    table : pandas.DataFrame
        By entity and period: ``actual``, ``forecast``, ``error`` (actual less forecast),
        ``benchmark`` (the entity's mean outcome in the rows fitted) and, for a panel,
        ``n_groups``.
    """

    table: pd.DataFrame

    @property
    def rmsfe(self) -> float:
        """The root mean squared forecast error."""
        return float(np.sqrt((self.table["error"] ** 2).mean()))

    @property
    def mae(self) -> float:
        """The mean absolute error."""
        return float(self.table["error"].abs().mean())

    @property
    def benchmark_rmsfe(self) -> float:
        """The root mean squared error of ``benchmark``, on the rows that have a forecast."""
        rows = self.table[self.table["forecast"].notna()]
        return float(np.sqrt(((rows["actual"] - rows["benchmark"]) ** 2).mean()))

    def __repr__(self) -> str:
        periods = self.table.index.get_level_values(-1)
        return (
            f"{count(int(self.table['forecast'].count()), 'rolling forecast')}, {periods.min()} to "
            f"{periods.max()}: RMSFE {number(self.rmsfe)}, MAE {number(self.mae)}; the RMSFE of "
            f"the past mean is {number(self.benchmark_rmsfe)}"
        )


class MidasResults(MidasForecasts):
    """All that a mixed-frequency fit adds to the results of least squares."""

    _refit_options: Mapping[str, Any]

    def rolling_forecast(
        self,
        start: Any = None,
        *,
        window: int | None = None,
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
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        RollingForecast
        """
        self._refuse_time_effects()
        check_workers(n_jobs, progress)
        window = None if window is None else integer("window", window, 1)
        panel, index = self._raw.panel, self._raw.data.index
        times = index.time[panel.rows]
        origins = self._origins(np.unique(times), start)
        step = partial(_one_step, self.model, self._refit_options, window)
        steps = run_tasks(step, origins.tolist(), n_jobs=n_jobs, progress=progress, label="rolling")

        values = np.full((3, len(index.time)), np.nan)
        for origin, (found, _) in zip(origins, steps, strict=True):
            values[:, index.valid & (index.time == origin)] = found
        troubled = {o: said for o, (_, said) in zip(origins, steps, strict=True) if said}
        if troubled:
            _warn(
                f"{len(troubled)} of the {len(steps)} rolling fits warned, at "
                f"{listing(index.times[list(troubled)], 3)}. The first said: "
                f"{next(iter(troubled.values()))}",
                GroupPanelWarning,
            )
        wanted = times >= origins[0]
        rows, actual = panel.rows[wanted], panel.y[wanted]
        forecast, benchmark, n_groups = values[:, rows]
        columns = {
            "actual": actual,
            "forecast": forecast,
            "error": actual - forecast,
            "benchmark": benchmark,
            "n_groups": n_groups.astype(int),
        }
        dated = self._dated(index.entities[index.entity[rows]], self._ticks[index.time[rows]])
        return RollingForecast(self._presented(pd.DataFrame(columns, dated)))

    @property
    def _ticks(self) -> Ints:
        return next(iter(self._midas.values())).periods.containing(self._raw.data.index.moments)

    def _origins(self, times: Ints, start: Any) -> Ints:
        """The periods, among those fitted, whose rows are to be forecast from."""
        if start is None:
            return times[len(times) // 2 :]
        index, term = self._raw.data.index, next(iter(self._midas.values()))
        targets = self._ticks[times] + self.model.horizon * term.stride
        place = match_labels(index.times, pd.Index([start]))[0]
        try:
            moments = read_times([start], "start")
        except DataError:
            moments = None
        if place >= 0:
            first = self._ticks[place]
        elif moments is not None and (term.periods.dated or moments.dtype.kind != "M"):
            first = term.periods.containing(moments)[0]
        else:
            first = targets[0]
        if not targets[0] < first <= targets[-1]:
            ends = term.periods.periods(targets[[0, -1]])
            raise OptionError(
                f"start={start!r} must be a period after {ends[0]} and no later than {ends[1]}."
            )
        return times[targets >= first]


def _one_step(
    model: Any, options: Mapping[str, Any], window: int | None, origin: int
) -> tuple[Floats, str]:
    """The forecast, benchmark and number of groups for one period's rows; and any warning."""
    data = model._data
    index = data.index
    # With a horizon the origin's own outcome is known, and its row has no outcome to fit.
    known = index.valid & (index.time < origin + (model.horizon > 0))
    rows = index.valid & (index.time == origin)
    fitted = np.zeros(len(rows), dtype=bool)
    fitted[model._panel.rows] = True
    values = np.full((3, len(rows)), np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GroupPanelWarning)
        try:
            results = model._refit(known, window, options)
            values[0, rows & fitted] = results.predict(data.frame[rows & fitted])
        except GroupPanelError as error:
            raise type(error)(
                f"The rolling fit for {index.times[origin]} failed; a later start= or a longer "
                f"window= may help. {error}"
            ) from error
    raw = results._raw
    means = np.append(raw.panel.segments.mean(raw.panel.y), np.nan)
    values[1] = means[match_labels(raw.entities, index.entities)[index.entity]]
    values[2] = raw.refit.layout.counts[0]
    # Incomplete windows were reported when the model was built.
    said = [str(w.message) for w in caught if "is incomplete" not in str(w.message)]
    return values[:, rows], next(iter(said), "")
