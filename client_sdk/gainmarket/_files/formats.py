"""Open a file, and tell its format from its first bytes: extensions are often wrong."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .data_start import find_data
from .delimited import read_delimited
from .frames import frame_table
from .grid import Grid
from .options import Options
from .rows import grid_table
from .table import Table, as_text

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_XZ = b"\xfd7zXZ"


def load(path: str | os.PathLike[str], options: Options) -> Table:
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return frame_table(_read_parquet(content))
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return grid_table(_read_sheet(content, options.sheet), options, point_is_decimal=False)
    grid, separator = read_delimited(content, options.separator, options.encoding)
    is_spaced = separator == " " and options.separator is None
    return grid_table(grid, options, point_is_decimal=separator == "," or is_spaced)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # Each library has its own open-ended set for damaged input.
        raise InvalidInputError(
            f"The file is not a readable {kind} ({error}). Export it again.", field="path"
        ) from error


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        content = Path(path).expanduser().read_bytes()
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidInputError(
            f"The file {str(path)!r} cannot be read ({cause}). "
            "Give the path of a CSV, Excel or Parquet file.",
            field="path",
        ) from error
    with _reading("archive or workbook"):
        if content.startswith(_GZIP):
            return gzip.decompress(content)
        # Text can begin with "BZh", so the mark of the first block is checked too.
        if content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
            return bz2.decompress(content)
        if content.startswith(_XZ):
            return lzma.decompress(content)
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = archive.namelist()
                if len(members) == 1:  # A workbook has several.
                    return archive.read(members[0])
    return content


def _read_parquet(content: bytes) -> pd.DataFrame:
    with _reading("Parquet file"):
        frame = pd.read_parquet(io.BytesIO(content))
    if frame.empty:
        raise InvalidInputError(
            "The file has no rows of data. Export it again with its rows.", field="path"
        )
    return frame.set_axis([as_text(name) for name in frame.columns], axis=1)


def _read_sheet(content: bytes, sheet: str | None) -> Grid:
    sheets = _read_workbook(content)
    if sheet is None:
        starts = {name: find_data(grid.filled()) for name, grid in sheets.items()}
        found = {name: start for name, start in starts.items() if start is not None}
        # A summary by year beside a sheet of dated rows is not the data.
        names = [name for name, start in found.items() if not start.is_coarse] or list(found)
        names = names or list(sheets)[:1]
        problem = f"The sheets {names} all hold times"
    else:
        names = [name for name in sheets if name.casefold() == as_text(sheet).casefold()]
        problem = f"There is no sheet {sheet!r} among {list(sheets)}"
    if len(names) != 1:
        example = (names or list(sheets))[0]
        raise InvalidInputError(f"{problem}. Name one, such as sheet={example!r}.", field="sheet")
    return sheets[names[0]]


def _read_workbook(content: bytes) -> dict[str, Grid]:
    from python_calamine import CalamineWorkbook

    grids = {}
    with _reading("Excel workbook"):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            rows = sheet.to_python(skip_empty_area=False) if sheet.height else [[""]]
            cells = np.array([[_sheet_cell(cell) for cell in row] for row in rows], dtype=object)
            # A time merged over several rows is stored in the first alone.
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
                if top < cells.shape[0] and left < cells.shape[1]:
                    cells[top : bottom + 1, left] = cells[top, left]
            lines = np.arange(1, len(cells) + 1)
            grids[name] = Grid(cells, lines, np.full(len(cells), cells.shape[1]), "row")
    return grids


def _sheet_cell(cell: object) -> float | str:
    if isinstance(cell, timedelta):  # How Excel holds the hour 24:00.
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell if isinstance(cell, int | float) else as_text(cell)
