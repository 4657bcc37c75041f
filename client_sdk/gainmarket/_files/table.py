"""Named columns of raw cells: what every format is turned into."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError
from .spelling import GAP_MARKS

Cells: TypeAlias = NDArray[Any]

# Enough cells that a few odd ones cannot decide a column's kind, and few enough to cost nothing.
SAMPLE_SIZE = 50
# A list in a message is cut to these, so that a wide file does not bury the mend.
_MOST_NAMES_SHOWN = 30
_LONGEST_NAME_SHOWN = 60


def as_text(cell: object) -> str:
    """Spell a cell without the differences that a reader cannot see."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ").strip()


def list_names(names: Sequence[str]) -> str:
    shown = [repr(name[:_LONGEST_NAME_SHOWN]) for name in names[:_MOST_NAMES_SHOWN]]
    if len(names) > _MOST_NAMES_SHOWN:
        shown.append("…")
    return f"[{', '.join(shown)}]"


@dataclass(frozen=True, eq=False)
class Column:
    """One column. An empty cell holds `""`, unless the format gave the column a type.

    Attributes:
        unit: What the header says of it below its name.
        is_index: Whether it is a level of a DataFrame's index, and so holds no values.
    """

    name: str
    cells: Cells | pd.DatetimeIndex
    lines: NDArray[np.intp]
    line_word: str
    unit: str = ""
    is_index: bool = False

    @cached_property
    def factorized(self) -> tuple[NDArray[np.intp], Cells]:
        """The distinct texts, after each row's position among them."""
        codes, cells = pd.factorize(self.cells, use_na_sentinel=False)
        merged, distinct = pd.factorize(np.array([as_text(cell) for cell in cells], dtype=object))
        return merged[codes], distinct

    @property
    def distinct(self) -> Cells:
        return self.factorized[1]

    def texts(self) -> Cells:
        codes, distinct = self.factorized
        return distinct[codes]

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that hold something: enough to tell what kind of column this is."""
        texts = [as_text(cell) for cell in self.cells[:SAMPLE_SIZE]]
        filled = [text for text in texts if text.casefold() not in GAP_MARKS]
        if 2 * len(filled) > len(texts):
            return filled
        is_filled = np.array([text.casefold() not in GAP_MARKS for text in self.distinct])
        codes = self.factorized[0]
        return list(self.distinct[codes[is_filled[codes]][:SAMPLE_SIZE]])

    def mostly(self, holds: Callable[[str], bool]) -> bool:
        return 2 * sum(map(holds, self.sample)) > len(self.sample)

    def always(self, holds: Callable[[str], bool]) -> bool:
        """Whether it is true of every cell, gaps included."""
        return all(map(holds, self.sample)) and all(map(holds, self.distinct))

    def take(self, rows: NDArray[np.intp]) -> "Column":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def error(self, row: int | np.intp, problem: str, field: str) -> InvalidInputError:
        """`problem` finishes a sentence about the cell, and goes on to the mend."""
        place = f"{self.line_word} {self.lines[row]}"
        if self.name:
            place += f", column {self.name!r}"
        cell = as_text(self.cells[int(row)])
        return InvalidInputError(f"On {place}, the value {cell!r} {problem}", field=field)


@dataclass(frozen=True)
class Table:
    """A file's columns, before any is read as times or numbers.

    Attributes:
        point_is_decimal: Whether 1.234 is a fraction by convention, as between commas.
        notes: The rows above the header and below the data.
        skipped_lines: Why each line that holds a number below the header is no row of data.
    """

    columns: list[Column]
    point_is_decimal: bool
    notes: list[list[str]] = field(default_factory=list)
    skipped_lines: dict[int, str] = field(default_factory=dict)
