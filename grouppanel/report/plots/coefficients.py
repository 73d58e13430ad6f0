"""The coefficients with their intervals."""

import textwrap
from typing import Any

import pandas as pd

from grouppanel.report.labels import Labels
from grouppanel.report.plots.canvas import axes, colour, finish, ink, literal, marker, pick_term


def plot(
    table: pd.DataFrame, wanted: Any, names: dict[int, str], labels: Labels, caption: str, ax: Any
) -> Any:
    """Rows of ``tidy()``: a line for each term, and on it an interval for each group."""
    terms = list(dict.fromkeys(table["term"]))
    if wanted is not None:
        wanted = [wanted] if isinstance(wanted, str) else wanted
        terms = list(dict.fromkeys(terms[pick_term(term, terms)] for term in wanted))
        table = table[table["term"].isin(terms)]
    ax = axes(ax, height=min(0.3 + 0.045 * len(table) + 0.04 * len(terms), 2))
    n_groups = table["group"].nunique()
    for group, rows in table.groupby("group", dropna=False):
        common = pd.isna(group)
        shift = 0 if common else 0.7 * (group - (n_groups + 1) / 2) / n_groups
        ax.errorbar(
            rows["estimate"],
            [terms.index(term) + shift for term in rows["term"]],
            xerr=rows["conf_high"] - rows["estimate"],
            fmt="o" if common else marker(group),
            markersize=5.5,
            markerfacecolor=ax.get_facecolor() if common else None,
            color=ink() if common else colour(group),
            label="Common" if common else literal(names[group]),
        )
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(terms)), [_folded(literal(labels(term))) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlabel(caption)
    return finish(ax)


def _folded(name: str) -> str:
    """A long name would squeeze the axes."""
    return name if "$" in name else textwrap.fill(name, 30, break_long_words=False)
