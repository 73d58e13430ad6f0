"""A table in a Word document, through python-docx, which is an optional dependency."""

from itertools import accumulate
from typing import Any

from grouppanel.report.tables.grid import Grid, placed, typeset

_THIN, _THICK = 4, 10  # eighths of a point
_FONT, _NOTES_FONT = 9.5, 8.5  # points
_NAMES = 0.34  # the first column's share of the width


def add_table(document: Any, grid: Grid, title: str, notes: list[str]) -> Any:
    """At the end of ``document``, or of a new one."""
    try:
        import docx
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Inches, Pt
    except ImportError as error:
        raise ImportError(
            "Word tables need python-docx. Install it with: python -m pip install python-docx"
        ) from error
    document = docx.Document() if document is None else document
    if title:
        heading = document.add_paragraph()
        heading.add_run(title).bold = True
        heading.paragraph_format.keep_with_next = True
    table = document.add_table(len(grid.rows), grid.n_columns)
    page = document.sections[-1]
    width = (page.page_width or Inches(8.5)) - (page.left_margin or 0) - (page.right_margin or 0)
    table.autofit = False
    for j, column in enumerate(table.columns):
        column.width = int(width * ((1 - _NAMES) / (grid.n_columns - 1) if j else _NAMES))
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
                _FONT
            )
            names_a_fit = i < head - 1 and bool(cell.text)
            _rule(target, top=_THICK * (i == 0), bottom=under.get(i, _THIN * names_a_fit))
    remarks = document.add_paragraph()
    remarks.paragraph_format.space_before = Pt(4)
    remarks.add_run("\n".join(notes)).font.size = Pt(_NOTES_FONT)
    return document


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
