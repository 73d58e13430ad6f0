"""A model's columns in levels, and which lag of a series each of them is, however it was made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.data.missing import is_missing
from grouppanel.data.panel import Panel
from grouppanel.formula.terms import TermMatrix
from grouppanel.sample.reader import PanelData

# Limits on work: the lags that are looked at, how many of them one column may mix, and the rows.
_LAGS, _WIDEST, _MOST_ROWS = range(-3, 13), 6, 1500
_MOST_FACTORS = 8  # the columns that are tried as products of one another and a lag
_SPARE_ROWS, _FEWEST_ROWS, _FEWEST_VALUES = 20, 30, 5  # with fewer, a match may be chance


def regressors(
    data: PanelData, roles: tuple[str, ...] = ("grouped", "common")
) -> dict[str, Floats]:
    """By name, on the rows of ``data.panel``."""
    return {
        name: column
        for role in roles
        for name, column in zip(data.names[role], getattr(data.panel, role), strict=False)
    }


@dataclass(frozen=True)
class Ingredient:
    """A column of the data, or a lag of one, from which some of the model's ``columns`` are built.

    It is ``alone`` if its factor uses nothing else, so that it cannot cancel.
    """

    values: Floats
    columns: list[str]
    alone: bool


def ingredients(matrix: TermMatrix, data: PanelData) -> list[Ingredient]:
    """Those that are numbers, on the rows of ``data.panel``."""
    found = []
    for factor in matrix.factors.values():
        terms = zip(matrix.names, matrix.terms, strict=True)
        columns = [name for name, term in terms if f":{factor.label}:" in f":{term}:"]
        for source in factor.sources.values():
            values = source(data.table)
            if isinstance(values, pd.Series) and pd.api.types.is_numeric_dtype(values):
                values = values.iloc[data.panel.rows]
                own = values.to_numpy(float, na_value=np.nan)
                own = np.where(np.isfinite(own) & ~is_missing(values), own, np.nan)
                found.append(Ingredient(own, columns, len(factor.sources) == 1))
    return found


class Lags:
    """Matches columns with the lags of a series, on a sample of a panel's rows.

    Only an exact match counts, up to rounding: a good instrument may be close to any of them.
    """

    def __init__(self, panel: Panel, parts: Sequence[Ingredient]) -> None:
        # At random, since evenly spaced rows could all be first periods.
        rows = np.random.default_rng(0).choice(panel.n_rows, min(panel.n_rows, _MOST_ROWS), False)
        self._parts, self._rows = parts, np.sort(rows)
        period = panel.period - panel.period.min()
        key = panel.segments.entity * (period.max() + 2 * len(_LAGS)) + period
        wanted = key[self._rows] - np.array(_LAGS)[:, None]
        self._earlier = np.searchsorted(key, wanted).clip(max=panel.n_rows - 1)
        self._known = key[self._earlier] == wanted

    def nearest(
        self, columns: Mapping[str, Floats], series: Floats, noise: float = np.inf
    ) -> dict[str, int]:
        """For the columns that are made of the series, the shortest lag in each.

        Values may be missing. ``noise`` is the variance of the series' errors, if it is known.
        """
        changes = np.diff(self._lags(series)[_LAGS.index(0) :][:2], axis=0)
        size = np.nanmean(changes**2) if np.isfinite(changes).any() else series.var()
        noise = min(noise, float(size))
        parts = [part for part in self._parts if columns.keys() & part.columns]
        numbered = {f"#{j}": part.values for j, part in enumerate(parts)}
        whole, inside = self._whole({**columns, **numbered}, series, noise), dict[str, int]()
        for key, part in zip(numbered, parts, strict=True):
            # The current value may cancel, as in an accounting identity.
            if key in whole and (whole[key] or part.alone):
                inside |= {n: min(whole[key], inside.get(n, _LAGS.stop)) for n in part.columns}
        found = inside | whole
        found |= self._products({n: c for n, c in columns.items() if n not in found}, series, noise)
        return {name: found[name] for name in columns if name in found}

    def _products(
        self, columns: Mapping[str, Floats], series: Floats, noise: float
    ) -> dict[str, int]:
        """The columns that are another one times a lag."""
        few = {name: own[self._rows] for name, own in list(columns.items())[:_MOST_FACTORS]}
        found: dict[str, int] = {}
        for other, divisor in few.items():
            divisor = np.where(divisor == 0, np.nan, divisor)
            ratios = {name: own / divisor for name, own in few.items() if name != other}
            lags = _combinations(ratios, self._lags(series), noise, widest=1)
            found |= {name: lag for name, lag in lags.items() if lag > 0}
        return found

    def _lags(self, series: Floats) -> Floats:
        return np.where(self._known, series[self._earlier], np.nan)

    def _whole(self, columns: Mapping[str, Floats], series: Floats, noise: float) -> dict[str, int]:
        lags = self._lags(series)
        levels = {name: column[self._rows] for name, column in columns.items()}
        found = _combinations(levels, lags, noise)
        # Changes show a column that sums the series up, or adds a constant for each entity.
        follows, before = self._known[_LAGS.index(1)], self._earlier[_LAGS.index(1)]
        moves = {
            name: np.where(follows, own - columns[name][before], np.nan)
            for name, own in levels.items()
            if name not in found
        }
        found |= _combinations(moves, lags, noise)
        for name, own in levels.items():
            if name not in found and len(curves := list(_curves(own, lags))) == 1:
                found[name] = curves[0]
        return found


def _combinations(
    columns: Mapping[str, Floats], lags: Floats, noise: float, widest: int = _WIDEST
) -> dict[str, int]:
    """Those that are linear in consecutive lags. The fewest lags decide, and then the best fit."""
    found: dict[str, int] = {}
    alike: dict[bytes, list[str]] = {}
    for name, column in columns.items():
        alike.setdefault(np.isfinite(column).tobytes(), []).append(name)
    known = np.isfinite(lags)
    for names in alike.values():
        values = np.array([columns[name] for name in names])
        best: dict[str, tuple[int, float, int]] = {}
        for start, lag in enumerate(_LAGS):
            rows = np.isfinite(values[0])
            for width in range(1, min(widest, len(_LAGS) - start) + 1):
                rows = rows & known[start + width - 1]
                if np.count_nonzero(rows) < width + _SPARE_ROWS:
                    break
                left = _unexplained(values[:, rows], lags[start : start + width, rows], noise)
                for j in np.flatnonzero(left < tuning.COPY).tolist():
                    match = width, float(left[j]), lag
                    best[names[j]] = min(best.get(names[j], match), match)
        found |= {name: match[2] for name, match in best.items()}
    return found


def _unexplained(columns: Floats, lags: Floats, noise: float) -> Floats:
    """(m,): what the lags leave of each column, over its variance or, if less, its errors'."""
    varies = np.ptp(columns, axis=1) > 0
    columns, lags = (part - part.mean(axis=1, keepdims=True) for part in (columns, lags))
    cross = lags @ columns.T
    slopes = np.linalg.lstsq(lags @ lags.T, cross, rcond=None)[0]
    left = ((columns - slopes.T @ lags) ** 2).mean(axis=1)
    scale = np.minimum((columns**2).mean(axis=1), (slopes**2).max(axis=0) * noise)
    return np.divide(left, scale, out=np.full_like(left, np.inf), where=varies & (scale > 0))


def _curves(column: Floats, lags: Floats) -> Iterator[int]:
    """The lags of which the column is a function with at most one turn, as a log or a square is."""
    if len(np.unique(column)) < _FEWEST_VALUES:
        return
    for lag, values in zip(_LAGS, lags, strict=True):
        rows = np.flatnonzero(np.isfinite(values) & np.isfinite(column))
        if len(rows) >= _FEWEST_ROWS:
            signs = np.sign(np.diff(column[rows[values[rows].argsort(kind="stable")]]))
            signs = signs[signs != 0]
            if len(signs) >= _FEWEST_VALUES - 1 and np.count_nonzero(np.diff(signs)) <= 1:
                yield lag
