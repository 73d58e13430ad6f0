"""A line with a band for each group: time effects, and coefficients that vary over time."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel.fit import Fit
from grouppanel.inference.wald import critical_value
from grouppanel.report.labels import Labels
from grouppanel.report.plots.canvas import axes, colour, dashes, finish, literal, marker, percent

_MARKERS_ON_A_LINE = 25


def curve(ax: Any, x: Any, values: Any, band: Any, group: int, label: str | None) -> None:
    """``band`` is the lower and the upper limits, or None."""
    known = np.isfinite(np.asarray(values, dtype=float))
    alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]  # no line shows these
    marked = alone | (np.arange(len(x)) % (1 + (len(x) - 1) // _MARKERS_ON_A_LINE) == 0)
    style = {"marker": marker(group), "markersize": 4.5, "markevery": marked.tolist()}
    ax.plot(x, values, color=colour(group), linestyle=dashes(group), label=label, **style)
    if band is not None:
        ax.fill_between(x, *band, color=colour(group), alpha=0.15, linewidth=0)


def time_effects(results: Any, fit: Fit, alpha: float | None, labels: Labels, ax: Any) -> Any:
    effects, sizes, names = results.time_effects, results.group_sizes, labels.groups(fit)
    critical = None if alpha is None else critical_value(alpha, results.df_inference)
    ax, errors = axes(ax), results.time_effects_bse
    when = _positions(effects.index, ax)
    for group, effect in effects.items():
        band = (
            None if critical is None else [effect + s * critical * errors[group] for s in (-1, 1)]
        )
        label = f"{literal(names[group])} ({count(int(sizes[group]), 'entity')})"
        curve(ax, when, effect, band, group, label)
    ax.set_xlabel(literal(labels(effects.index.name)))
    ax.set_ylabel(f"Time effect on {literal(labels(results.model.endog_names))}")
    bands = "" if alpha is None else f" with {percent(alpha)} bands, given the groups"
    ax.set_title(f"Grouped time effects{bands}")
    return finish(ax)


def time_varying(
    table: pd.DataFrame, names: dict[int, str], labels: Labels, title: str, ax: Any
) -> Any:
    """Rows of ``time_varying()``."""
    ax, groups = axes(ax), table.index.unique("group")
    when = _positions(table.loc[groups[0]].index, ax)
    for group in groups:
        rows = table.loc[group]
        band = rows["conf_low"], rows["conf_high"]
        curve(ax, when, rows["estimate"], band, group, literal(names[group]))
    ax.set_xlabel(literal(labels(table.index.names[1])))
    ax.set_ylabel(f"Coefficient of {literal(labels(table.attrs['term']))}")
    ax.set_title(title)
    return finish(ax)


def _positions(times: pd.Index, ax: Any) -> pd.Index:
    """Numbers or dates for the horizontal axis. Other labels become its ticks."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if times.dtype.kind in "iu":
        ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    if times.dtype.kind in "iufM":
        return times
    ticks = np.arange(len(times))[:: 1 + len(times) // 6]
    ax.set_xticks(ticks, [literal(label) for label in times[ticks]])
    return pd.RangeIndex(len(times))
