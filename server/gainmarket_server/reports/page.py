"""Fills a template, with every value escaped."""

import functools
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import jinja2
import pandas as pd

from gainmarket.shared.zones import resolve_zone

MOST_RANKED = 25
"""A ranking shows this many rows, and sums the others, so that the page stays short."""

# About a screenful. The command line exports all the rows.
_LATEST_ROWS = 15
_CENT = Decimal("0.01")


def render(
    role: str, *, title: str | None, credit: str | None, timezone: str | None, **content: Any
) -> str:
    zone = timezone or "UTC"
    return (
        _environment()
        .get_template(f"{role}.html")
        .render(
            content,
            role=role,
            title=title,
            credit=credit,
            zone=zone,
            made=pd.Timestamp.now(zone),
            most_ranked=MOST_RANKED,
        )
    )


def on_wall_clock(frame: pd.DataFrame, timezone: str | None) -> pd.DataFrame:
    """The frame with its column `time` as the zone's clocks showed it."""
    resolve_zone(timezone)
    instants = pd.to_datetime(frame["time"], utc=True)
    return frame.assign(time=instants.dt.tz_convert(timezone or "UTC").dt.tz_localize(None))


def total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, Decimal(0))


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.reset_index().to_dict("records")


def latest(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return records(frame.tail(_LATEST_ROWS))[::-1]


def ranked(rows: Iterable[dict[str, Any]], by: str) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: -row[by])


def money(amount: Decimal) -> str:
    """To the cent, unless that would show something as nothing."""
    return f"{amount:f}" if 0 < amount < _CENT else f"{amount:,.2f}"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def moment(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%b %Y, %H:%M}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(loader=TEMPLATES, **TEMPLATE_OPTIONS)
    environment.filters |= FILTERS
    return environment


TEMPLATES = jinja2.PackageLoader(__package__)
TEMPLATE_OPTIONS: dict[str, Any] = {
    "autoescape": True,
    "undefined": jinja2.StrictUndefined,
    "trim_blocks": True,
    "lstrip_blocks": True,
}
FILTERS: dict[str, Any] = {
    "money": money,
    "number": number,
    "exact": "{:,.6f}".format,
    "whole": "{:,}".format,
    "percent": lambda fraction, places=1: f"{fraction:.{places}%}",
    "moment": moment,
    "counted": counted,
}
