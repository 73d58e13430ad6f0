"""Formulas with instruments in brackets, and the first difference of a panel."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Bools, Floats
from grouppanel.data.gaps import why_no_lags
from grouppanel.data.panel import Panel
from grouppanel.exceptions import DataError, FormulaError, IdentificationError, OptionError
from grouppanel.formula.expression import Table
from grouppanel.formula.lagged_levels import InstrumentColumns, LaggedLevels, is_gmm, misplaced_gmm
from grouppanel.formula.terms import ParsedFormula, TermMatrix, spelling
from grouppanel.sample.reader import PanelData, Specification

_EXAMPLE = "'y ~ x + [lag(y) ~ lag(y, 2) + lag(y, 3)]'"


class InstrumentedData(PanelData):
    """A panel for instrumental variables. ``panel`` is in levels, and ``fitted`` is transformed.

    Attributes
    ----------
    endogenous
        For each role, which of its columns are.
    instruments, lagged_levels
        The ordinary excluded instruments, and the ``gmm()`` terms.
    """

    def __init__(self, spec: Specification, frame: pd.DataFrame) -> None:
        self.differenced = spec.extras["transform"] == "difference"
        _, endogenous, excluded = split_brackets(spec.formula)
        super().__init__(replace(spec, functions={**spec.functions, "gmm": misplaced_gmm}), frame)
        if self.differenced and self.intercept in ("grouped", "common"):
            raise OptionError(
                f"Differencing removes the intercept, so intercept={self.intercept!r} needs "
                "transform='within'."
            )
        if self.time_effects == "grouped":
            raise OptionError("GroupedIV has no grouped time effects. Use time_effects=True.")
        self.endogenous = self._endogenous_columns(endogenous)
        self._read_instruments(excluded)
        if self._missing == "raise":
            self._refuse_missing_cells()
        self.fitted = self.transformed(self.panel, self.table, outcome=True)
        if self.fitted.effects and self.fitted.n_rows and not self.differenced:
            # The base period must be one that has instruments.
            rows = self.fitted.rows
            self._set_levels(rows)
            self.fitted = replace(self.fitted, effects=self.effects(rows, self.index.time[rows]))
        self._check_instruments()
        self._warn_of_gaps()
        lost = self.panel.n_rows - self.fitted.n_rows
        if lost:
            reason = (
                "no previous period or no instruments" if self.differenced else "no instruments"
            )
            self.lost[reason] = lost

    @property
    def instrument_columns(self) -> InstrumentColumns:
        by_period = [not term.collapse for term in self.lagged_levels for _ in term.lags]
        ordinary = len(self.instruments.names)
        return InstrumentColumns(
            ordinary, len(self._excluded_for_grouping) - ordinary, np.array(by_period, dtype=bool)
        )

    @property
    def grouping_instruments(self) -> list[str]:
        """The names of an entity's own instruments, the exogenous grouped terms first."""
        grouped = zip(self.names["grouped"], self.endogenous["grouped"], strict=True)
        return [name for name, flag in grouped if not flag] + self._excluded_for_grouping

    def transformed(self, panel: Panel, table: Table, *, outcome: bool) -> Panel:
        """Differenced if that was asked for; with an outcome, on the rows that have instruments."""
        if self.differenced:
            panel = first_difference(panel, has_intercept=self.intercept == "individual")
        if not outcome or not panel.n_rows:
            return panel
        inputs = self.instruments.gather(table)
        absent = self.instruments.missing(inputs, len(table.frame))
        panel = panel.where(
            ~np.any([np.zeros(len(table.frame), bool), *absent.values()], axis=0)[panel.rows]
        )
        if not panel.n_rows:
            return panel
        rows, terms = panel.rows, self.lagged_levels
        for term in terms:
            if not term.lags:
                term.find_lags(table, rows)
        instruments = np.concatenate(
            [
                self.instruments.build(inputs, rows),
                *(term.deviations(table, rows, self._n_grouping_lags) for term in terms),
                *(term.levels(table, rows) for term in terms),
            ]
        )
        return replace(panel, instruments=instruments, weights=panel.weights / panel.weights.mean())

    def _read_instruments(self, excluded: str) -> None:
        terms = ParsedFormula.of(f"y ~ {excluded}").terms
        lagged = [term for term in terms if len(term) == 1 and is_gmm(term[0])]
        ordinary = [term for term in terms if term not in lagged]
        self.instruments = TermMatrix(ordinary, self.scope, intercept=True)
        self.lagged_levels = [LaggedLevels(term[0], self.scope) for term in lagged]
        if lagged and not self.differenced:
            raise OptionError(
                "gmm() needs transform='difference': after the within transform, lagged levels "
                "move with the errors."
            )
        for term in self.lagged_levels:
            term.refuse_outcome(self.outcome_name)

    @property
    def _n_endogenous(self) -> int:
        return sum(int(flags.sum()) for flags in self.endogenous.values())

    @property
    def _n_grouping_lags(self) -> int:
        """Of each ``gmm()`` term: one to spare, if every other term serves a single regressor."""
        return max(self._n_endogenous - len(self.lagged_levels), 0) + 2

    @property
    def _excluded_for_grouping(self) -> list[str]:
        return self.instruments.names + [
            f"lag({term.variable}, {k})"
            for term in self.lagged_levels
            for k in term.grouping_lags(self._n_grouping_lags)
        ]

    def _plain_formula(self) -> str:
        return split_brackets(self.spec.formula)[0]

    def _endogenous_columns(self, endogenous: str) -> dict[str, Bools]:
        terms = [":".join(codes) for codes in ParsedFormula.of(f"y ~ {endogenous}").terms]
        chosen = {self.matrix.names[j] for j in self.matrix.select("The brackets", terms)}
        if chosen & set(self.names["individual"]):
            raise OptionError("An endogenous term must be grouped or common, not individual.")
        return {
            role: np.array([name in chosen for name in self.names[role]], dtype=bool)
            for role in ("grouped", "common")
        }

    def _check_instruments(self) -> None:
        if not self.fitted.n_rows:
            raise DataError(
                "Too few periods or values for the instruments. No row has every instrument"
                + " and the period before it" * self.differenced
                + f". {why_no_lags(self.index) or 'Check the instruments for missing values.'}"
            )
        names = self.instruments.names
        used = [_without_idle_lags(name) for name in (*self.matrix.names, self.outcome_name)]
        repeated = [name for name in names if _without_idle_lags(name) in used]
        if repeated:
            raise FormulaError(
                f"{listing(repeated)} cannot be both in the equation and an excluded instrument. "
                "Exogenous regressors instrument themselves."
            )
        needed, periods = self._n_endogenous, len(np.unique(self.fitted.period))
        most = len(names) + int(np.where(self.instrument_columns.by_period, periods, 1).sum())
        # One dummy of a term may yet prove redundant beside the effects.
        terms = zip(self.matrix.names, self.matrix.terms, strict=True)
        endogenous = [
            n for role, flags in self.endogenous.items() for n in compress(self.names[role], flags)
        ]
        spare = {term for name, term in terms if name in endogenous and name in self.matrix.bases}
        if (
            not 0
            < needed
            <= most + len(spare) * (self.fitted.effects is not None and not self.spec.omitted)
        ):
            raise IdentificationError(
                f"There are {needed} endogenous regressors and {most} excluded instruments; "
                "there must be at least one of the first, and as many of the second."
            )


def _without_idle_lags(name: str) -> tuple[str, ...]:
    """A column's spelling, in which lag(x, 1) is lag(x), and lag(x, 0) is x."""
    parts = (re.sub(r"^(lag|lead)\((.*),(k=)?1\)$", r"\1(\2)", part) for part in spelling(name))
    return tuple(sorted(re.sub(r"^(lag|lead)\((.*),(k=)?0\)$", r"\2", part) for part in parts))


def split_brackets(formula: str) -> tuple[str, str, str]:
    """The formula without its instruments, the endogenous terms, and the instruments."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as {_EXAMPLE}, not {type(formula).__name__}.")
    blocks, opened, tilde, quote = [], [], -1, ""
    for at, character in enumerate(formula):
        if quote or character in "'\"":
            quote = "" if character == quote else quote or character
        elif character in "([{":
            opened.append(at)
        elif character == "~" and len(opened) == 1 and formula[opened[0]] == "[":
            tilde = at
        elif character in ")]}" and opened:
            start = opened.pop()
            if start < tilde and not opened:
                blocks.append((start, tilde, at))
    if len(blocks) != 1:
        raise FormulaError(
            f"GroupedIV needs one pair of brackets, as in {_EXAMPLE}; got {formula!r}."
        )
    start, tilde, stop = blocks[0]
    endogenous, excluded = formula[start + 1 : tilde].strip(), formula[tilde + 1 : stop].strip()
    if not endogenous or not excluded:
        raise FormulaError(f"The brackets need terms on both sides of '~', as in {_EXAMPLE}.")
    return f"{formula[:start]}({endogenous}){formula[stop + 1 :]}", endogenous, excluded


def first_difference(panel: Panel, *, has_intercept: bool) -> Panel:
    """Each row less that of the period before, where there is one. The intercept goes."""

    def difference(values: Floats) -> Floats:
        return np.diff(values, axis=-1, prepend=values[..., :1])

    individual = panel.individual[int(has_intercept) :]
    if not panel.n_rows:
        return replace(panel, individual=individual)
    follows = difference(panel.period) == 1
    follows[panel.segments.starts] = False
    return replace(
        panel,
        y=difference(panel.y),
        grouped=difference(panel.grouped),
        common=difference(panel.common),
        individual=difference(individual),
        effects=panel.effects and panel.effects.differenced(),
    ).where(follows)
