"""The summary and the plot of fits at several quantiles."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel.report.canvas import axes, colour, literal
from grouppanel.report.document import Section, Summary, coefficient_cells
from grouppanel.report.plots import pick_term
from grouppanel.report.summary import panel_outline
from grouppanel.report.verdict import verdict

if TYPE_CHECKING:
    from grouppanel.results.across_quantiles import MultiQuantileResults
    from grouppanel.results.fit import Fit


def summary(results: "MultiQuantileResults", fits: list["Fit"], alpha: float) -> Summary:
    """A table for each quantile, and the moves between them."""
    outline = panel_outline(results[results.quantiles[0]], fits[0], {})
    del outline.left["No. Groups:"], outline.right["Df Residuals:"]
    outline.right["Quantiles:"] = listing((f"{q:g}" for q in results), 9)
    outline.right["No. Groups:"] = listing(results.n_groups, 9)
    sections, verdicts = [], []
    for (q, one), fit in zip(results.items(), fits, strict=True):
        rows, caption = one.tidy(alpha), f"Pseudo R-squared {one.prsquared:.3f}"
        if one.n_groups > 1:
            caption += f"; entities by group: {listing(one.group_sizes, 20)}"
        cells = coefficient_cells(rows.assign(term=rows.index), one.use_t, alpha)
        sections.append(Section(f"Quantile {q:g}", cells, caption))
        opening = verdict(one, fit, alpha)
        sections += [replace(s, title=f"Quantile {q:g}. {s.title}") for s in opening.sections]
        verdicts += [f"At q = {q:g}: {' '.join(opening.sentences)}"] * bool(opening.sentences)
    for a, b in pairwise(results) if results.n_groups.max() > 1 else ():
        cells = results.transitions(a, b).astype(str)
        cells.index = pd.Index([f"G{g} at {a:g}" for g in cells.index])
        cells.columns = pd.Index([f"G{g} at {b:g}" for g in cells.columns])
        sections.append(Section(f"Entities by group, from q = {a:g} to q = {b:g}", cells))
    title = "Grouped Quantile Regression Results"
    return Summary(title, outline.left, outline.right, sections, _notes(results), verdicts)


def _notes(results: "MultiQuantileResults") -> list[str]:
    where: dict[str, list[float]] = {}
    for q, fit in results.items():
        for note in fit.summary().notes:
            where.setdefault(note, []).append(q)
    everywhere = [note for note, levels in where.items() if len(levels) == len(results)]
    if results.n_groups.max() > 1:
        everywhere.append(
            "Groups are numbered afresh at each quantile. Noise alone moves some entities "
            "between neighbouring groups."
        )
    return everywhere + [
        f"At q = {', '.join(f'{q:g}' for q in levels)}: {note}"
        for note, levels in where.items()
        if len(levels) < len(results)
    ]


def plot(table: pd.DataFrame, groups: pd.DataFrame, term: Any, alpha: float, ax: Any) -> Any:
    """From a tidy table with the column ``q``, and the groups, entity by quantile."""
    terms = list(table["term"].unique())
    term = terms[pick_term(term, terms)]
    table, ax = table[table["term"] == term], axes(ax)
    if table["group"].isna().all():
        ax.fill_between(table["q"], table["conf_low"], table["conf_high"], color="0.88")
        ax.plot(table["q"], table["estimate"], "o-", color="0.2")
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
