"""The columns of one fit or of several, joined into a table."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel.report.labels import Labels
from grouppanel.report.tables.columns import NO, Entries, FitColumns
from grouppanel.report.tables.grid import Cell, Grid, Row
from grouppanel.report.tables.table import GroupTable
from grouppanel.text.document import number
from grouppanel.text.escapes import Label
from grouppanel.text.phrases import sentences

_STARS = (0.1, 0.05, 0.01)
_ERRORS = "Standard errors"


def assemble(
    fits: Mapping[str, FitColumns], labels: Labels, digits: int, stars: bool
) -> GroupTable:
    """A fit named "" stands alone, under no heading."""
    parts = list(fits.values())
    head = [[Cell(), *(Cell(name) for part in parts for name in part.names)]]
    if list(fits) != [""]:
        named = (Cell(Label(labels(name)), len(part.names)) for name, part in fits.items())
        head.insert(0, [Cell(), *named])

    terms = list(dict.fromkeys(term for part in parts for term in part.coefficients["term"]))
    common = [term for term in terms if _is_common(term, parts)]

    def rows_of(term: str) -> list[Row]:
        errors = pd.concat([p.of(term)["std_error"] for p in parts])
        shown = partial(_figure, digits=digits, resolution=errors[errors > 0].min())
        pairs = [
            p for part in parts for p in _coefficient(part, term, term in common, shown, stars)
        ]
        return [[Cell(labels(term)), *(p[0] for p in pairs)], [Cell(), *(p[1] for p in pairs)]]

    grouped_rows = [row for term in terms if term not in common for row in rows_of(term)]
    common_rows = [row for term in common for row in rows_of(term)]
    if common_rows:
        common_rows.insert(0, [Cell(labels("Common to all groups:")), Cell(span=len(head[-1]) - 1)])

    differing = [name for name in parts[0].settings if len({p.settings[name] for p in parts}) > 1]
    settings: list[Entries] = [{name: part.settings[name] for name in differing} for part in parts]
    by_group = [
        *_rows(parts, [p.sizes for p in parts], labels),
        *_rows(parts, [p.tests for p in parts], labels),
    ]
    by_fit = [*_rows(parts, settings, labels), *_rows(parts, [p.facts for p in parts], labels)]
    grid = Grid(head, [rows for rows in (grouped_rows, common_rows, by_group, by_fit) if rows])
    outcome = "" if "Outcome" in differing else parts[0].settings["Outcome"]
    title = type(outcome)(f"Dependent variable: {outcome}" * bool(outcome))
    return GroupTable(grid, title, _notes(fits, stars))


def _figure(value: float, digits: int, resolution: float) -> str:
    """A row's smallest error sets its decimals, so that they line up."""
    return "n/a" if np.isnan(value) else number(value, digits, resolution=resolution)


def _is_common(term: str, parts: list[FitColumns]) -> bool:
    """Whether it is so in each fit that has both it and several groups, and there is one."""
    groups = [g for part in parts if len(part.names) > 1 for g in part.of(term)["group"]]
    return bool(groups) and all(map(pd.isna, groups))


def _coefficient(
    part: FitColumns, term: str, spans: bool, shown: Callable[[float], str], stars: bool
) -> list[tuple[Cell, Cell]]:
    """An estimate over its error for each column; a common one ``spans`` them, or is in each."""

    def cells(row: Any, span: int) -> tuple[Cell, Cell]:
        if np.isnan(row.estimate):
            return Cell("n/a", span), Cell(span=span)
        marks = "*" * sum(row.pvalue < level for level in _STARS) * stars
        estimate, error = shown(row.estimate), shown(row.std_error)
        return Cell(estimate, span, marks, figure=True), Cell(f"({error})", span, figure=True)

    rows = list(part.of(term).itertuples())
    if rows and pd.isna(rows[0].group):
        width = len(part.names)
        return [cells(rows[0], width)] if spans else [cells(rows[0], 1)] * width
    by_group = {row.group: cells(row, 1) for row in rows}
    return [by_group.get(g + 1, (Cell(), Cell())) for g in range(len(part.names))]


def _rows(parts: list[FitColumns], section: list[Entries], labels: Labels) -> Iterable[Row]:
    for name in dict.fromkeys(name for entries in section for name in entries):
        row = [Cell(labels(name))]
        for part, entries in zip(parts, section, strict=True):
            value, width = entries.get(name, ""), len(part.names)
            if isinstance(value, str):
                row.append(Cell(value, width))
            else:
                row += [Cell(text) for text in value + [""] * (width - len(value))]
        if any(cell.text not in ("", NO) for cell in row[1:]):
            yield row


def _notes(fits: Mapping[str, FitColumns], stars: bool) -> list[str]:
    """A paragraph on all the fits, and one for each set of them of which more must be said."""
    where: dict[str, dict[str, None]] = {}
    for name, part in fits.items():
        for sentence in sentences(part.notes):
            where.setdefault(sentence, {})[name] = None
    said: dict[tuple[str, ...], list[str]] = {tuple(fits): []}
    for sentence, names in where.items():
        said.setdefault(tuple(names), []).append(sentence)
    shared = said.pop(tuple(fits))
    on_errors = next((text for text in shared if text.startswith(_ERRORS)), "")
    opening = on_errors.replace(_ERRORS, f"{_ERRORS}, in parentheses,", 1)
    shared = [opening or f"{_ERRORS} are in parentheses.", *(s for s in shared if s != on_errors)]
    if stars:
        levels = (f"{'*' * j}p<{level}" for j, level in enumerate(_STARS, 1))
        shared.append(f"Against a coefficient of zero: {', '.join(levels)}.")
    return [" ".join(shared), *(f"{', '.join(of)}: {' '.join(text)}" for of, text in said.items())]
