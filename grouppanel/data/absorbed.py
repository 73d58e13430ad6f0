"""Reads ``absorb=``: further fixed effects, by a column or by an interaction of columns."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Bools, Ints
from grouppanel.data.columns import column_names, get_column, is_missing, warn_of_near_duplicates
from grouppanel.data.index import PanelIndex, code_entities, match_labels
from grouppanel.exceptions import OptionError


class Absorbed:
    """One factor.

    Attributes
    ----------
    columns
        Those that it interacts.
    levels
        The keys of those that the fit has, in order.
    base
        The position of one without an effect, or None.
    """

    def __init__(
        self, columns: Sequence[Any], frame: pd.DataFrame, index: PanelIndex, role: str = "absorb"
    ) -> None:
        self.columns, self.name = list(columns), ":".join(map(str, columns))
        self.timed = index.times.name in self.columns
        self._labels: dict[Any, pd.Index] = {}
        parts = []
        for name in self.columns:
            if name == index.times.name:  # its spellings are the calendar's business
                codes, self._labels[name] = index.time, index.times
            else:
                codes, self._labels[name] = code_entities([get_column(frame, name, role)], role)
                if name not in index.entities.names:
                    warn_of_near_duplicates(f"labels of {name}", self._labels[name])
            parts.append(codes)
        if np.prod([float(len(labels)) for labels in self._labels.values()]) > 2.0**62:
            raise OptionError(
                f"{role}={self.name!r} interacts too many columns. Combine them first."
            )
        self._time_name, self.keys = index.times.name, self._keys(parts)
        self.levels: Ints = self.keys[:0]
        self.base: int | None = None

    @property
    def size(self) -> int:
        return len(self.levels) - (self.base is not None)

    def codes(self, keys: Ints, start: int, none: int) -> Ints:
        """The places of these levels' effects, from ``start``."""
        place = np.searchsorted(self.levels, keys)
        if self.base is None:
            return start + place
        return np.where(place == self.base, none, start + place - (place > self.base))

    def keys_of_new_rows(self, frame: pd.DataFrame, rows: Ints, times: Ints) -> Ints:
        """-1 for a level that the fit has not seen. ``times`` are in the model's index."""
        parts = []
        for name, labels in self._labels.items():
            if name == self._time_name:
                parts.append(times)
                continue
            column = get_column(frame, name, "absorb").iloc[rows]
            codes = np.full(len(rows), -1)
            if not is_missing(column).all():
                codes, own = code_entities([column])
                codes = np.append(match_labels(labels, own), -1)[codes]
            parts.append(codes)
        keys = self._keys(parts)
        return np.where(np.isin(keys, self.levels), keys, -1)

    def _keys(self, parts: Sequence[Ints]) -> Ints:
        sizes = [len(labels) for labels in self._labels.values()]
        keys = np.ravel_multi_index(tuple(parts), sizes, mode="clip")
        return np.where(np.min(parts, axis=0) < 0, -1, keys)


def read_absorbed(absorb: Any, frame: pd.DataFrame, index: PanelIndex) -> list[Absorbed]:
    """From names such as "region:year"."""
    if absorb is None:
        return []
    if not isinstance(absorb, str | list | tuple):
        raise OptionError(
            f"absorb must be a list such as ['region:year'], not {type(absorb).__name__}."
        )
    factors = []
    for name in [absorb] if isinstance(absorb, str) else absorb:
        if isinstance(name, list | tuple):
            raise OptionError(f"absorb takes an interaction as {':'.join(map(str, name))!r}.")
        factors.append(Absorbed(interacted_columns(name, frame), frame, index))
    return factors


def interacted_columns(name: Any, frame: pd.DataFrame) -> list[Any]:
    """Those in "region:year", unless that is a column; fixest's ^ and Stata's # serve too."""
    if not isinstance(name, str) or name in column_names(frame):
        return [name]
    parts = (re.sub(r"^C\((.*)\)$", r"\1", part.strip()) for part in re.split("[:^#]", name))
    return list(dict.fromkeys(parts))


def compact(keys: Ints) -> Ints:
    """Numbered from zero, without gaps."""
    return pd.factorize(keys)[0]


def contains(fine: Ints, coarse: Ints) -> bool:
    """Whether each level of ``fine`` lies within one of ``coarse``, which is then redundant."""
    within = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    within[fine] = coarse
    return np.array_equal(within[fine], coarse)


def without_singletons(factors: Sequence[Ints], entity: Ints | None) -> Bools:
    """The rows that share every level with another. One that is alone is fitted exactly.

    An ``entity`` that never had a second row stays, to be reported as such.
    """
    every = [*factors] if entity is None else [*factors, entity]
    kept = np.ones(len(every[0]), dtype=bool)
    while True:
        still = kept & np.all([np.bincount(codes, kept)[codes] > 1 for codes in every], axis=0)
        if still.sum() == kept.sum():
            return kept if entity is None else kept | (np.bincount(entity)[entity] == 1)
        kept = still
