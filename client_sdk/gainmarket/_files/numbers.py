"""Read the value columns, under one decimal mark for the whole file."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .spelling import CURRENCY, GAP_MARKS, unit_of
from .table import Cells, Column, as_text

# A column with more different words than this holds text, and no marks for gaps.
_MOST_MARKS = 8
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "infinity": math.inf, "∞": math.inf}
_PLAIN_SIGNS = str.maketrans("−–－＋．，’\xa0\u2009\u202f", "---+.,'   ")
# Before the digits or after them, never among them.
_CURRENCY_SIGN = re.compile(rf"(?:^|(?<=^[-+(]))(?:{CURRENCY}) *| *(?:{CURRENCY})(?=\)?$)")
_UNSIGNED = {
    decimal: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{2,3}})*[{grouping} ']\d{{3}})"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:e(?P<exponent>[-+]?\d{{1,9}}))?"
    )
    for decimal, grouping in (".,", ",.")
}


def gap_marks(given: Sequence[str | float], except_for: Collection[str] = ()) -> frozenset[str]:
    return GAP_MARKS.difference(except_for) | {as_text(mark).casefold() for mark in given}


def read_numbers(
    columns: list[Column],
    *,
    decimal: str | None,
    point_is_decimal: bool,
    missing_values: Sequence[str | float],
) -> list[NDArray[np.float64]]:
    gaps = gap_marks(missing_values)
    decimal = decimal or find_decimal(columns, gaps, point_is_decimal)
    marks = (parse_number(m, decimal) if isinstance(m, str) else m for m in missing_values)
    sentinels = [mark for mark in marks if mark is not None]
    values = [_read_column(column, decimal, gaps) for column in columns]
    return [np.where(np.isin(numbers, sentinels), np.nan, numbers) for numbers in values]


def parse_number(text: str, decimal: str) -> float | None:
    text = _CURRENCY_SIGN.sub("", text.translate(_PLAIN_SIGNS).strip(), count=1).casefold()
    text, percents = re.subn(r" ?%(?=\)?$)", "", text)
    negative = re.fullmatch(r"-(.+)|\((.+)\)|(.+)-", text)
    text = "".join(negative.groups("")) if negative else text.removeprefix("+")
    number = _WORDS.get(text)
    parts = _UNSIGNED[decimal].fullmatch(text)
    if parts and (parts["whole"] or parts["fraction"]):
        whole = re.sub(r"\D", "", parts["whole"])
        exponent = int(parts["exponent"] or 0) - 2 * percents
        number = float(f"{whole}.{parts['fraction'] or ''}e{exponent}")
    return -number if negative and number is not None else number


def without_unit(column: Column, missing_values: Sequence[str | float]) -> Column:
    """Cut off a unit, as in "12 kWh", if every value of the column ends in the same one."""
    gaps = gap_marks(missing_values)
    if column.cells.dtype != object or len(column.sample) < 2:
        return column
    first = next((text for text in column.sample if text.casefold() not in gaps), "")
    unit = unit_of(first)
    if not unit or parse_number(first, ".") is not None or parse_number(first, ",") is not None:
        return column
    if not all(text.endswith(unit) or text.casefold() in gaps for text in column.distinct):
        return column
    bare = [text.removesuffix(unit) for text in column.distinct]
    return replace(column, cells=np.array(bare, dtype=object)[column.factorized[0]])


def find_decimal(columns: list[Column], gaps: frozenset[str], point_is_decimal: bool) -> str:
    """The first number that makes sense under one mark alone decides."""
    doubt = None
    for column in columns:
        for row, cell in enumerate(column.cells if column.cells.dtype == object else ()):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell) or cell in gaps:
                continue
            fitting = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
            if fitting and point_is_decimal and "." in cell:
                return "."
            if fitting and doubt is None:
                doubt = column.error(
                    row,
                    "could be a fraction or a number of thousands, and no other value tells. "
                    "Name the decimal mark with decimal='.' or decimal=','.",
                    "decimal",
                )
    if doubt:
        raise doubt
    return "."


def _read_column(column: Column, decimal: str, gaps: frozenset[str]) -> NDArray[np.float64]:
    if column.cells.dtype.kind in "biuf":
        return np.asarray(column.cells, dtype=np.float64)
    cells = np.asarray(column.cells) if column.cells.dtype == object else column.texts()
    numbers = [_read_cell(cell, decimal, gaps) for cell in cells]
    if None in numbers:
        unread = [as_text(cells[row]) for row, number in enumerate(numbers) if number is None]
        raise column.error(numbers.index(None), *_diagnose(column, unread, decimal))
    _check_one_currency(column, cells)
    return np.array(numbers, dtype=np.float64)


def _check_one_currency(column: Column, cells: Cells) -> None:
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    signs = list(dict.fromkeys(re.findall(CURRENCY, " ".join(texts))))
    if len(signs) > 1:
        row = next(row for row, text in enumerate(texts) if signs[1] in re.findall(CURRENCY, text))
        problem = f"is not in {signs[0]}, as those above are. Convert the column to one currency."
        raise column.error(row, problem, "path")


def _read_cell(cell: str | float, decimal: str, gaps: frozenset[str]) -> float | None:
    if not isinstance(cell, str):
        return float(cell)
    if cell.casefold() in gaps:
        return math.nan
    # float() is quick and exact, but it would take 1_000, and 1.000 where that is a thousand.
    if "_" not in cell and ("," if decimal == "." else ".") not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    return parse_number(cell, decimal)


def _diagnose(column: Column, unread: list[str], decimal: str) -> tuple[str, str]:
    other = "," if decimal == "." else "."
    if parse_number(unread[0], other) is not None:
        return (
            f"is not a number where the decimal mark is {decimal!r}. "
            f"Use one mark throughout, or pass decimal={other!r}.",
            "decimal",
        )
    marks = list(dict.fromkeys(unread))
    mends = ["correct it"]
    if len(marks) <= _MOST_MARKS:
        mends.append(f"pass missing_values={marks!r} if that marks a gap")
    mends.append(f"leave the column out with ignore_columns=[{column.name!r}]")
    return f"is not a number. Either {', or '.join(mends)}.", "path"
