"""A table with the groups in columns, as a paper prints it."""

import csv
import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from grouppanel.exceptions import OptionError
from grouppanel.report.tables import formats, word
from grouppanel.report.tables.grid import Grid, spread
from grouppanel.text.escapes import Label


class GroupTable:
    """Coefficients with their errors in parentheses. Print it, or export it.

    Attributes
    ----------
    title : str
        It names the outcome. Change it, or make it empty, before you export.
    notes : list of str
        The paragraphs under the table, which you may change too.
    """

    def __init__(self, grid: Grid, title: str, notes: list[str]) -> None:
        self._grid, self.title, self.notes = grid, title, notes

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def frame(self) -> pd.DataFrame:
        """The cells, as text. What a fit's groups have in common stands in each of their columns.

        The columns of several fits have two levels, the fit and the group.
        """
        head = [spread(row)[1:] for row in self._grid.head]
        rows = [spread(row) for part in self._grid.parts for row in part]
        columns = pd.MultiIndex.from_arrays(head) if len(head) > 1 else head[0]
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], columns)

    def as_text(self) -> str:
        """The table as plain text."""
        return formats.text(self._grid, self.title, self._notes)

    def as_html(self) -> str:
        """The table as HTML."""
        return formats.html(self._grid, self.title, self._notes)

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """The table as LaTeX, as wide as the text. It needs the package booktabs.

        A table that is wider than the text is scaled down if the package graphicx is loaded.

        Parameters
        ----------
        caption, label : str, optional
            With a caption it is a floating ``table``, to which ``label`` lets you refer.

        Returns
        -------
        str
        """
        if label is not None and caption is None:
            raise OptionError("A label needs a caption, which gives the table its number.")
        caption = None if caption is None else Label(caption)
        return formats.latex(self._grid, self.title, self._notes, caption, label)

    def as_docx(self, document: Any = None) -> Any:
        """The table in a Word document. It needs python-docx, the extra ``word``.

        Parameters
        ----------
        document : docx.document.Document, optional
            The table is added at its end. By default there is a new one, in landscape if the table
            is wide.

        Returns
        -------
        docx.document.Document
        """
        return word.add_table(document, self._grid, self.title, self._notes)

    def as_csv(self) -> str:
        """The table as comma-separated values, with the title and each note on a row."""
        text = io.StringIO()
        rows = [[self.title], *map(spread, self._grid.rows), *([note] for note in self._notes)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def save(
        self, path: str | os.PathLike[str], *, caption: str | None = None, label: str | None = None
    ) -> None:
        """Write the table to a file, in the format that its name asks for.

        Parameters
        ----------
        path : str or os.PathLike
            Ends in ``.tex``, ``.docx``, ``.html``, ``.csv`` or ``.txt``.
        caption : str, optional
            In LaTeX, as for ``as_latex``. In the other formats it precedes the title.
        label : str, optional
            For LaTeX only.
        """
        path = Path(path).expanduser()
        title = ". ".join(filter(None, [(caption or "").rstrip("."), self.title]))
        titled, suffix = GroupTable(self._grid, title, self.notes), path.suffix.lower()
        if suffix == ".docx":
            titled.as_docx().save(str(path))
            return
        writers = {
            ".tex": lambda: self.as_latex(caption, label),
            ".html": lambda: f'<!DOCTYPE html>\n<meta charset="utf-8">\n{titled.as_html()}',
            ".csv": lambda: titled.as_csv().rstrip("\n"),
            ".txt": titled.as_text,
        }
        if suffix not in writers:
            raise OptionError(
                f"The name {path.name!r} does not say which format to write. End it in .docx, "
                f"{', '.join(writers)}."
            )
        path.write_text(writers[suffix]() + "\n", encoding="utf-8")

    @property
    def _notes(self) -> list[str]:
        return [self.notes] if isinstance(self.notes, str) else list(self.notes)

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
