"""The plot of a coefficient that varies over time."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel.report.canvas import axes, colour, literal


def plot(table: pd.DataFrame, alpha: float, treatment: str, ax: Any) -> Any:
    """Rows of ``time_varying()``: a line for each group, with its band."""
    ax, groups = axes(ax), table.index.unique("group")
    when = _positions(table.loc[groups[0]].index, ax)
    for group in groups:
        curve = table.loc[group]
        ax.plot(when, curve["estimate"], color=colour(group), label=f"Group {group}")
        limits = curve["conf_low"], curve["conf_high"]
        ax.fill_between(when, *limits, color=colour(group), alpha=0.15, linewidth=0)
    ax.set_xlabel(literal(table.index.names[1]))
    ax.set_ylabel(f"Coefficient of {literal(table.attrs['term'])}")
    ax.set_title(f"Pointwise {1 - alpha:.0%} bands, {treatment}")
    ax.legend()
    return ax


def _positions(times: pd.Index, ax: Any) -> pd.Index:
    """Numbers or dates for the horizontal axis. Other labels become its ticks."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if times.dtype.kind in "iu":
        ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    if times.dtype.kind in "iufM":
        return times
    ticks = np.arange(len(times))[:: 1 + len(times) // 6]
    ax.set_xticks(ticks, [literal(label) for label in times[ticks]])
    return pd.RangeIndex(len(times))
