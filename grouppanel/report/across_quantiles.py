"""The summary of fits at several quantiles."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd

from grouppanel._checks import listing
from grouppanel.report.summary import panel_outline
from grouppanel.report.verdict import verdict
from grouppanel.text.document import Section, Summary, coefficient_cells

if TYPE_CHECKING:
    from grouppanel.fit import Fit
    from grouppanel.results.by_model.across_quantiles import MultiQuantileResults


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
