"""The formula term midas(): a high-frequency series as a few regressors for each period."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.calendar.frequency import period_clock
from grouppanel.data.columns import as_numbers, column_names, get_column, is_missing
from grouppanel.data.index import PanelIndex
from grouppanel.exceptions import DataError, FormulaError, OptionError, SizeLimitError
from grouppanel.formula.expression import PANEL_FUNCTIONS, Expression, Scope, Source, Table
from grouppanel.midas.high_frequency import HighFrequency
from grouppanel.midas.options import TermOptions
from grouppanel.midas.series import Seasonal, without_gaps
from grouppanel.midas.weight_basis import WeightBasis
from grouppanel.midas.windows import Windows, cut
from grouppanel.sample.reader import PanelData

MAX_CELLS = 50_000_000  # entities times ticks; about 3 GB of working arrays
_PERIODS_IN_CALENDAR = 112  # 28 years of quarters, after which the weekdays repeat


@dataclass(frozen=True)
class Setup:
    """What a model gives its midas terms.

    Attributes
    ----------
    default
        The degree and harmonics of a term that names none.
    chosen
        Those that a criterion picked, by term.
    seasonal
        By term and series; filled at the first reading, so that a second need not repeat STL.
    """

    sources: Sequence[HighFrequency]
    default: tuple[int, int]
    chosen: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    seasonal: dict[str, dict[int, Seasonal]] = field(default_factory=dict)


@dataclass(frozen=True)
class Update:
    """New high-frequency rows for one prediction. The terms leave their ``windows`` here."""

    frames: Sequence[pd.DataFrame] = ()
    as_of: Any = None
    unseen: str | None = None
    windows: dict["MidasTerm", Windows] = field(default_factory=dict)


class MidasTerm:
    """One midas() call. The first table that it sees fixes its calendar, basis and seasonals.

    Attributes
    ----------
    periods, stride
        The clock of the model's periods, and how many of them make one step of the panel.
    lengths
        The fewest and most observations in a window.
    candidates
        The (degree, harmonics) that it may have. Until one is chosen, ``basis`` spans them all.
    fitted
        The windows of the first table.
    """

    def __init__(self, call: ast.Call, scope: Scope, setup: Setup) -> None:
        self.code, self.setup = ast.unparse(call), setup
        self.options = TermOptions.of(call, scope)
        names = [name for source in setup.sources for name in column_names(source.frame)]
        inner = Scope(names, -1, scope.namespace, PANEL_FUNCTIONS)
        try:
            self.expression = Expression(ast.unparse(call.args[0]), inner)
        except FormulaError as error:
            raise FormulaError(f"{self.code} is evaluated on high_freq. {error}") from error
        self.used = list(dict.fromkeys(inner.used))
        homes = [source for source in setup.sources if self.reads(source.frame)]
        if len(homes) != 1 or not self.used:
            raise FormulaError(
                f"{self.code} must take its columns from exactly one frame of high_freq, whose "
                f"columns are {listing(names, 10)}."
            )
        self.source = homes[0]
        self.fitted: Windows | None = None

    def reads(self, frame: pd.DataFrame) -> bool:
        """Whether ``frame`` has the columns of this term."""
        return set(self.used) <= set(column_names(frame))

    def current(self, update: Update) -> HighFrequency:
        """The observations available to a prediction."""
        source = self.source
        for frame in filter(self.reads, update.frames):
            source = source.extended(frame, self.used)
        if update.as_of is not None:
            source = source.where(source.known_from() <= source.moment(update.as_of, "as_of"))
        return source

    def learnt_after(self, as_of: Any) -> bool:
        """Whether a seasonal or a transform was estimated from observations later than that."""
        later = self._learnt_from > self.source.moment(as_of, "as_of")
        return bool((self.options.seasonal or self.expression.learns) and later.any())

    def observed(self, source: HighFrequency) -> Bools:
        """The rows of ``source`` that have a value in every column used."""
        columns = [get_column(source.frame, name, "The formula's") for name in self.used]
        return ~np.any([is_missing(column) for column in columns], axis=0)

    def __call__(self, table: Table) -> pd.DataFrame:
        index, update = table.index, table.extras.get("midas", Update())
        if self.fitted is None:
            self._learn(index)
        source = self.current(update)
        series = np.where(index.valid, source.series_of(index.entities)[index.entity], -1)
        periods = self.periods.containing(index.moments)
        bounds = self._bounds(periods)[:, index.time]
        # Later observations are hidden from the transforms and from the seasonal adjustment.
        wanted, end = np.isin(source.series, series), bounds[1].max()
        later = source.series[wanted & (source.ticks >= end) & self.observed(source)]
        source = source.where(wanted & (source.ticks < end))
        if self.fitted is None:
            self._learnt_from = source.known_from()[self.observed(source)]
        start = int(source.ticks.min(initial=bounds[0].min()))
        windows = cut(
            self._values(source, start, end),
            np.bincount(later, minlength=source.n_series) > 0,
            series,
            periods[index.time],
            bounds - start,
            partial(self.basis.matrix, normalize=self.options.normalize),
            self.options.max_missing,
            update.unseen,
        )
        if self.fitted is None:
            self._require_a_window(windows, index)
            self.fitted = replace(windows, columns=windows.columns[:0])
        update.windows[self] = windows
        return pd.DataFrame(windows.columns, columns=self.basis.names)

    def _learn(self, index: PanelIndex) -> None:
        source, options = self.source, self.options
        self.periods = period_clock(index.calendar, dated=source.clock.dated)
        ticks = self.periods.containing(index.moments)
        self.stride = max(int(np.ptp(ticks) // max(index.grid[-1], 1)), 1)
        if source.entities is not None and (source.series_of(index.entities) < 0).all():
            raise DataError(
                f"data and high_freq have no entity in common: data has "
                f"{listing(index.entities, 3)}, and high_freq {listing(source.entities, 3)}."
            )
        # From the calendar and not the sample, so that every sample has the same basis.
        edges = source.clock.first_from(self.periods.start(np.arange(_PERIODS_IN_CALENDAR + 1)))
        lengths = np.diff(edges)
        if lengths.min() < 2:
            raise DataError(
                f"high_freq must have at least two observations in each period of data, but its "
                f"times are {listing(source.times, 3)} and those of data {listing(index.times, 3)}"
                ". Numbered times must share one scale, with 5, 5.25, 5.5 and 5.75 in period 5."
            )
        if options.lags is not None:
            lengths = np.array([len(options.lags)])
        self.lengths = int(lengths.min()), int(lengths.max())
        self.candidates = options.candidates(self.setup.default, self.lengths[0], self.code)
        degree, harmonics = self.setup.chosen.get(self.code) or np.max(self.candidates, axis=0)
        self.basis = WeightBasis(round(lengths.mean()), int(degree), int(harmonics), options.smooth)

    def _bounds(self, periods: Ints) -> Ints:
        """(2, n): the first tick of each period's window, and the one after its last."""
        periods, lags = periods - self.options.horizon * self.stride, self.options.lags
        start, end = (self.source.clock.first_from(self.periods.start(periods + k)) for k in (0, 1))
        return np.array([start, end] if lags is None else [end - lags.stop, end - lags.start])

    def _values(self, source: HighFrequency, start: int, end: int) -> Floats:
        """(S, ticks): the transformed and adjusted series."""
        if source.n_series * (end - start) > MAX_CELLS:
            raise SizeLimitError(
                f"midas() handles at most {MAX_CELLS:,} entities times {source.clock.noun}s, and "
                f"there are {source.n_series:,} times {end - start:,}. Shorten the span, or "
                "aggregate to a lower frequency."
            )
        values = np.full((source.n_series, end - start), np.nan)
        column = self.expression(source.table()).dropna() if len(source.ticks) else ()
        if not len(column):
            return values
        numbers = as_numbers(pd.Series(column))
        if numbers is None:
            raise DataError(f"{self.code} needs numbers, not values such as {min(column)!r}.")
        rows = numbers.index.to_numpy()
        values[source.series[rows], source.ticks[rows] - start] = numbers.to_numpy(dtype=float)
        if self.options.seasonal:
            known = self.setup.seasonal.setdefault(self.code, {})
            known = known if self.fitted is None else dict(known)
            for s in np.unique(source.series[rows]).tolist():
                if s not in known:
                    known[s] = self._seasonal(values[s], start, source, s)
                values[s] -= known[s].at(np.arange(start, end))
        return values

    def _seasonal(self, values: Floats, start: int, source: HighFrequency, s: int) -> Seasonal:
        period = self.options.period or source.clock.per_year
        if period is None or period < 2:
            raise OptionError(
                f"{self.code} cannot tell how many observations make a seasonal cycle. Give that "
                "number as period=."
            )
        values, first = without_gaps(values)
        if len(values) < 2 * period:
            who = "the series" if source.entities is None else source.entities[s]
            raise DataError(
                f"Seasonal adjustment needs two cycles of {period}, but {who} has only "
                f"{count(len(values), source.clock.noun)} up to the model's last period. Add "
                "earlier rows to high_freq, drop that entity, or remove seasonal=."
            )
        return Seasonal.of(values, start + first, period, robust=self.options.seasonal != "stl")

    def _require_a_window(self, windows: Windows, index: PanelIndex) -> None:
        if not np.isnan(windows.columns[:, 0]).all():
            return
        moments = self.source.moments[self.observed(self.source)]
        if not len(moments):
            raise DataError(f"No row of high_freq has a value for {self.code}.")
        spans = (
            f"data run from {index.times[0]} to {index.times[-1]}, and high_freq from "
            f"{moments.min()} to {moments.max()}"
        )
        if not windows.seen.any():
            raise DataError(f"data and high_freq do not overlap in time for {self.code}: {spans}.")
        raise DataError(
            f"No period has a whole window of {self.source.clock.noun}s for {self.code}: {spans}. "
            "Check the dates, or raise max_missing=."
        )


def formula_functions(setup: Setup, *, lead: bool) -> dict[str, Any]:
    """For ``Specification.functions``."""
    return {"midas": partial(MidasTerm, setup=setup), **({"lead": _lead} if lead else {})}


def midas_terms(data: PanelData) -> dict[str, MidasTerm]:
    """The midas terms of a model, by name."""
    return {
        factor.label: source
        for factor in data.matrix.factors.values()
        for source in factor.sources.values()
        if isinstance(source, MidasTerm)
    }


def column_labels(data: PanelData, term: str) -> list[str]:
    """The names of a term's columns."""
    return [n for n, own in zip(data.matrix.names, data.matrix.terms, strict=True) if own == term]


def _lead(call: ast.Call, scope: Scope) -> Source:
    """The outcome of a model with a horizon."""
    steps = [ast.UnaryOp(ast.USub(), k) for k in call.args[1:] or [ast.Constant(1)]]
    lagged = ast.Call(ast.Name("lag"), [*call.args[:1], *steps], call.keywords)
    return PANEL_FUNCTIONS["lag"](lagged, scope)
