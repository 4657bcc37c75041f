"""Whether a column holds text, ids or measurements, as far as its own cells show."""

import re
from dataclasses import replace

import numpy as np

from . import headings
from .spelling import GAP_MARKS, is_number, unit_of
from .table import Column, as_text

_DATE_PARTS = headings.MONTH | headings.DAY | headings.MINUTE
# Not 1.000, which may be a thousand, nor more digits than a float holds.
_FLOAT = re.compile(r"\d{1,15}\.00?|\d(\.\d+)?[eE]\+?0?\d")
# A meter's or an account's number is this long. A measurement of such a size would vary.
_SHORTEST_SERIAL = 10
# Flags such as "0", "a" and "b" are no longer. A longer word among numbers is a mistake.
_LONGEST_FLAG = 2


def is_text(column: Column) -> bool:
    if column.cells.dtype.kind in "biuf":
        return False
    return column.mostly(lambda text: not is_number(text))


def is_whole(text: str) -> bool:
    return text.isdecimal()


def as_whole(column: Column) -> Column:
    """Ids and parts of times that passed through floats, as 7.0 or 2.024E+03, in digits again."""
    name = column.name
    is_counted = headings.names_a_source(name) or headings.mentions_calendar(name)
    if column.cells.dtype != object or not (is_counted or headings.is_word(name, _DATE_PARTS)):
        return column
    if not column.always(lambda text: bool(_FLOAT.fullmatch(text)) and float(text).is_integer()):
        return column
    digits = np.array([as_text(float(text)) for text in column.distinct], dtype=object)
    return replace(column, cells=digits[column.factorized[0]])


def is_code(column: Column) -> bool:
    """Digits that no measurement has: a serial number, or zeros in front."""

    def holds(text: str) -> bool:
        is_serial = len(text) >= _SHORTEST_SERIAL and not text.endswith("000")
        is_padded = len(text) > len("007") and text.startswith("0") and int(text or 0) > 0
        return is_serial or is_padded

    return column.mostly(is_whole) and column.always(lambda text: is_whole(text) and holds(text))


def is_empty(column: Column, gaps: frozenset[str] = GAP_MARKS) -> bool:
    return all(text.casefold() in gaps for text in column.sample) and all(
        text.casefold() in gaps for text in column.distinct
    )


def is_description(column: Column, gaps: frozenset[str]) -> bool:
    """Text with no measurement in it. A column that mixes the two is left to be refused."""
    if column.cells.dtype.kind in "biuf" or len(set(filter(is_number, column.sample))) > 1:
        return False
    filled = [text for text in column.distinct if text.casefold() not in gaps]
    numbers = [text for text in filled if is_number(text)]
    words = [text for text in filled if not is_number(text)]
    if not words:
        return False
    if numbers:
        return len(numbers) == len(numbers[0]) == 1 and max(map(len, words)) <= _LONGEST_FLAG
    is_measured = 2 * sum(unit_of(text) is not None for text in words) > len(words)
    return not is_measured or (len(words) == 1 and len(column.cells) > 1)
