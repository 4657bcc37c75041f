"""One page of a long table, searched and sorted as the address asks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

import pandas as pd
from flask import request

# About a screenful on a desktop.
_ROWS_A_PAGE = 25
# They mean something to one request only.
_PASSING = ("token", "done")


@dataclass(frozen=True)
class Sort:
    """One way to order a table. With no column, the frame's own order."""

    label: str
    column: str | None = None
    ascending: bool = False


NEWEST_FIRST = {"newest": Sort("Newest first"), "oldest": Sort("Oldest first", ascending=True)}


@dataclass(frozen=True)
class Listing:
    """The rows to show, and where they lie among the `count` that match."""

    rows: list[dict[Any, Any]]
    count: int
    first: int
    page: int
    pages: int
    search: str
    sort: str
    sorts: Mapping[str, Sort]


def listing(frame: pd.DataFrame, searched: Sequence[str], sorts: Mapping[str, Sort]) -> Listing:
    """The first of `sorts` is the default."""
    key = request.args.get("sort", "")
    key = key if key in sorts else next(iter(sorts))
    found = _sorted(matching(frame, searched), sorts[key])
    pages = max(1, math.ceil(len(found) / _ROWS_A_PAGE))
    page = min(max(request.args.get("page", 1, type=int), 1), pages)
    start = (page - 1) * _ROWS_A_PAGE
    rows = found.iloc[start : start + _ROWS_A_PAGE].to_dict("records")
    return Listing(rows, len(found), start + 1, page, pages, _search(), key, sorts)


def matching(frame: pd.DataFrame, searched: Sequence[str]) -> pd.DataFrame:
    if not (searched and _search()) or frame.empty:
        return frame
    hits = [frame[column].str.contains(_search(), case=False, regex=False) for column in searched]
    return frame[pd.concat(hits, axis=1).any(axis=1)]


def here(**changes: object) -> str:
    """The address of this page, with some of its arguments changed."""
    kept = {name: value for name, value in request.args.items() if name not in _PASSING}
    query = urlencode(kept | changes)
    # Two slashes at the start would name another host.
    return quote(f"/{request.path.lstrip('/')}") + (f"?{query}" if query else "")


def _search() -> str:
    return request.args.get("search", "").strip()


def _sorted(frame: pd.DataFrame, sort: Sort) -> pd.DataFrame:
    if sort.column is None:
        return frame if sort.ascending else frame.iloc[::-1]
    return frame.sort_values(sort.column, ascending=sort.ascending, kind="stable")
