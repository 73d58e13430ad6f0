"""A table as text, HTML and LaTeX."""

import textwrap

from grouppanel.report.tables.grid import Cell, Grid, Row, placed, typeset
from grouppanel.text.escapes import html_text, latex_text

_GAP = 3  # spaces between columns
_NARROWEST = 60  # so that the notes do not become a ribbon
_LATEX_LINE = 76  # characters of \small that fit across the page of an article
_THIN, _THICK = "1px solid currentColor", "2px solid currentColor"


def text(grid: Grid, title: str, notes: list[str]) -> str:
    widths = grid.widths(_GAP)
    widths[0] += max(_NARROWEST - _joined(widths), 0)
    width = _joined(widths)

    def line(row: Row) -> str:
        parts = [
            (cell.text + cell.stars).center(_joined(widths[first : first + cell.span]))
            for first, cell in placed(row)[1:]
        ]
        return (" " * _GAP).join([row[0].text.ljust(widths[0]), *parts]).rstrip()

    lines = [*textwrap.wrap(title, width), "=" * width, *map(line, grid.head)]
    for part in grid.parts:
        lines += ["-" * width, *map(line, part)]
    wrapped = (textwrap.fill(note, width, break_on_hyphens=False) for note in notes)
    return "\n".join([*lines, "=" * width, *wrapped])


def html(grid: Grid, title: str, notes: list[str]) -> str:
    """The styles are inline, so that they survive in a notebook and when pasted."""

    def row(cells: Row, tag: str, *, ruled: bool = False, naming_fits: bool = False) -> str:
        parts = []
        for j, cell in enumerate(cells):
            style = f"text-align:{'center' if j else 'left'};font-weight:normal;padding:1px 10px"
            style += ";white-space:nowrap" * cell.figure + f";border-top:{_THIN}" * ruled
            if naming_fits and cell.text:  # a gradient, since borders would join their neighbours
                style += ";background:linear-gradient(currentColor,currentColor) bottom/88% 1px"
                style += " no-repeat"
            name, span = tag if j else "th", f' colspan="{cell.span}"' * (cell.span > 1)
            stars = f"<sup>{cell.stars}</sup>" * bool(cell.stars)
            content = html_text(typeset(cell)) + stars
            parts.append(f'<{name}{span} style="{style}">{content}</{name}>')
        return f'<tr style="background:none">{"".join(parts)}</tr>'

    last, under = len(grid.head) - 1, "<br>".join(map(html_text, notes))
    lines = [
        '<div class="grouppanel tex2jax_ignore mathjax_ignore" style="overflow-x:auto">',
        '<table style="border-collapse:collapse;table-layout:auto;min-width:60%">',
        f'<caption style="caption-side:top;padding:4px">{html_text(title)}</caption>',
        f'<thead style="border-top:{_THICK}">',
        *(row(cells, "th", naming_fits=j < last) for j, cells in enumerate(grid.head)),
        f'</thead><tbody style="border-bottom:{_THICK}">',
        *(row(cells, "td", ruled=j == 0) for part in grid.parts for j, cells in enumerate(part)),
        f'</tbody><tfoot><tr><td colspan="{grid.n_columns}" style="max-width:0;text-align:left;'
        f'font-size:85%;white-space:normal;padding:4px 10px">{under}</td></tr></tfoot>',
        "</table></div>",
    ]
    return "\n".join(lines)


def latex(grid: Grid, title: str, notes: list[str], caption: str | None, label: str | None) -> str:
    """It needs booktabs alone. With a caption it floats."""

    def content(cell: Cell) -> str:
        shown = latex_text(typeset(cell)) + rf"$^{{{cell.stars}}}$" * bool(cell.stars)
        return rf"\multicolumn{{{cell.span}}}{{c}}{{{shown}}}" if cell.span > 1 else shown

    def row(cells: Row) -> str:
        return " & ".join(map(content, cells)) + r" \\"

    lines = [r"\toprule"]
    if title:
        lines += [row([Cell(), Cell(title, grid.n_columns - 1)])]
    for cells in grid.head[:-1]:
        rules = (rf"\cmidrule(lr){{{j + 1}-{j + c.span}}}" for j, c in placed(cells) if c.text)
        lines += [row(cells), "".join(rules)]
    lines.append(row(grid.head[-1]))
    for part in grid.parts:
        lines += [r"\midrule", *map(row, part)]
    lines = _tabular(grid, [*lines, r"\bottomrule"])
    lines += [
        r"\par\smallskip",
        *(rf"{{\footnotesize\noindent {latex_text(n)}\par}}" for n in notes),
    ]
    size = r"\small\setlength{\tabcolsep}{4pt}"
    if caption is None:
        return "\n".join(
            [
                r"\begin{flushleft}\begin{minipage}{\linewidth}" + size,
                *lines,
                r"\end{minipage}\end{flushleft}",
            ]
        )
    heading = rf"\caption{{{latex_text(caption)}}}" + rf"\label{{{label}}}" * bool(label)
    return "\n".join(
        [r"\begin{table}[htbp]", heading, r"\smallskip" + size, *lines, r"\end{table}"]
    )


def _tabular(grid: Grid, lines: list[str]) -> list[str]:
    """Stretched to the width of the text; or, where graphicx is loaded, shrunk to it."""
    columns = "l" + "c" * (grid.n_columns - 1)
    if sum(grid.widths(2)) + 2 * grid.n_columns <= _LATEX_LINE:
        begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}}}"
        return [begin, *lines, r"\end{tabular*}"]
    shrink = r"\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi"
    return [
        rf"\sbox0{{\begin{{tabular}}{{{columns}}}",
        *lines,
        r"\end{tabular}}%",
        rf"\ifdim\wd0>\linewidth{shrink}\fi",
        r"\makebox[\linewidth]{\usebox0}",
    ]


def _joined(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)
