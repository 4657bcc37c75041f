"""Results as plain text, for people. Nothing here reads markup, and nothing is cut short."""

import math
import shutil
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from rich.cells import cell_len, chop_cells

PREDICTED_TIME = "for"
"""The heading of the times that a purchase predicts."""

_GAP = "  "
_NAME_COLUMNS = ("name", "account", "stream")
# Names folded any narrower are harder to read than a block for each row.
_NARROWEST_NAME = 12
_FRACTIONS = ("gain", "promised", "realised", "share", "share_error")
# Unicode's categories of controls, format marks, surrogates, and line and paragraph breaks.
_UNSEEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
# Persian, the Indic scripts and emoji are spelt with these.
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """Control characters, which could move the cursor or reorder a line, as visible escapes."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _UNSEEN and c not in _JOINERS else c
        for c in text
    )


def remark(text: str) -> None:
    """Say something that is not the result, and so stays out of a pipe."""
    print(printable(text), file=sys.stderr)


def print_record(record: Mapping[str, Any]) -> None:
    _print_pairs({name: _format_column(name, [value])[0] for name, value in record.items()})


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    """Long names fold. If that is not enough for the terminal, each row becomes a block."""
    cells = {name: _format_column(name, values) for name, values in columns.items()}
    widths = {name: max(map(cell_len, [_heading(name), *cells[name]])) for name in cells}
    excess = cell_len(_GAP) * (len(widths) - 1) + sum(widths.values())
    excess -= shutil.get_terminal_size().columns
    for name in widths.keys() & _NAME_COLUMNS:
        cut = max(0, min(excess, widths[name] - _NARROWEST_NAME))
        widths[name] -= cut
        excess -= cut
    rows = list(zip(*cells.values(), strict=True))
    if excess > 0:
        for row in rows:
            _print_pairs(dict(zip(cells, row, strict=True)))
            print()
        return
    layout = [(widths[name], _is_number(values[0])) for name, values in columns.items()]
    for texts in [list(map(_heading, cells)), *rows]:
        _print_row(texts, layout)


def _print_pairs(texts: Mapping[str, str]) -> None:
    width = max(cell_len(_heading(name)) for name in texts)
    for name, text in texts.items():
        print(f"{_pad(_heading(name), width, False)}{_GAP}{text}".rstrip())


def _print_row(texts: Sequence[str], layout: Sequence[tuple[int, bool]]) -> None:
    folded = [
        chop_cells(text, width) if cell_len(text) > width else [text]
        for text, (width, _) in zip(texts, layout, strict=True)
    ]
    for line in range(max(map(len, folded))):
        parts = (
            _pad(lines[line] if line < len(lines) else "", *place)
            for lines, place in zip(folded, layout, strict=True)
        )
        print(_GAP.join(parts).rstrip())


def _pad(text: str, width: int, to_the_right: bool) -> str:
    space = " " * (width - cell_len(text))
    return space + text if to_the_right else text + space


def _heading(name: str) -> str:
    return printable(name if name.startswith("p_") else name.replace("_", " "))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _float_style(largest: float) -> str:
    """At least four significant digits for a column's largest value."""
    if 10 <= largest < 1e12:
        return ".2f"
    if 0.1 <= largest < 10:
        return ".4f"
    return ".5g"


def _format_column(name: str, values: Sequence[Any]) -> list[str]:
    """One column, with as many places as its most exact value needs."""
    match values[0]:
        case bool():
            return ["yes" if value else "no" for value in values]
        case Decimal():
            places = max(-value.as_tuple().exponent for value in values)
            return [f"{value:.{max(places, 2) if places else 0}f}" for value in values]
        case float() if name in _FRACTIONS or name.startswith("p_"):
            return ["-" if math.isnan(value) else f"{value:.1%}" for value in values]
        case float():
            style = _float_style(max(map(abs, values)))
            return [f"{value:{style}}" for value in values]
        case datetime():
            # An order's time is a stamp, but predictions may be seconds apart.
            has_seconds = any(value.second or value.microsecond for value in values)
            if name == PREDICTED_TIME and has_seconds:
                return [value.replace(tzinfo=None).isoformat(" ") for value in values]
            return [f"{value:%Y-%m-%d %H:%M}" for value in values]
        case tuple():
            return [printable(", ".join(value)) or "none" for value in values]
    return [printable(str(value)) for value in values]
