"""A table's cells, before they take any format."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    """``text`` stands centred over ``span`` columns. ``figure`` marks a number."""

    text: str = ""
    span: int = 1
    stars: str = ""
    figure: bool = False


Row = list[Cell]  # the first cell names the row


@dataclass(frozen=True)
class Grid:
    """Rules divide the ``parts``. Of two rows in ``head``, the first names the fits."""

    head: list[Row]
    parts: list[list[Row]]

    @property
    def rows(self) -> list[Row]:
        return [row for part in (self.head, *self.parts) for row in part]

    @property
    def n_columns(self) -> int:
        return sum(cell.span for cell in self.head[0])

    def widths(self, gap: int) -> list[int]:
        """The characters that each column needs, if ``gap`` of them stand between two."""
        widths = [0] * self.n_columns
        cells = [entry for row in self.rows for entry in placed(row)]
        for first, cell in sorted(cells, key=lambda entry: entry[1].span):
            room = sum(widths[first : first + cell.span]) + gap * (cell.span - 1)
            lack = max(len(cell.text + cell.stars) - room, 0)
            for j in range(first, first + cell.span):
                widths[j] += -(-lack // cell.span)
        return widths


def placed(row: Row) -> list[tuple[int, Cell]]:
    """Each cell with its first column, from zero."""
    return [(sum(before.span for before in row[:j]), cell) for j, cell in enumerate(row)]


def spread(row: Row) -> list[str]:
    """The text in each column; a cell that spans several is in them all."""
    return [cell.text + cell.stars for cell in row for _ in range(cell.span)]


def typeset(cell: Cell) -> str:
    """With a true minus sign."""
    return cell.text.replace("-", "\N{MINUS SIGN}") if cell.figure else cell.text
