"""Coefficients across quantiles."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.report.canvas import axes, colour, literal
from grouppanel.report.plots import pick_term


def across_quantiles(
    table: pd.DataFrame, groups: pd.DataFrame, term: Any, alpha: float, ax: Any
) -> Any:
    """From a tidy table with the column ``q``, and the groups, entity by quantile."""
    terms = list(table["term"].unique())
    term = terms[pick_term(term, terms)]
    table, ax = table[table["term"] == term], axes(ax)
    if table["group"].isna().all():
        ax.fill_between(table["q"], table["conf_low"], table["conf_high"], color="0.88")
        ax.plot(table["q"], table["estimate"], "o-", color="0.2")
    else:
        # Groups stand a little apart, so that their intervals do not hide each other.
        room = min(np.diff(groups.columns), default=0.1)
        counts = table["q"].map(groups.max())
        offset = (table["group"].astype(float) - (counts + 1) / 2) * min(0.05, 0.4 / counts.max())
        table = table.assign(x=table["q"] + room * offset)
        _flows(ax, table.set_index(["q", "group"]), groups)
        for group, rows in table.groupby("group"):
            areas = [12 + 120 * (groups[q] == group).mean() for q in rows["q"]]
            style = {"color": colour(group), "zorder": 3}
            ax.vlines(rows["x"], rows["conf_low"], rows["conf_high"], linewidth=1.5, **style)
            ax.scatter(rows["x"], rows["estimate"], areas, label=f"Group {group}", **style)
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    if groups.shape[1] <= 10:
        ax.set_xticks(list(groups.columns), [f"{q:g}" for q in groups.columns])
    ax.set_xlabel("Quantile")
    ax.set_ylabel(f"{literal(term)}, with {1 - alpha:.0%} intervals")
    return ax


def _flows(ax: Any, points: pd.DataFrame, groups: pd.DataFrame) -> None:
    style = {"color": "0.5", "alpha": 0.4, "solid_capstyle": "butt"}
    for a, b in pairwise(groups.columns):
        for (before, after), share in groups[[a, b]].value_counts(normalize=True).items():
            ends = points.loc[[(a, before), (b, after)]]
            ax.plot(ends["x"], ends["estimate"], linewidth=0.3 + 14 * share, **style)
