"""Cuts high-frequency series into one window for each row, and sums each against a basis."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.midas.series import continuation, without_gaps

# Our choice: a series that ended more than this many windows ago is not continued.
_MAX_WINDOWS_AHEAD = 2


@dataclass(frozen=True)
class Windows:
    """A term's regressors on every row, and what they rest on.

    Attributes
    ----------
    columns : (n, k)
        NaN where the window cannot be used.
    periods : (n,)
        Each row's period, as a tick of the model's clock.
    seen, filled, unseen : (n,)
        How many observations were there, were interpolated, and were forecast.
    partial : (n,)
        The series begins or ends inside the window.
    sparse : (n,)
        Too many observations are missing inside it.
    roots
        For each row with ``unseen`` ones, a root R of its regressors' error covariance R R'.
    """

    columns: Floats
    periods: Ints
    seen: Ints
    filled: Ints
    unseen: Ints
    partial: Bools
    sparse: Bools
    roots: dict[int, Floats] = field(default_factory=dict)


def cut(
    values: Floats,
    continues: Bools,
    series: Ints,
    periods: Ints,
    bounds: Ints,
    matrix: Callable[[int], Floats],
    max_missing: float,
    unseen: str | None,
) -> Windows:
    """The windows of all rows.

    Parameters
    ----------
    values : (S, L)
        NaN where there is no observation.
    continues : (S,)
        Whether a series has observations after those in ``values``.
    series, periods : (n,)
        Each row's series, or -1, and its period.
    bounds : (2, n)
        The first place in its window, and the one after the last.
    matrix
        The basis for a window of a given length.
    unseen
        How to forecast a series to the end of a window, or None not to.
    """
    n_rows, size = len(series), values.shape[1]
    present, places = ~np.isnan(values), np.arange(size)
    before = np.maximum.accumulate(np.where(present, places, -1), axis=1)
    after = np.minimum.accumulate(np.where(present, places, size)[:, ::-1], axis=1)[:, ::-1]
    last = np.where(continues, size - 1, before[:, -1])
    lengths = bounds[1] - bounds[0]
    result = Windows(
        np.full((n_rows, matrix(int(lengths.max())).shape[1]), np.nan),
        periods,
        seen=np.zeros(n_rows, dtype=np.intp),
        filled=np.zeros(n_rows, dtype=np.intp),
        unseen=np.zeros(n_rows, dtype=np.intp),
        partial=np.zeros(n_rows, dtype=bool),
        sparse=np.zeros(n_rows, dtype=bool),
    )
    for m in np.unique(lengths[series >= 0]).tolist():
        rows = np.flatnonzero((series >= 0) & (lengths == m))
        own, cells = series[rows, None], bounds[0, rows, None] + np.arange(m)
        left, right = before[own, cells], after[own, cells]
        # A gap at the end takes the value before it, since the one after belongs to the future.
        right = np.where(right > cells[:, -1:], left, right)
        share = np.where(right > left, (cells - left) / np.maximum(right - left, 1), 0)
        window = (1 - share) * values[own, left] + share * values[own, right]

        seen = present[own, cells].sum(axis=1)
        ahead = cells[:, -1] - last[series[rows]]
        beyond = ahead.clip(0, m)
        max_ahead = _MAX_WINDOWS_AHEAD * m if unseen else 0
        covered = (left[:, 0] >= 0) & (ahead <= max_ahead)
        gaps = m - seen - beyond
        usable = covered & (gaps <= max_missing * m)
        basis = matrix(m)
        for j in np.flatnonzero(usable & (ahead > 0)):
            history, _ = without_gaps(values[series[rows[j]]])
            forecasts, root = continuation(history, int(ahead[j]), str(unseen))
            window[j, -beyond[j] :] = forecasts[-beyond[j] :]
            result.roots[int(rows[j])] = basis[-beyond[j] :].T @ root[-beyond[j] :]
        result.columns[rows[usable]] = window[usable] @ basis
        result.seen[rows] = seen
        result.filled[rows], result.unseen[rows] = gaps * usable, beyond * usable
        result.partial[rows], result.sparse[rows] = ~covered & (seen > 0), covered & ~usable
    return result
