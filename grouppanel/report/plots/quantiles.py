"""A coefficient across quantiles."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.report.labels import Labels
from grouppanel.report.plots.canvas import (
    axes,
    colour,
    finish,
    ink,
    literal,
    marker,
    percent,
    pick_term,
)


def plot(
    table: pd.DataFrame, groups: pd.DataFrame, term: Any, alpha: float, labels: Labels, ax: Any
) -> Any:
    """From a tidy table with the column ``q``, and the groups, entity by quantile."""
    terms = list(table["term"].unique())
    term = terms[pick_term(term, terms)]
    table, ax = table[table["term"] == term], axes(ax)
    if table["group"].isna().all():
        ax.fill_between(
            table["q"], table["conf_low"], table["conf_high"], color=ink(), alpha=0.12, linewidth=0
        )
        ax.plot(table["q"], table["estimate"], "o-", color=ink())
    else:
        # Groups stand a little apart, so that their intervals do not hide each other.
        spacing = min(np.diff(groups.columns), default=0.1)
        counts = table["q"].map(groups.max())
        offset = (table["group"].astype(float) - (counts + 1) / 2) * min(0.05, 0.4 / counts.max())
        table = table.assign(x=table["q"] + spacing * offset)
        _flows(ax, table.set_index(["q", "group"]), groups)
        for group, rows in table.groupby("group"):
            areas = [12 + 120 * (groups[q] == group).mean() for q in rows["q"]]
            style = {"color": colour(group), "zorder": 3}
            ax.vlines(rows["x"], rows["conf_low"], rows["conf_high"], linewidth=1.5, **style)
            name = literal(labels(f"Group {group}"))
            ax.scatter(
                rows["x"], rows["estimate"], areas, marker=marker(group), label=name, **style
            )
    if groups.shape[1] <= 10:
        ax.set_xticks(list(groups.columns), [f"{q:g}" for q in groups.columns])
    ax.set_xlabel("Quantile")
    ax.set_ylabel(f"{literal(labels(term))}, with {percent(alpha)} intervals")
    return finish(ax)


def _flows(ax: Any, points: pd.DataFrame, groups: pd.DataFrame) -> None:
    style = {"color": "0.5", "alpha": 0.3, "solid_capstyle": "butt"}
    for a, b in pairwise(groups.columns):
        for (before, after), share in groups[[a, b]].value_counts(normalize=True).items():
            ends = points.loc[[(a, before), (b, after)]]
            ax.plot(ends["x"], ends["estimate"], linewidth=0.3 + 14 * share, **style)
