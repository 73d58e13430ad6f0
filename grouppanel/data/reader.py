"""Builds the panel of a model from its formula, its options and the user's frame."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing, one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.absorbed import compact, contains, read_absorbed, without_singletons
from grouppanel.data.columns import as_numbers, column_names, get_column, is_missing, parse_number
from grouppanel.data.effects import Effects
from grouppanel.data.expression import (
    PANEL_FUNCTIONS,
    Expression,
    Scope,
    Table,
    missing_rows,
    require_finite,
)
from grouppanel.data.factors import PeriodMeans, check_factors
from grouppanel.data.formula import ParsedFormula, TermMatrix
from grouppanel.data.index import PanelIndex
from grouppanel.data.limits import require_few_own_columns
from grouppanel.data.outcome import binary_levels, in_varying_levels, outcome_values
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    GroupPanelWarning,
    OptionError,
)

INTERCEPT = "Intercept"
ROLES = ("grouped", "common", "individual")


@dataclass(frozen=True)
class Specification:
    """What the user asked for, as given.

    ``functions`` and ``extras`` carry a model's own formula functions and their data. ``omitted``
    names the columns that an earlier reading found redundant.
    """

    formula: str
    entity: Any = None
    time: Any = None
    common: Any = None
    individual: Any = None
    intercept: str = "individual"
    time_effects: bool | str = False
    weights: Any = None
    missing: str = "drop"
    factors: Any = None
    factor_lags: Any = None
    absorb: Any = None
    omitted: tuple[str, ...] = ()
    freq: Any = None
    binary: bool = False
    namespace: Mapping[str, Any] = field(default_factory=dict)
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)


class PanelData:
    """A panel with the names and labels that the arrays leave behind.

    Attributes
    ----------
    panel
        The complete rows.
    names
        For each role, the names of its columns.
    intercept, time_effects
        The role of each, or None.
    dummy_times
        The positions in ``index.times`` that have a dummy; ``base_time`` is the one without.
    absorbed
        The factors of ``absorb=`` that no finer one contains.
    periods_have_effects
        Whether the first of the panel's effects are those of the periods.
    period_means
        For ``factors="cce"``: the last individual columns.
    level
        For a binary outcome given as labels, the one coded as 1.
    lost
        The number of rows lost for each reason.
    """

    differenced = False
    screens_outcome = False  # whether every reading calls _informative_rows
    period_means: PeriodMeans | None = None

    def __init__(self, spec: Specification, frame: pd.DataFrame) -> None:
        self.spec, self.frame = spec, frame
        formula = ParsedFormula.of(self._plain_formula())
        self.intercept, self.time_effects = _effects(spec, formula)
        cce = check_factors(spec.factors, spec.factor_lags, self.time_effects, spec.binary)
        self._missing = one_of("missing", spec.missing, ("drop", "raise"))
        self.index = PanelIndex.of(frame, spec.entity, spec.time)
        self.absorbed = read_absorbed(spec.absorb, frame, self.index)
        if self.absorbed and self.time_effects == "grouped":
            raise OptionError(
                "absorb= does not go with time_effects='grouped'. Use time_effects=True, or list "
                "the factor's dummies in common=."
            )
        self.table = Table(frame, self.index, spec.extras)
        functions = {**PANEL_FUNCTIONS, **spec.functions}
        self.scope = Scope(column_names(frame), len(frame), spec.namespace, functions)
        self.outcome = Expression(formula.outcome, self.scope)
        self.n_outcome_columns = len(self.scope.used)
        self.matrix = TermMatrix(
            formula.terms, self.scope, intercept=self.intercept is not None, omitted=spec.omitted
        )
        if self.time_effects == "grouped" and self.intercept in ("grouped", "common"):
            self.intercept = None  # each group's time effects are its levels
        self.outcome_name = self.outcome.factor.label
        if self.outcome_name in self.matrix.factors:
            raise FormulaError(f"{self.outcome_name} is both the outcome and a regressor.")

        self._refuse_bare_dates()

        outcome_inputs = self.outcome.factor.gather(self.table)
        inputs = self.matrix.gather(self.table)
        weights = self.read_weights(frame)
        absent = {
            self.outcome_name: missing_rows(outcome_inputs, len(frame)),
            **{factor.name: factor.keys < 0 for factor in self.absorbed},
            **self.matrix.missing(inputs, len(frame)),
        }
        rows = self._complete_rows(absent, weights)
        y = self.outcome.on_rows(outcome_inputs, rows)
        self.levels = binary_levels(y) if spec.binary else ()
        self.level = self.levels[1] if self.levels and y.dtype.kind not in "biuf" else None
        outcome = outcome_values(y, self.levels)
        if not np.ptp(outcome):
            raise DataError(f"The outcome {y.name} is {outcome[0]} in every row used.")
        if self.screens_outcome or self.absorbed or (spec.binary and self.time_effects == "common"):
            kept = self._informative_rows(outcome, rows)
            outcome, rows = outcome[kept], rows[kept]
        regressors = self.matrix.build(inputs, rows, once_named=self._assign_roles)
        self._set_levels(rows)
        if self.time_effects == "grouped":
            times_name = self.index.times.name
            self.names["grouped"] += [
                f"{times_name}[{t}]" for t in self.index.times[self.dummy_times]
            ]
        times = self.index.time[rows]
        self.panel = self.arrange(outcome, regressors, weights[rows], self.index, rows, times)
        if cce:
            kept = self._add_period_means(regressors, times)
            rows, regressors = rows[kept], regressors[:, kept]
            self._set_levels(rows)
            self.panel = self.arrange(
                outcome[kept], regressors, weights[rows], self.index, rows, times[kept]
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """patsy's objects do not pickle, so a copy reads the formula again."""
        namespace = self.spec.namespace
        modules = {k: v.__name__ for k, v in namespace.items() if isinstance(v, ModuleType)}
        others = {k: v for k, v in namespace.items() if k not in modules}
        return _read_again, (type(self), replace(self.spec, namespace=others), modules, self.frame)

    @property
    def by_period(self) -> bool:
        """Whether the model knows only the periods that it has seen."""
        timed = any(factor.timed for factor in self.absorbed)
        return bool(self.time_effects) or self.period_means is not None or timed

    @property
    def effect_times(self) -> Ints:
        """The positions in ``index.times`` that have a time effect, the base included."""
        return np.concatenate([self.base_time, self.dummy_times])

    def arrange(
        self,
        y: Floats,
        regressors: Floats,
        weights: Floats,
        index: PanelIndex,
        rows: Ints,
        times: Ints,
        keys: Sequence[Ints] | None = None,
    ) -> Panel:
        """The panel of ``rows``, sorted as ``index.order``; ``times`` are in the model's index.

        New rows come with their ``keys`` of the absorbed factors.
        """
        blocks = {role: [regressors[self.columns[role]]] for role in ROLES}
        if self.intercept:
            blocks[self.intercept].insert(0, np.ones((1, len(rows))))
        if self.period_means is not None:
            blocks["individual"].append(self.period_means.values[:, times])
        sizes = np.bincount(index.entity[rows])
        ids, effects = np.flatnonzero(sizes), self.effects(rows, times, keys)
        return Panel(
            y=y,
            grouped=np.concatenate(blocks["grouped"]),
            common=np.concatenate(blocks["common"]),
            individual=np.concatenate(blocks["individual"]),
            weights=weights / weights.mean() if len(rows) else weights,
            segments=Segments(sizes[ids]),
            period=index.grid[index.time[rows]],
            ids=ids,
            rows=rows,
            effects=None if self.time_effects == "grouped" else effects,
            grouped_effects=effects if self.time_effects == "grouped" else None,
        )

    def effects(
        self, rows: Ints, times: Ints, keys: Sequence[Ints] | None = None
    ) -> Effects | None:
        """Those of some rows: the periods', and then the absorbed ones. See ``arrange``."""
        timed = self.periods_have_effects or self.time_effects == "grouped"
        start = len(self.dummy_times) * timed
        size, codes = start + sum(factor.size for factor in self.absorbed), []
        if timed:
            places = np.full(len(self.index.times), size)
            places[self.dummy_times] = np.arange(start)
            codes.append(places[times])
        for j, factor in enumerate(self.absorbed):
            codes.append(factor.codes(factor.keys[rows] if keys is None else keys[j], start, size))
            start += factor.size
        return (
            Effects(np.array(codes), size, (1,) * len(codes), not self.absorbed) if size else None
        )

    def transformed(self, panel: Panel, table: Table, *, outcome: bool) -> Panel:
        """New rows in the form that the model fits; ``outcome`` says if they are to be fitted."""
        return panel

    def lacking(self, table: Table) -> dict[str, Bools]:
        """For each column that the model needs beyond its formula, the rows that miss it."""
        return {}

    def _add_period_means(self, regressors: Floats, times: Ints) -> Bools:
        """Make them individual terms, and return the rows that have them."""
        shared = sorted([*self.columns["grouped"], *self.columns["common"]])
        means = self.period_means = PeriodMeans.of(
            self.panel,
            np.concatenate([self.panel.y[None], regressors[shared]]),
            [self.outcome_name, *(self.matrix.names[j] for j in shared)],
            self.index.grid,
            self.spec.factor_lags,
        )
        self.names["individual"] += means.names
        kept = means.known(times)
        if not kept.all():
            self.lost["no earlier period means (factor_lags)"] = int((~kept).sum())
        return kept

    def _set_levels(self, rows: Ints) -> None:
        """Which periods and absorbed levels have effects, and which are their bases."""
        time = self.index.time[rows]
        times = np.flatnonzero(np.bincount(time)) if self.time_effects else rows[:0]
        self.base_time = times[: int(self.intercept is not None)]
        self.dummy_times = times[len(self.base_time) :]
        finer = [self.index.entity[rows]] * (self.intercept == "individual" and bool(self.absorbed))
        coded = [(compact(factor.keys[rows]), factor) for factor in self.absorbed]
        needed = []
        for codes, factor in sorted(coded, key=lambda pair: -pair[0].max()):
            if not any(contains(fine, codes) for fine in finer):
                finer.append(codes)
                needed.append(factor)
        self.absorbed = [factor for factor in self.absorbed if factor in needed]
        self.periods_have_effects = self.time_effects == "common" and not any(
            contains(codes, time) for codes, factor in coded if factor in needed
        )
        for factor in self.absorbed:
            factor.levels = np.sort(pd.unique(factor.keys[rows]))
            if self.intercept in ("grouped", "common"):  # one row's levels leave it determined
                factor.base = int(np.searchsorted(factor.levels, factor.keys[rows[time.argmin()]]))

    def _plain_formula(self) -> str:
        if isinstance(self.spec.formula, str) and re.search(r"\[[^\]'\"]*~", self.spec.formula):
            raise FormulaError("Instruments in brackets are for GroupedIV.")
        return self.spec.formula

    def read_weights(self, frame: pd.DataFrame) -> Floats:
        """The weight of every row of ``frame``, NaN where it is missing."""
        if self.spec.weights is None:
            return np.ones(len(frame))
        column = get_column(frame, self.spec.weights, "weights")
        present = ~is_missing(column)
        numbers = as_numbers(column[present])
        if numbers is None:
            raise DataError(
                f"weights {column.name!r} must be numbers, not {column[present].iloc[0]!r}."
            )
        weights = np.full(len(column), np.nan)
        weights[present] = numbers.to_numpy(dtype=float)
        require_finite(weights[present], column.name)
        if (weights < 0).any():
            raise DataError(
                f"weights {column.name!r} must not be negative, as {np.nanmin(weights):g} is."
            )
        return weights

    def _complete_rows(self, absent: dict[str, Bools], weights: Floats) -> Ints:
        index = self.index
        absent = {name: rows & index.valid for name, rows in absent.items()}
        absent[f"{listing(index.entities.names)} or {index.times.name}"] = ~index.valid
        absent[str(self.spec.weights)] = absent.get(str(self.spec.weights), False) | np.isnan(
            weights
        )
        counts = {name: int(rows.sum()) for name, rows in absent.items() if rows.any()}
        where = listing(f"{name}: {number:,}" for name, number in counts.items())
        missing = np.any(list(absent.values()), axis=0)
        if self._missing == "raise":
            self._refuse_missing_cells()
        keep = ~missing & (weights > 0)
        if not keep.any():
            raise DataError(
                f"No row is complete. Missing values by term: {where or 'none'}; "
                f"zero weights: {(weights == 0).sum():,}."
            )
        lost = {f"missing values ({where})": missing.sum(), "zero weight": (~missing & ~keep).sum()}
        self.lost = {reason: int(number) for reason, number in lost.items() if number}
        return index.order[keep[index.order]]

    def _refuse_missing_cells(self) -> None:
        """The rows that a lag costs are no fault of the data, so only columns are checked."""
        if not self.index.valid.all():
            rows = count(int((~self.index.valid).sum()), "row")
            raise DataError(f"The entity or time is missing in {rows}, and missing='raise'.")
        absorbed = [name for factor in self.absorbed for name in factor.columns]
        for name in [
            *self.scope.used,
            *absorbed,
            *([] if self.spec.weights is None else [self.spec.weights]),
        ]:
            missing = is_missing(get_column(self.frame, name, "The formula's"))
            if missing.any():
                raise DataError(
                    f"Column {name!r} is missing in {count(int(missing.sum()), 'row')}, first at "
                    f"index {self.frame.index[missing][0]!r}, and missing='raise'."
                )

    def _refuse_bare_dates(self) -> None:
        """patsy would turn them into dummies, where a trend is usually meant."""
        name = self.index.times.name
        if name in self.matrix.factors and name in self.frame.columns:
            times = self.index.times
            labelled = isinstance(self.frame[name].dtype, pd.CategoricalDtype)
            if not labelled and parse_number(times[0]) is None:
                raise FormulaError(
                    f"{name} holds times such as {times[0]}, not numbers. Write trend() for a "
                    f"trend, or use time_effects=True or C({name}) for dummies."
                )

    def _informative_rows(self, y: Floats, rows: Ints) -> Bools:
        """Without those that an effect fits exactly, which are reported."""
        time = self.index.time[rows]
        entity = self.index.entity[rows] if self.intercept == "individual" else None
        factors = [compact(factor.keys[rows]) for factor in self.absorbed]
        factors += [time] * bool(self.time_effects)
        names = listing(factor.name for factor in self.absorbed)
        if not self.spec.binary:
            kept = without_singletons(factors, entity)
            reason = f"no other row in their level of {names} (singletons)"
        else:
            kept = in_varying_levels(y, factors, entity)
            periods = listing(self.index.times[np.unique(time[~kept])])
            where = f"level of {names}" if self.absorbed else f"period ({periods})"
            reason = f"an outcome that does not vary in their {where}"
        if not kept.any():
            effects = f"effects of {names}" if self.absorbed else "entity and time effects"
            raise DataError(f"The {effects} explain {self.outcome_name} exactly.")
        if not kept.all():
            self.lost[reason] = int((~kept).sum())
            message = f"Left out: {count(self.lost[reason], 'row')} with {reason}."
            if not self.absorbed:
                message = (
                    f"The outcome does not vary in the periods {periods}, so they are left out."
                )
            warn(message, DataWarning)
        return kept

    def _assign_roles(self) -> None:
        common = self.matrix.select("common=", self.spec.common)
        individual = self.matrix.select("individual=", self.spec.individual)
        both = [self.matrix.names[j] for j in common if j in individual]
        if both:
            raise OptionError(f"{listing(both)} cannot be both common and individual.")
        grouped = [j for j in range(len(self.matrix.names)) if j not in (*common, *individual)]
        own = Counter(self.matrix.terms[j] for j in (*grouped, *individual))
        require_few_own_columns(own, len(self.index.entities))
        self.columns = {
            "grouped": grouped,
            "common": sorted(common),
            "individual": sorted(individual),
        }
        self.names = {
            role: [INTERCEPT] * (role == self.intercept) + [self.matrix.names[j] for j in columns]
            for role, columns in self.columns.items()
        }
        if not (self.names["grouped"] or self.names["common"] or self.time_effects == "grouped"):
            raise FormulaError(
                "The model has no grouped or common term to estimate. Add a regressor, or use "
                "intercept='grouped'."
            )


def _read_again(
    kind: type[PanelData], spec: Specification, modules: dict[str, str], frame: pd.DataFrame
) -> PanelData:
    namespace = {**spec.namespace, **{k: import_module(name) for k, name in modules.items()}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)  # given when the model was built
        return kind(replace(spec, namespace=namespace), frame)


def _effects(spec: Specification, formula: ParsedFormula) -> tuple[str | None, str | None]:
    """The roles of the intercept and of the time effects."""
    intercept = one_of("intercept", spec.intercept, ROLES)
    if formula.entity_effects and intercept != "individual":
        raise OptionError(f"EntityEffects in the formula contradicts intercept={intercept!r}.")
    if not formula.intercept and intercept != "individual":
        raise OptionError(f"The formula removes the intercept, but intercept={intercept!r}.")
    if isinstance(spec.time_effects, bool | np.bool_):
        time = "common" if spec.time_effects or formula.time_effects else None
    elif spec.time_effects == "grouped":
        if formula.time_effects:
            raise OptionError("TimeEffects in the formula contradicts time_effects='grouped'.")
        time = "grouped"
    else:
        raise OptionError(
            f"time_effects must be False, True or 'grouped', not {spec.time_effects!r}."
        )
    return intercept if formula.intercept or formula.entity_effects else None, time
