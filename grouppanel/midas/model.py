"""What the mixed-frequency models share: reading their terms, and fitting again."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, integer
from grouppanel._typing import Bools
from grouppanel.data.panel import Panel
from grouppanel.exceptions import DataError, DataWarning, GroupPanelWarning
from grouppanel.fit import Fit
from grouppanel.formula.terms import ParsedFormula
from grouppanel.losses.base import Loss
from grouppanel.midas.high_frequency import read_sources
from grouppanel.midas.options import midas_labels
from grouppanel.midas.selection import loss_of, select_bases
from grouppanel.midas.term import MidasTerm, Setup, formula_functions, midas_terms
from grouppanel.models import pipeline
from grouppanel.models.base import PanelModel
from grouppanel.models.options import FitOptions
from grouppanel.models.screening import estimation_sample, without_redundant_dummies
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import PanelData, Specification
from grouppanel.text.phrases import entity_name


class MixedFrequencyModel(PanelModel):
    """A model with midas terms.

    Attributes
    ----------
    horizon : int
    basis_selection : pandas.DataFrame
        For each term with ``select=``, the criterion of every degree and number of harmonics.
    """

    _default_basis: ClassVar[tuple[int, int]] = (2, 3)  # degree and harmonics; our default

    def _prepare(
        self, formula: str, keys: tuple[list[Any], Any], high_freq: Any, time: Any, horizon: Any
    ) -> str:
        """Read ``high_freq``, and return the formula with the outcome moved to its horizon."""
        self._labels = midas_labels(formula)
        self.horizon = integer("horizon", horizon, 0)
        self._sources = read_sources(high_freq, time, *keys)
        if not self.horizon:
            return formula
        outcome = ParsedFormula.of(formula).outcome
        return f"lead({outcome}, {self.horizon}) ~{formula.rpartition('~')[2]}"

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        sample, self._loss, self.basis_selection = self._read_window(spec, frame, None)
        return sample

    def _read_window(
        self, spec: Specification, frame: pd.DataFrame, window: int | None
    ) -> tuple[EstimationSample, Loss, pd.DataFrame]:
        """The latest ``window`` periods or all, their loss, and the criteria of the bases."""

        def read(setup: Setup) -> tuple[PanelData, Panel]:
            functions = formula_functions(setup, lead=self.horizon > 0)
            data = PanelData(replace(spec, functions=functions), frame)
            if window is None:
                return data, data.panel
            panel = data.panel.where(data.panel.period > data.panel.period.max() - window)
            return data, replace(panel, weights=panel.weights / panel.weights.mean())

        setup = Setup(self._sources, self._default_basis)
        data, panel = read(setup)
        chosen, criteria = select_bases(data, panel)
        if chosen:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GroupPanelWarning)  # given at the first reading
                data, panel = read(replace(setup, chosen=chosen))
        for label, term in midas_terms(data).items():
            _report_gaps(data, label, term)
        loss = loss_of(data, panel)
        return self._screen(data, panel, loss), loss, criteria

    def _screen(self, data: PanelData, panel: Panel, loss: Loss) -> EstimationSample:
        return estimation_sample(data, panel, loss)

    def _fit(self, options: FitOptions, loss: Loss | None = None) -> Fit:
        fit = super()._fit(options, loss)
        groups = None if options.groups is None else fit.groups
        # A rolling forecast needs no standard errors.
        again = replace(options, groups=groups, cov_type="nonrobust", cov_kwds=None)
        return replace(fit, repeat=partial(self._repeat, fit.data, again))

    def _repeat(self, data: PanelData, options: FitOptions, rows: Bools, window: int | None) -> Fit:
        """The fit to some rows, with the seasonals, basis and groups found from them alone."""
        read = partial(self._read_window, frame=data.frame[rows], window=window)
        sample, loss, _ = without_redundant_dummies(read, data.spec)
        return pipeline.run(sample, loss, options, self._structure_type, self._rules)


def _report_gaps(data: PanelData, label: str, term: MidasTerm) -> None:
    """Warn of periods that have part of a window, since data alone does not show why they go."""
    windows, index, noun = term.fitted, data.index, term.source.clock.noun
    assert windows is not None

    def examples(rows: Bools) -> str:
        first = index.order[rows[index.order]][:3]
        names = [entity_name(entity) for entity in index.entities[index.entity[first]]]
        pairs = zip(names, index.times[index.time[first]], strict=True)
        return ", ".join(
            f"{name} in {time}" if len(index.entities) > 1 else str(time) for name, time in pairs
        )

    gaps = windows.sparse | (windows.filled > 0)
    if data.spec.missing.lower() == "raise" and (gaps.any() or term.source.undated):
        where = examples(gaps) or "rows without an entity or time"
        raise DataError(f"{label} lacks some {noun}s, as in {where}, and missing='raise'.")
    reasons = {
        "high_freq begins or ends inside the window": windows.partial,
        f"more than max_missing={term.options.max_missing:g} of the {noun}s are missing": (
            windows.sparse
        ),
    }
    parts = [
        f"{count(int(rows.sum()), 'row')} ({examples(rows)}) because {reason}"
        for reason, rows in reasons.items()
        if rows.any()
    ]
    if parts:
        warn(
            f"{label} is incomplete, which leaves out {'; and '.join(parts)}. "
            "nowcast() predicts from an incomplete last period.",
            DataWarning,
        )
