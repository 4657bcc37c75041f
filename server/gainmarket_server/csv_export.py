"""CSV in which a spreadsheet takes text for text and numbers for numbers."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

BYTE_ORDER_MARK = "\ufeff"
"""Begins a file. Without it, Excel reads UTF-8 as the local code page."""

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# Text that begins with a letter stays text, unless it reads as a truth value or a date.
_CONVERTED = re.compile(rf"(true|false)\s*|{_MONTH}[\s./-]*\d[\d\s.,:/-]*", re.IGNORECASE)
# Where the list separator is not a comma, a spreadsheet starts a new cell here.
_INNER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+@-])")


def as_csv(columns: Mapping[str, Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return _cell(", ".join(value))
    if isinstance(value, str):
        is_safe = not value or (value[0].isalpha() and not _CONVERTED.fullmatch(value))
        return ("" if is_safe else "'") + _INNER_FORMULA.sub("'", value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return "" if isinstance(value, float) and math.isnan(value) else value
