"""The cells of a text file or a sheet, before any is known to be a heading."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .table import Cells, as_text

# The header is sought this far down: past any title or notes, without scanning a long file.
TOP_ROWS = 200


@dataclass(frozen=True)
class Grid:
    """Rows padded with `""` to one width, with each row's place and width in the file."""

    cells: Cells
    lines: NDArray[np.intp]
    widths: NDArray[np.intp]
    line_word: str

    def __len__(self) -> int:
        return len(self.cells)

    def row(self, index: int) -> list[str]:
        return [as_text(cell) for cell in self.cells[index]]

    def take(self, rows: slice | NDArray[np.bool_]) -> "Grid":
        return Grid(self.cells[rows], self.lines[rows], self.widths[rows], self.line_word)

    def filled(self) -> "Grid":
        return self.take(np.asarray((self.cells != "").any(axis=1)))

    def follows_gap(self, index: int) -> bool:
        """Whether an empty row was dropped just above this one."""
        return index > 0 and bool(self.lines[index] > self.lines[index - 1] + 1)
