"""Chooses the basis of each midas term, and the loss that its options call for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.losses.squares import SquaresLoss
from grouppanel.midas.complexity import fit_by_entity
from grouppanel.midas.smooth_loss import SmoothLoss
from grouppanel.midas.term import column_labels, midas_terms
from grouppanel.midas.weight_basis import WeightBasis
from grouppanel.sample.reader import PanelData

_MAX_PASSES = 10  # a limit on work: passes over the terms, each chosen given the others


def _shared_positions(data: PanelData, panel: Panel) -> dict[str, int]:
    """Where each grouped or common column is among the panel's."""
    common = enumerate(data.names["common"], len(panel.grouped))
    return {
        name: j for j, name in [*enumerate(data.names["grouped"][: len(panel.grouped)]), *common]
    }


def select_bases(data: PanelData, panel: Panel) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each term's best basis, with the grouped coefficients by entity: no groups exist yet."""
    terms = {
        k: t for k, t in midas_terms(data).items() if t.options.select and not t.options.smooth
    }
    columns = ["term", "degree", "harmonics", "criterion", "chosen"]
    if not terms:
        return {}, pd.DataFrame(columns=columns)
    criterion, positions = _criterion(data), _shared_positions(data, panel)
    _require_shared(data, terms)

    def value_of(sizes: Mapping[str, tuple[int, int]]) -> float:
        keep = np.ones(len(panel.grouped) + len(panel.common), dtype=bool)
        for label, size in sizes.items():
            basis = terms[label].basis
            kept = WeightBasis(basis.length, *size).names
            for name, column in zip(basis.names, column_labels(data, label), strict=True):
                keep[positions[column]] = name in kept
        return fit_by_entity(panel, keep).criterion(criterion)

    best = {label: min(term.candidates) for label, term in terms.items()}
    values: dict[str, list[float]] = {}
    for _ in range(_MAX_PASSES if len(terms) > 1 else 1):
        before = dict(best)
        for label, term in terms.items():
            values[label] = [value_of({**best, label: size}) for size in term.candidates]
            best[label] = term.candidates[int(np.argmin(values[label]))]
        if best == before:
            break
    if np.isinf(value_of(best)):
        raise IdentificationError(
            "select= compares fits to each entity's own rows, and there are too few of them. Give "
            "degree= and harmonics=."
        )
    records = [
        (label, *size, value, size == best[label])
        for label, term in terms.items()
        for size, value in zip(term.candidates, values[label], strict=True)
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


def loss_of(data: PanelData, panel: Panel) -> SquaresLoss:
    """Least squares, with a penalty for each term that has ``smooth=``."""
    terms = {label: term for label, term in midas_terms(data).items() if term.options.smooth}
    if not terms:
        return SquaresLoss()
    _require_shared(data, terms)
    positions = _shared_positions(data, panel)
    roughness: Floats = np.zeros((len(terms), len(panel.grouped) + len(panel.common)))
    for row, (label, term) in zip(roughness, terms.items(), strict=True):
        row[[positions[name] for name in column_labels(data, label)]] = term.basis.roughness
    return SmoothLoss(roughness, [t.options.smoothing for t in terms.values()], _criterion(data))
