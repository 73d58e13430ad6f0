"""Builds the panel of a model from its formula, its options and the user's frame."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing, one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.absorbed import compact, contains, read_absorbed
from grouppanel.data.columns import column_names, parse_number
from grouppanel.data.effects import Effects
from grouppanel.data.factors import PeriodMeans, check_factors
from grouppanel.data.gaps import cost_of_gaps
from grouppanel.data.index import PanelIndex
from grouppanel.data.outcome import binary_levels, outcome_values
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    GroupPanelWarning,
    OptionError,
)
from grouppanel.formula.expression import PANEL_FUNCTIONS, Expression, Scope, Table, missing_rows
from grouppanel.formula.limits import require_few_own_columns
from grouppanel.formula.terms import ParsedFormula, TermMatrix
from grouppanel.sample.specification import ROLES, Specification, roles_of_effects
from grouppanel.sample.usable_rows import (
    complete_rows,
    informative_rows,
    read_weights,
    refuse_missing_cells,
)

INTERCEPT = "Intercept"
# Our choices, of an offset's range: a factor of 10^13 on the mean, and one that no fit survives.
_WIDE_OFFSET, _IMPOSSIBLE_OFFSET = 30, 100


class PanelData:
    """A panel with the names and labels that the arrays leave behind.

    Attributes
    ----------
    panel
        The complete rows.
    names
        For each role, the names of its columns.
    offset_columns
        The columns of ``matrix`` that have no role, and add up to the offset.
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
    _warned_of_gaps = False
    period_means: PeriodMeans | None = None

    def __init__(self, spec: Specification, frame: pd.DataFrame) -> None:
        self.spec, self.frame = spec, frame
        formula = ParsedFormula.of(self._plain_formula())
        self.intercept, self.time_effects = roles_of_effects(spec, formula)
        cce = check_factors(spec.factors, spec.factor_lags, self.time_effects, spec.binary)
        self._missing = one_of("missing", spec.missing, ("drop", "raise"))
        self.index = PanelIndex.of(frame, spec.entity, spec.time, spec.freq)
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
            formula.terms,
            self.scope,
            intercept=self.intercept is not None,
            omitted=spec.omitted,
            takes_offsets=True,
        )
        if self.time_effects == "grouped" and self.intercept in ("grouped", "common"):
            self.intercept = None  # each group's time effects are its levels
        self.outcome_name = self.outcome.factor.label
        if self.outcome_name in self.matrix.factors:
            raise FormulaError(f"{self.outcome_name} is both the outcome and a regressor.")

        self._refuse_linear_offsets()
        self._refuse_bare_dates()

        outcome_inputs = self.outcome.factor.gather(self.table)
        inputs = self.matrix.gather(self.table)
        weights, lacking = read_weights(frame, spec.weights), self.lacking(self.table)
        self.scope.used.extend(lacking)
        absent = {
            self.outcome_name: missing_rows(outcome_inputs, len(frame)),
            **{factor.name: factor.keys < 0 for factor in self.absorbed},
            **self.matrix.missing(inputs, len(frame)),
            **lacking,
        }
        if self._missing == "raise":
            self._refuse_missing_cells()
        if self.differenced:
            self.index.require_order("A model in differences")
            self.index.reach.add(1)
        rows, self.lost = complete_rows(self, absent, weights)
        self._warn_of_gaps()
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
        self._check_scale_of_offsets(regressors)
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
        return _read_again, (type(self), self.spec, self.frame)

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
            grouped=_stacked(blocks["grouped"]),
            common=_stacked(blocks["common"]),
            individual=_stacked(blocks["individual"]),
            weights=weights / weights.mean() if len(rows) else weights,
            segments=Segments(sizes[ids]),
            period=index.grid[times if index is self.index else index.time[rows]],
            ids=ids,
            rows=rows,
            effects=None if self.time_effects == "grouped" else effects,
            grouped_effects=effects if self.time_effects == "grouped" else None,
            why_no_order=self.index.calendar.why_no_order,
            offset=regressors[self.offset_columns].sum(axis=0) if self.offset_columns else None,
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

    def lacking(self, table: Table) -> dict[Any, Bools]:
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
        time = self.index.time[rows] if self.time_effects or self.absorbed else rows[:0]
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

    def _refuse_missing_cells(self) -> None:
        absorbed = [name for factor in self.absorbed for name in factor.columns]
        weights = [] if self.spec.weights is None else [self.spec.weights]
        refuse_missing_cells(self.frame, self.index, [*self.scope.used, *absorbed, *weights])

    def _warn_of_gaps(self) -> None:
        """Once, though a model with instruments reads more lags later."""
        if not self._warned_of_gaps and (cost := cost_of_gaps(self.index)):
            self._warned_of_gaps = True
            warn(cost, DataWarning)

    def _refuse_linear_offsets(self) -> None:
        if self.spec.linear_mean and (offsets := self.matrix.offsets):
            outcome, *parts = (
                code if re.fullmatch(r"[\w.]+(\([^()]*\))?", code) else f"({code})"
                for code in (self.outcome_name, *offsets.values())
            )
            raise FormulaError(
                f"{listing(offsets)} is for a logit, a probit or a Poisson regression. In a linear "
                f"model, subtract it from the outcome: 'I({' - '.join([outcome, *parts])}) ~ ...', "
                "and add it to the predictions."
            )

    def _check_scale_of_offsets(self, regressors: Floats) -> None:
        for j in self.offset_columns:
            name, values = self.matrix.names[j], regressors[j]
            problem = (
                f"{name} runs from {values.min():.4g} to {values.max():.4g}, and is added to the "
                "linear predictor as it is. For an exposure, write "
                f"offset(log({self.matrix.offsets[name]}))."
            )
            if np.ptp(values) > _IMPOSSIBLE_OFFSET:
                raise DataError(problem)
            if np.ptp(values) > _WIDE_OFFSET:
                warn(problem, DataWarning)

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
        return informative_rows(self, y, rows)

    def _assign_roles(self) -> None:
        common = self.matrix.select("common=", self.spec.common)
        individual = self.matrix.select("individual=", self.spec.individual)
        both = [self.matrix.names[j] for j in common if j in individual]
        if both:
            raise OptionError(f"{listing(both)} cannot be both common and individual.")
        terms = self.matrix.terms
        self.offset_columns = [j for j, term in enumerate(terms) if term in self.matrix.offsets]
        taken = {*common, *individual, *self.offset_columns}
        grouped = [j for j in range(len(terms)) if j not in taken]
        own = Counter(terms[j] for j in (*grouped, *individual))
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


def _stacked(parts: list[Floats]) -> Floats:
    """Without another copy where there is only one, which saves time on large panels."""
    filled = [part for part in parts if len(part)]
    return filled[0] if len(filled) == 1 else np.concatenate(parts)


def _read_again(kind: type[PanelData], spec: Specification, frame: pd.DataFrame) -> PanelData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)  # given when the model was built
        return kind(spec, frame)
