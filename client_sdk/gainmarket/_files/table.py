"""Named columns of raw cells: what every format is turned into."""

import unicodedata
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError

Cells: TypeAlias = NDArray[Any]

# Enough cells that a few odd ones cannot decide a column's kind, and few enough to cost nothing.
SAMPLE_SIZE = 50


def as_text(cell: object) -> str:
    """Spell a cell without the differences that a reader cannot see."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ").strip()


@dataclass(frozen=True, eq=False)
class Column:
    """One column. An empty cell holds `""`, unless the format gave the column a type."""

    name: str
    cells: Cells | pd.DatetimeIndex
    lines: NDArray[np.intp]
    line_word: str

    def texts(self) -> Cells:
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return np.array([as_text(cell) for cell in distinct], dtype=object)[codes]

    def sample(self) -> list[str]:
        """The first cells that hold something: enough to tell what kind of column this is."""
        filled = self.cells[self.cells != ""] if self.cells.dtype == object else self.cells
        return [as_text(cell) for cell in filled[:SAMPLE_SIZE]]

    def error(self, row: int | np.intp, problem: str, field: str) -> InvalidInputError:
        """`problem` finishes a sentence about the cell, and goes on to the mend."""
        place = f"{self.line_word} {self.lines[row]}"
        if self.name:
            place += f", column {self.name!r}"
        cell = as_text(self.cells[int(row)])
        return InvalidInputError(f"On {place}, the value {cell!r} {problem}", field=field)


@dataclass(frozen=True)
class Table:
    """A file's columns, before any is read as times or numbers."""

    columns: list[Column]
    # In a comma-separated or a Parquet file, 1.234 is a fraction by convention.
    point_is_decimal: bool
