"""A table in a Word document, through python-docx, which is an optional dependency."""

from itertools import accumulate
from typing import Any

from grouppanel.report.tables.grid import Grid, placed, typeset

_THIN, _THICK = 4, 10  # eighths of a point
_FONT, _READABLE, _SMALLEST = 9.5, 7.5, 5.0  # points
_CHARACTER, _CELL_MARGINS = 0.66, 11  # a generous width in ems; Word's own margins, in points
_LONGEST_NAME = 24  # characters; a longer name of a row takes two lines


def add_table(document: Any, grid: Grid, title: str, notes: list[str]) -> Any:
    """At the end of ``document``, or of a new one."""
    try:
        import docx
        from docx.enum.section import WD_ORIENT
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Pt
    except ImportError as error:
        raise ImportError(
            "Word tables need python-docx. Install it with: python -m pip install python-docx"
        ) from error
    needed = grid.widths(2)
    needed[0] = min(needed[0], _LONGEST_NAME)
    if document is None:
        document = docx.Document()
        page = document.sections[-1]
        if _font(needed, page) < _READABLE:
            page.page_width, page.page_height = page.page_height, page.page_width
            page.orientation = WD_ORIENT.LANDSCAPE
    if title:
        heading = document.add_paragraph()
        heading.add_run(title).bold = True
        heading.paragraph_format.keep_with_next = True
    table = document.add_table(len(grid.rows), grid.n_columns)
    page = document.sections[-1]
    font, table.autofit = _font(needed, page), False
    points = [font * _CHARACTER * characters + _CELL_MARGINS for characters in needed]
    for column, own in zip(table.columns, points, strict=True):
        column.width = Pt(_text_width(page) * own / sum(points))
        for target in column.cells:
            target.width = column.width

    head = len(grid.head)
    ends = accumulate(map(len, (grid.head, *grid.parts)))
    under = {end - 1: _THIN for end in ends} | {len(grid.rows) - 1: _THICK}
    for i, row in enumerate(grid.rows):
        for j, cell in placed(row):
            target = table.cell(i, j).merge(table.cell(i, j + cell.span - 1))
            paragraph = target.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if j else WD_ALIGN_PARAGRAPH.LEFT
            layout = paragraph.paragraph_format
            layout.space_before = layout.space_after = Pt(1)
            layout.line_spacing, layout.keep_with_next = 1, True
            # Without a character, a cell would take the height of the document's own font.
            paragraph.add_run(typeset(cell) + cell.stars or "\N{NO-BREAK SPACE}").font.size = Pt(
                font
            )
            names_a_fit = i < head - 1 and bool(cell.text)
            _rule(target, top=_THICK * (i == 0), bottom=under.get(i, _THIN * names_a_fit))
    remarks = document.add_paragraph()
    remarks.paragraph_format.space_before = Pt(4)
    remarks.add_run("\n".join(notes)).font.size = Pt(_FONT - 1)
    return document


def _text_width(page: Any) -> float:
    """In points. A document that names no page gets Word's usual one."""
    if None in (page.page_width, page.left_margin, page.right_margin):
        return 468
    return float(page.page_width.pt - page.left_margin.pt - page.right_margin.pt)


def _font(needed: list[int], page: Any) -> float:
    """The largest size, in half points, at which no number is broken."""
    fitting = (_text_width(page) - _CELL_MARGINS * len(needed)) / (_CHARACTER * sum(needed))
    return min(max(int(2 * fitting) / 2, _SMALLEST), _FONT)


def _rule(cell: Any, **sizes: int) -> None:
    """python-docx has no interface for borders."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side, size in sizes.items():
        if size:
            line = {qn("w:val"): "single", qn("w:sz"): str(size), qn("w:color"): "auto"}
            borders.append(OxmlElement(f"w:{side}", line))
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
