"""What the mixed-frequency models share: their terms, the choice of basis, and the loss."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from grouppanel._checks import count, integer, listing
from grouppanel._typing import Bools, Floats
from grouppanel.data.formula import ParsedFormula
from grouppanel.data.panel import Panel
from grouppanel.data.reader import PanelData, Specification
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    GroupPanelWarning,
    IdentificationError,
    OptionError,
    _warn,
)
from grouppanel.losses.squares import SquaresLoss
from grouppanel.midas.complexity import fit_by_entity
from grouppanel.midas.high_frequency import read_sources
from grouppanel.midas.options import midas_labels
from grouppanel.midas.smooth_loss import SmoothLoss
from grouppanel.midas.term import MidasTerm, Setup, column_labels, formula_functions, midas_terms
from grouppanel.midas.weight_basis import WeightBasis
from grouppanel.models.base import PanelModel
from grouppanel.results.grouped import entity_name

_MAX_PASSES = 10


class MixedFrequencyModel(PanelModel):
    """A model with midas terms.

    Attributes
    ----------
    horizon : int
    basis_selection : pandas.DataFrame
        For each term with ``select=``, the criterion of every degree and number of harmonics.
    """

    _loss_type = SquaresLoss
    _default_basis: ClassVar[tuple[int, int]] = (2, 3)
    _window: int | None = None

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

    def _read(self, spec: Specification, frame: pd.DataFrame) -> tuple[PanelData, Panel]:
        setup = Setup(self._sources, self._default_basis)
        data, panel = self._read_with(setup, spec, frame)
        chosen, self.basis_selection = _select_bases(data, panel)
        if chosen:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GroupPanelWarning)  # given at the first reading
                data, panel = self._read_with(replace(setup, chosen=chosen), spec, frame)
        for label, term in midas_terms(data).items():
            _report_gaps(data, label, term)
        self._loss = _loss(data, panel)
        return data, panel

    def _read_with(
        self, setup: Setup, spec: Specification, frame: pd.DataFrame
    ) -> tuple[PanelData, Panel]:
        functions = formula_functions(setup, lead=self.horizon > 0)
        data = PanelData(replace(spec, functions=functions), frame)
        panel = data.panel
        if self._window is not None:
            panel = panel.where(panel.period > panel.period.max() - self._window)
            panel = replace(panel, weights=panel.weights / panel.weights.mean())
        return data, panel

    def _refit(self, rows: Bools, window: int | None, options: Mapping[str, Any]) -> Any:
        """The results on some rows, with the seasonals, basis and groups found from them alone."""
        model: Any = copy.copy(self)
        model._window = window
        model._load(self._data.spec, self._data.frame[rows])
        return model.fit(**options)


def _shared_positions(data: PanelData, panel: Panel) -> dict[str, int]:
    """Where each grouped or common column is among the panel's."""
    common = enumerate(data.names["common"], len(panel.grouped))
    return {name: j for j, name in [*enumerate(data.names["grouped"]), *common]}


def _select_bases(data: PanelData, panel: Panel) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each term's best basis, with the grouped coefficients by entity: no groups exist yet."""
    terms = {
        k: t for k, t in midas_terms(data).items() if t.options.select and not t.options.smooth
    }
    columns = ["term", "degree", "harmonics", "criterion", "chosen"]
    if not terms:
        return {}, pd.DataFrame(columns=columns)
    criterion, positions = _criterion(data), _shared_positions(data, panel)
    _require_shared(data, terms)

    def score(sizes: Mapping[str, tuple[int, int]]) -> float:
        keep = np.ones(len(panel.grouped) + len(panel.common), dtype=bool)
        for label, size in sizes.items():
            basis = terms[label].basis
            kept = WeightBasis(basis.length, *size).names
            for name, column in zip(basis.names, column_labels(data, label), strict=True):
                keep[positions[column]] = name in kept
        return fit_by_entity(panel, keep).criterion(criterion)

    best = {label: min(term.candidates) for label, term in terms.items()}
    scores: dict[str, list[float]] = {}
    for _ in range(_MAX_PASSES if len(terms) > 1 else 1):
        before = dict(best)
        for label, term in terms.items():
            scores[label] = [score({**best, label: size}) for size in term.candidates]
            best[label] = term.candidates[int(np.argmin(scores[label]))]
        if best == before:
            break
    if np.isinf(score(best)):
        raise IdentificationError(
            "select= compares fits to each entity's own rows, and there are too few of them. Give "
            "degree= and harmonics=."
        )
    records = [
        (label, *size, value, size == best[label])
        for label, term in terms.items()
        for size, value in zip(term.candidates, scores[label], strict=True)
    ]
    chosen = {term.code: best[label] for label, term in terms.items()}
    return chosen, pd.DataFrame(records, columns=columns)


def _criterion(data: PanelData) -> str:
    names = {term.options.select for term in midas_terms(data).values()} - {None}
    if len(names) > 1:
        raise OptionError(
            f"The midas terms ask for different criteria ({listing(sorted(map(str, names)))}), but "
            "one fit is judged by one. Give them the same select=; smooth=True alone means 'aicc'."
        )
    return next(iter(names), None) or "aicc"


def _require_shared(data: PanelData, labels: Any) -> None:
    for label in labels:
        if set(column_labels(data, label)) & set(data.names["individual"]):
            raise OptionError(
                f"{label} is individual, but select= and smooth= need a grouped or common term. "
                "Give degree= and harmonics= instead."
            )


def _loss(data: PanelData, panel: Panel) -> SquaresLoss:
    terms = {label: term for label, term in midas_terms(data).items() if term.options.smooth}
    if not terms:
        return SquaresLoss()
    _require_shared(data, terms)
    positions = _shared_positions(data, panel)
    roughness: Floats = np.zeros((len(terms), len(panel.grouped) + len(panel.common)))
    for row, (label, term) in zip(roughness, terms.items(), strict=True):
        row[[positions[name] for name in column_labels(data, label)]] = term.basis.roughness
    return SmoothLoss(roughness, [t.options.smoothing for t in terms.values()], _criterion(data))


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
        _warn(
            f"{label} is incomplete, which leaves out {'; and '.join(parts)}. "
            "nowcast() predicts from an incomplete last period.",
            DataWarning,
        )
