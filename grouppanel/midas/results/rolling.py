"""Out-of-sample evaluation: fit, forecast one step, add a period, and again."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, integer, listing, one_of
from grouppanel._parallel import check_workers, run_tasks
from grouppanel._typing import Floats, Ints
from grouppanel.data.index import match_labels
from grouppanel.exceptions import DataError, GroupPanelError, GroupPanelWarning, OptionError
from grouppanel.fit import Fit
from grouppanel.midas.results.forecast import dated, refuse_time_effects
from grouppanel.midas.term import midas_terms
from grouppanel.results.prediction import COEFFICIENTS, chosen_coefficients, predict
from grouppanel.text.document import number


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


def rolling_table(
    fit: Fit,
    horizon: int,
    start: Any,
    window: Any,
    coefficients: Any,
    n_jobs: int,
    progress: bool | None,
) -> pd.DataFrame:
    """The table of a ``RollingForecast``."""
    refuse_time_effects(fit)
    check_workers(n_jobs, progress)
    window = None if window is None else integer("window", window, 1)
    panel, index = fit.panel, fit.data.index
    times = index.time[panel.rows]
    origins = _origins(fit, horizon, np.unique(times), start)
    step = partial(
        _one_step, fit, horizon, window, one_of("coefficients", coefficients, COEFFICIENTS)
    )
    steps = run_tasks(step, origins.tolist(), n_jobs=n_jobs, progress=progress, label="rolling")

    values = np.full((3, len(index.time)), np.nan)
    for origin, (found, _) in zip(origins, steps, strict=True):
        values[:, index.valid & (index.time == origin)] = found
    warned = {o: said for o, (_, said) in zip(origins, steps, strict=True) if said}
    if warned:
        warn(
            f"{len(warned)} of the {len(steps)} rolling fits warned, at "
            f"{listing(index.times[list(warned)], 3)}. The first said: "
            f"{next(iter(warned.values()))}",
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
    when = dated(fit, horizon, index.entities[index.entity[rows]], _ticks(fit)[index.time[rows]])
    return pd.DataFrame(columns, when)


def _ticks(fit: Fit) -> Ints:
    return next(iter(midas_terms(fit.data).values())).periods.containing(fit.data.index.moments)


def _origins(fit: Fit, horizon: int, times: Ints, start: Any) -> Ints:
    """The periods, among those fitted, whose rows are to be forecast from."""
    if start is None:
        return times[len(times) // 2 :]
    index, term = fit.data.index, next(iter(midas_terms(fit.data).values()))
    targets = _ticks(fit)[times] + horizon * term.stride
    place = match_labels(index.times, pd.Index([start]))[0]
    try:
        moments = index.calendar.moments(index.calendar.read(pd.Index([start], name="start")))
    except DataError:
        moments = None
    if place >= 0:
        first = _ticks(fit)[place]
    elif moments is not None:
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
    fit: Fit, horizon: int, window: int | None, coefficients: str, origin: int
) -> tuple[Floats, str]:
    """The forecast, benchmark and number of groups for one period's rows; and any warning."""
    assert fit.repeat is not None
    data, index = fit.data, fit.data.index
    # With a horizon the origin's own outcome is known, and its row has no outcome to fit.
    known = index.valid & (index.time < origin + (horizon > 0))
    rows = index.valid & (index.time == origin)
    fitted = np.zeros(len(rows), dtype=bool)
    fitted[fit.panel.rows] = True
    values = np.full((3, len(rows)), np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GroupPanelWarning)
        try:
            earlier = fit.repeat(known, window)
            values[0, rows & fitted] = predict(
                earlier,
                data.frame[rows & fitted],
                False,
                chosen_coefficients(earlier, coefficients),
            )
        except GroupPanelError as error:
            raise type(error)(
                f"The rolling fit for {index.times[origin]} failed; a later start= or a longer "
                f"window= may help. {error}"
            ) from error
    means = np.append(earlier.panel.segments.mean(earlier.panel.y), np.nan)
    values[1] = means[match_labels(earlier.sample.entities, index.entities)[index.entity]]
    values[2] = earlier.refit.layout.counts[0]
    # Incomplete windows were reported when the model was built.
    said = [str(w.message) for w in caught if "is incomplete" not in str(w.message)]
    return values[:, rows], next(iter(said), "")
