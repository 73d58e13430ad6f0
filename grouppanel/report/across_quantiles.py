"""The summary of fits at several quantiles."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from grouppanel._checks import listing
from grouppanel.checks import quantiles
from grouppanel.checks.assessment import assess
from grouppanel.fit import Fit
from grouppanel.report.summary import panel_outline, supporting_sections
from grouppanel.text.document import Section, Summary, coefficient_cells
from grouppanel.text.phrases import sentences


def summary(results: Any, fits: list[Fit], alpha: float) -> Summary:
    """A table for each quantile, and the moves between them."""
    outline = panel_outline(results[results.quantiles[0]], fits[0], {})
    del outline.left["No. Groups:"], outline.right["Df Residuals:"]
    outline.right["Quantiles:"] = listing((f"{q:g}" for q in results), 9)
    outline.right["No. Groups:"] = listing(results.n_groups, 9)
    sections = []
    for (q, one), fit in zip(results.items(), fits, strict=True):
        rows, caption = one.tidy(alpha), f"Pseudo R-squared {one.prsquared:.3f}"
        if one.n_groups > 1:
            caption += f"; entities by group: {listing(one.group_sizes, 20)}"
        cells = coefficient_cells(rows.assign(term=rows.index), one.use_t, alpha)
        sections.append(Section(f"Quantile {q:g}", cells, caption))
        shown = supporting_sections(one, assess(fit), alpha)[0]
        sections += [
            replace(section, title=f"Quantile {q:g}. {section.title}") for section in shown
        ]
    for a, b in pairwise(results) if results.n_groups.max() > 1 else ():
        cells = results.transitions(a, b).astype(str)
        cells.index = pd.Index([f"G{g} at {a:g}" for g in cells.index])
        cells.columns = pd.Index([f"G{g} at {b:g}" for g in cells.columns])
        sections.append(Section(f"Entities by group, from q = {a:g} to q = {b:g}", cells))
    each, profile = {q: one.summary() for q, one in results.items()}, quantiles.across(fits)
    headline = [str(finding) for finding in profile if finding.severity]
    headline += _by_quantile({q: summary.verdict for q, summary in each.items()})
    notes = _by_quantile({q: sentences(summary.notes) for q, summary in each.items()})
    notes += [str(finding) for finding in profile if not finding.severity]
    title = "Grouped Quantile Regression Results"
    return Summary(title, outline.left, outline.right, sections, notes, headline)


def _by_quantile(texts: dict[float, list[str]]) -> list[str]:
    """Each text once, with the quantiles at which it holds unless that is all."""
    where: dict[str, list[str]] = {}
    for q, own in texts.items():
        for text in own:
            where.setdefault(text, []).append(f"{q:g}")
    said: dict[str, list[str]] = {}
    for text, levels in where.items():
        opening = "" if len(levels) == len(texts) else f"At q = {', '.join(levels)}:"
        said.setdefault(opening, []).append(text)
    return [" ".join([opening, *own]).strip() for opening, own in sorted(said.items())]
