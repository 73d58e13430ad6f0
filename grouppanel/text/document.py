"""A summary as text, HTML, LaTeX and CSV."""

import csv
import io
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary as _StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from grouppanel.text.escapes import html_text, latex_text

Facts = dict[str, str]  # one half of a summary's header

_WIDTH = 78


@dataclass(frozen=True)
class Section:
    """One table of a summary: ``cells`` holds text, and ``caption`` stands under the title."""

    title: str
    cells: pd.DataFrame
    caption: str = ""


def number(value: float, digits: int = 4, *, resolution: float | None = None) -> str:
    """``digits`` decimals, or more to show two digits of ``resolution`` (by default, itself)."""
    size = abs(resolution if resolution and np.isfinite(resolution) else value)
    if not np.isfinite(value) or value == 0:
        return f"{value:.{digits}f}"
    if abs(value) >= 1e5 or (size < 1e-5 and abs(value) < 1e-3):
        return f"{value:.3e}"
    return f"{value:.{int(np.clip(1 - np.floor(np.log10(size)), digits, max(digits, 6)))}f}"


def coefficient_cells(table: pd.DataFrame, use_t: bool, alpha: float) -> pd.DataFrame:
    """The usual six columns, from rows of ``tidy()``."""
    letter = "t" if use_t else "z"

    def beside_errors(column: str) -> list[str]:
        pairs = zip(table[column], table["std_error"], strict=True)
        return [number(value, resolution=error) for value, error in pairs]

    return pd.DataFrame(
        {
            "coef": beside_errors("estimate"),
            "std err": [number(v) for v in table["std_error"]],
            letter: [f"{v:.3f}" if abs(v) < 1e5 else number(v) for v in table["statistic"]],
            f"P>|{letter}|": [f"{v:.3f}" for v in table["pvalue"]],
            f"[{alpha / 2:g}": beside_errors("conf_low"),
            f"{1 - alpha / 2:g}]": beside_errors("conf_high"),
        },
        index=list(table["term"]),
    )


class Summary(_StatsmodelsSummary):
    """The summary of a fit. Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        The header, then one table for each section.
    verdict : list of str
        What stands under the title: the kind of differences found, and what to report.
    notes : list of str
    """

    def __init__(
        self,
        title: str,
        left: Facts,
        right: Facts,
        sections: Sequence[Section],
        notes: Sequence[str],
        verdict: Iterable[str] = (),
    ) -> None:
        super().__init__()
        self.notes, self.verdict = list(notes), list(verdict)
        self._title, self._sections = title, list(sections)
        self._facts = [
            (*a, *b) for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))
        ]
        self.tables = [SimpleTable([list(row) for row in self._facts] or [[""]], title=title)] + [
            SimpleTable(
                section.cells.to_numpy().tolist(),
                headers=list(section.cells.columns),
                stubs=[str(name) for name in section.cells.index],
                title=section.title,
            )
            for section in sections
            if len(section.cells)
        ]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary as plain text."""
        halves = [
            max((len(r[j]) + len(r[j + 1]) + 2 for r in self._facts), default=0) for j in (0, 2)
        ]
        widths: dict[tuple[str, ...], list[int]] = {}  # sections with the same columns line up
        for section in self._sections:
            sizes = [max(map(len, column)) for column in zip(*_rows(section), strict=True)]
            key = tuple(section.cells.columns)
            widths[key] = [max(pair) for pair in zip(sizes, widths.get(key, sizes), strict=True)]
        needed = [sum(sizes) + 2 * (len(sizes) - 1) for sizes in widths.values()]
        width = max(_WIDTH, sum(halves) + 3, *needed)
        left = min(max(halves[0], (width - 3) // 2), width - 3 - halves[1])

        lines = [self._title.center(width).rstrip()]
        for paragraph in self.verdict:
            lines += textwrap.wrap(paragraph, width, break_on_hyphens=False)
        lines += ["=" * width] * bool(self._facts)
        for a, b, c, d in self._facts:
            lines.append(f"{a}{b:>{left - len(a)}}   {c}{d:>{width - 3 - left - len(c)}}".rstrip())
        for section in self._sections:
            lines += [
                "=" * width,
                *textwrap.wrap(section.title, width),
                *textwrap.wrap(section.caption, width),
            ]
            if len(section.cells):
                header, *body = _aligned(section, widths[tuple(section.cells.columns)], width)
                lines += [header, "-" * width, *body]
        lines.append("=" * width)
        if self.notes:
            lines += ["", "Notes:"]
        for j, note in enumerate(self.notes, 1):
            lines += textwrap.wrap(
                f"[{j}] {note}", width, subsequent_indent="    ", break_on_hyphens=False
            )
        return "\n".join([*lines, *([self.extra_txt] if self.extra_txt else [])])

    def as_html(self) -> str:
        """The summary as HTML tables."""

        def row(cells: Sequence[str], tags: Sequence[str]) -> str:
            return (
                "<tr>"
                + "".join(f"<{t}>{html_text(c)}</{t}>" for c, t in zip(cells, tags, strict=True))
                + "</tr>"
            )

        parts = [
            '<div class="grouppanel tex2jax_ignore mathjax_ignore">',
            *(f"<p>{html_text(paragraph)}</p>" for paragraph in self.verdict),
            '<table class="simpletable">',
        ]
        parts += [f"<caption>{html_text(self._title)}</caption>"]
        parts += [*(row(facts, ("th", "td") * 2) for facts in self._facts), "</table>"]
        for section in self._sections:
            caption = f"<br>{html_text(section.caption)}" if section.caption else ""
            parts.append(f"<p><b>{html_text(section.title)}</b>{caption}</p>")
            if len(section.cells):
                header, *body = _rows(section)
                parts += ['<table class="simpletable">', row(header, ["th"] * len(header))]
                parts += [*(row(r, ["th"] + ["td"] * (len(r) - 1)) for r in body), "</table>"]
        parts += ["<ol>", *(f"<li>{html_text(note)}</li>" for note in self.notes), "</ol>"]
        return "\n".join(
            [*parts, *([f"<p>{html_text(self.extra_txt)}</p>"] if self.extra_txt else []), "</div>"]
        )

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the package booktabs."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(latex_text(cell) for cell in cells) + r" \\"

        def table(columns: str, lines: Sequence[str]) -> list[str]:
            begin = rf"\begin{{tabular}}{{{columns}}}"
            return [begin, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}\par\medskip"]

        parts = [
            r"\begin{center}\small",
            rf"\textbf{{{latex_text(self._title)}}}\par\nopagebreak\smallskip",
            *(rf"{latex_text(paragraph)}\par\smallskip" for paragraph in self.verdict),
        ]
        parts += table("lrlr", [row(facts) for facts in self._facts]) if self._facts else []
        for section in self._sections:
            parts.append(rf"\textbf{{{latex_text(section.title)}}}\par\nopagebreak")
            if section.caption:
                parts.append(rf"{{\footnotesize {latex_text(section.caption)}\par}}\nopagebreak")
            if len(section.cells):
                header, *body = _rows(section)
                lines = [row(header), r"\midrule", *map(row, body)]
                parts += [r"\smallskip", *table("l" + "r" * (len(header) - 1), lines)]
        notes = [f"[{j}] {note}" for j, note in enumerate(self.notes, 1)] + [self.extra_txt or ""]
        parts += [r"\end{center}", r"{\footnotesize"]
        parts += [rf"\noindent {latex_text(note)}\par" for note in notes if note]
        return "\n".join([*parts, "}"])

    def as_csv(self) -> str:
        """The summary as comma-separated values, with the verdict and each note on a row."""
        rows: list[Sequence[str]] = [[self._title], *([text] for text in self.verdict)]
        rows += self._facts
        for section in self._sections:
            rows += [[], *([text] for text in (section.title, section.caption) if text)]
            rows += _rows(section) if len(section.cells) else []
        rows += [[], ["Notes:"]] * bool(self.notes)
        rows += [[f"[{j}] {note}"] for j, note in enumerate(self.notes, 1)]
        rows += [[self.extra_txt]] if self.extra_txt else []
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


def _rows(section: Section) -> list[list[str]]:
    cells = section.cells
    body = [
        [str(name), *row] for name, row in zip(cells.index, cells.to_numpy().tolist(), strict=True)
    ]
    return [[cells.index.name or "", *map(str, cells.columns)], *body]


def _aligned(section: Section, sizes: list[int], width: int) -> list[str]:
    spare = (width - sum(sizes)) // max(len(sizes) - 1, 1)
    columns = [size + min(spare, 5) for size in sizes[1:]]
    first = width - sum(columns)
    return [
        (
            row[0].ljust(first) + "".join(c.rjust(w) for c, w in zip(row[1:], columns, strict=True))
        ).rstrip()
        for row in _rows(section)
    ]
