"""Pesaran's common correlated effects: period means that stand in for unobserved factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grouppanel._checks import count, integer, one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.feedback import follow_the_outcome
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError, OptionError

_FEWEST_ENTITIES = 3  # with two, each is the mirror image of the other around their mean
_RIDGE = 1e-12  # numerical: fixes the level of the period effects
_NEGLIGIBLE = 1e-9  # numerical: of a variable's size, below which its mean adds nothing


def check_factors(factors: object, lags: object, time_effects: str | None, binary: bool) -> bool:
    """Whether the options ask for common correlated effects."""
    if factors is None:
        if lags is not None:
            raise OptionError("factor_lags= needs factors='cce'.")
        return False
    one_of("factors", factors, ("cce",))
    if lags is not None:
        integer("factor_lags", lags, 0)
    if binary:
        raise OptionError(
            "factors='cce' is for linear models: the mean of a binary outcome is not linear in "
            "the factors. Use time_effects=True."
        )
    if time_effects == "grouped":
        raise OptionError(
            "factors='cce' and time_effects='grouped' both model shared shocks. Remove one."
        )
    return True


def period_means(columns: Floats, panel: Panel) -> Floats:
    """(m, periods), up to a constant: the period effects of a fit that has entity effects too.

    Plain means would jump whenever an entity with a high level is missing.
    """
    segments, ranks = panel.segments, panel.ranks()
    sizes, within = np.bincount(ranks), columns - segments.expand(segments.mean(columns))
    sums = np.array([np.bincount(ranks, column) for column in within])
    if panel.n_rows == panel.n_entities * len(sizes):
        return sums / sizes
    roots = segments.expand(segments.sizes**-0.5)
    present = sparse.csr_matrix((roots, (ranks, segments.entity)))
    system = sparse.diags(sizes * (1 + _RIDGE)) - present @ present.T
    return splu(system.tocsc()).solve(np.ascontiguousarray(sums.T)).T


def same_for_all_entities(columns: Floats, panel: Panel) -> Bools:
    """(m,): the columns that vary in time, and in no other way."""
    ranks, rows = panel.ranks(), np.zeros(panel.n_rows, dtype=np.intp)
    rows[ranks] = np.arange(panel.n_rows)
    spread = np.ptp(columns, axis=1)
    return (spread > 0) & (np.abs(columns - columns[:, rows[ranks]]).max(axis=1) <= 1e-9 * spread)


@dataclass(frozen=True)
class PeriodMeans:
    """Of the outcome and of the grouped and common regressors, each around its own mean.

    Attributes
    ----------
    values : (m, times + 1)
        By position in the index's times; NaN where there is none, as in the last column.
    """

    names: list[str]
    values: Floats
    lags: int

    @classmethod
    def of(
        cls, panel: Panel, columns: Floats, names: Sequence[str], grid: Ints, lags: int | None
    ) -> "PeriodMeans":
        """For the outcome and then the regressors, as ``columns``. ``grid`` places the times.

        Beside a lagged outcome the default is Chudik and Pesaran's T^(1/3) ``lags``.
        """
        time = np.searchsorted(grid, panel.period)
        sizes = np.bincount(time, minlength=len(grid) + 1)
        n_periods = int(np.count_nonzero(sizes))
        if np.median(sizes[time]) < _FEWEST_ENTITIES:
            raise IdentificationError(
                f"factors='cce' averages over the entities in each period, and needs at least "
                f"{_FEWEST_ENTITIES} there; it is meant for 20 or more."
            )
        if lags is None:
            dynamic = follow_the_outcome(np.concatenate([columns[1:], panel.individual]), panel)
            lags = int(np.cbrt(n_periods) + 1e-9) * bool(dynamic.any()) * (not panel.why_no_order)
        if lags:
            panel.require_order("factor_lags=")
        if lags >= n_periods - 1:
            raise OptionError(f"factor_lags={lags} is too many for {count(n_periods, 'period')}.")
        means = np.full((len(columns), len(sizes)), np.nan)
        means[:, sizes > 0] = period_means(columns, panel)
        values, labels = [], []
        for lag in range(lags + 1):
            earlier = np.searchsorted(grid, grid - lag)
            values.append(
                means[:, np.append(np.where(grid[earlier] == grid - lag, earlier, -1), -1)]
            )
            labels += [f"lag(mean({n}), {lag})" if lag else f"mean({n})" for n in names]
        stacked = np.concatenate(values)
        known = np.isfinite(stacked).all(axis=0)
        if not known.any():
            raise OptionError(f"factor_lags={lags} leaves no period, as the times have gaps.")
        stacked = np.where(known, stacked - stacked[:, known].mean(axis=1, keepdims=True), np.nan)
        new = _new_directions(stacked[:, known], np.tile(np.abs(columns).max(axis=1), lags + 1))
        return cls(
            [name for name, kept in zip(labels, new, strict=True) if kept], stacked[new], lags
        )

    def known(self, times: Ints) -> Bools:
        """Whether these positions in the index's times have means; -1 has none."""
        return np.asarray(np.isfinite(self.values).all(axis=0))[times]


def _new_directions(series: Floats, sizes: Floats) -> Bools:
    """Those that are no combination of the ones before, as the mean of a lagged outcome can be."""
    new = np.zeros(len(series), dtype=bool)
    for j, one in enumerate(series):
        basis = np.linalg.qr(series[new].T)[0]
        new[j] = np.abs(one - basis @ (one @ basis)).max() > _NEGLIGIBLE * sizes[j]
    return new
