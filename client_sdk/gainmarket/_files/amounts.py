"""Read a text file that has an amount for each name, such as a bid for each series."""

import os

import numpy as np

from ..errors import InvalidInputError
from .delimited import read_delimited
from .formats import read_bytes
from .grid import Grid
from .numbers import read_numbers
from .options import Options
from .spelling import is_number
from .table import Column


def read_amounts(path: str | os.PathLike[str], options: Options) -> dict[str, float]:
    """Two columns, under any title or header. A name without an amount is left out."""
    grid, separator = read_delimited(read_bytes(path), None, options.encoding)
    rows = _data(grid)
    names, amounts = (Column("", cells, rows.lines, rows.line_word) for cells in rows.cells.T)
    (numbers,) = read_numbers(
        [amounts],
        decimal=options.decimal,
        point_is_decimal=separator == ",",
        missing_values=options.gap_marks,
    )
    found: dict[str, float] = {}
    for row, (name, number) in enumerate(zip(names.texts(), numbers.tolist(), strict=True)):
        if not np.isnan(number) and found.setdefault(name, number) != number:
            raise names.error(row, "has two different amounts. Remove one.", "path")
    return found


def _data(grid: Grid) -> Grid:
    """From the first row that ends in a number, without the columns that are empty there."""
    grid = grid.filled()
    filled = ([cell for cell in grid.row(index) if cell] for index in range(len(grid)))
    starts = (index for index, row in enumerate(filled) if len(row) > 1 and is_number(row[-1]))
    rows = grid.take(slice(next(starts, len(grid)), None))
    cells = rows.cells[:, (rows.cells != "").any(axis=0)]
    if cells.shape[1] != 2:
        raise InvalidInputError(
            "The file does not hold just a name and an amount on each line. Save it as CSV, with "
            "lines such as store-7,120.",
            field="path",
        )
    return Grid(cells, rows.lines, rows.widths, rows.line_word)
