"""Read a text file that has an amount for each name, such as a bid for each series."""

import os

import numpy as np

from ..errors import InvalidInputError
from . import headings
from .delimited import read_delimited
from .formats import read_bytes
from .grid import TOP_ROWS, Grid
from .numbers import read_numbers
from .options import Options
from .table import Column


def read_amounts(path: str | os.PathLike[str], heading: str, options: Options) -> dict[str, float]:
    """`heading` is that of the amounts, if the file has a header. An empty amount is left out."""
    grid, separator = read_delimited(read_bytes(path), None, options.encoding)
    names, amounts = _columns(grid.filled(), heading)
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


def _columns(grid: Grid, heading: str) -> tuple[Column, Column]:
    """The names and the amounts. Without a header, there are no others and the names come first."""
    titles = [""] * grid.cells.shape[1]
    for index in range(min(len(grid), TOP_ROWS)):
        if heading in (row := [cell.casefold() for cell in grid.row(index)]):
            titles = row
            grid = grid.take(slice(index + 1, None))
            break
    filled = [
        Column(title, cells, grid.lines, grid.line_word)
        for title, cells in zip(titles, grid.cells.T, strict=True)
        if (cells != "").any()
    ]
    amounts = [column for column in filled if column.name == heading] if any(titles) else filled[1:]
    names = [column for column in filled if column not in amounts]
    if len(names) > 1:
        names = [column for column in names if headings.is_name_heading(column.name)]
    if len(names) != 1 or len(amounts) != 1:
        raise InvalidInputError(
            f"The file does not show a name and a {heading} on each line. Save it as CSV, with "
            f"columns headed name and {heading}.",
            field="path",
        )
    return names[0], amounts[0]
