"""Charts over time, as SVG paths on a square that the page stretches to any width.

Labels are placed by percentage in HTML, so they keep their size on a phone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .axes import grouping_for, time_ticks, value_ticks

_SIDE = 1000
_MOST_DOTS = 60
_BAR_WIDTH = 0.76
_FEWEST_PERIODS = 7

Colour = Literal["main", "muted", "ink"]


@dataclass(frozen=True)
class Line:
    label: str
    colour: Colour
    values: "pd.Series[Any]"


@dataclass(frozen=True)
class Band:
    label: str
    low: "pd.Series[Any]"
    high: "pd.Series[Any]"


@dataclass(frozen=True)
class Shape:
    """`style` holds its CSS classes. A shape with a label is in the legend."""

    style: str
    path: str
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """Ticks are a percentage from the left or the top, and a label."""

    caption: str
    shapes: list[Shape]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


class _Canvas:
    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, ticks: dict[float, str]) -> None:
        self._first, self._last, self._ticks = first, last, ticks

    def x(self, time: Any) -> float:
        return round(float(_SIDE * ((time - self._first) / (self._last - self._first))), 1)

    def y(self, value: float) -> float:
        low, high = min(self._ticks), max(self._ticks)
        return round(_SIDE * (high - value) / (high - low), 1)

    def points(self, values: "pd.Series[Any]") -> list[str]:
        return [f"{self.x(time)} {self.y(value)}" for time, value in values.dropna().items()]

    def chart(self, caption: str, shapes: list[Shape]) -> Chart:
        times = time_ticks(self._first, self._last)
        return Chart(
            caption,
            shapes,
            [(round(100 * self.x(time) / _SIDE, 2), label) for time, label in times.items()],
            [(round(100 * self.y(v) / _SIDE, 2), label) for v, label in self._ticks.items()],
        )


def line_chart(
    caption: str,
    lines: Sequence[Line],
    band: Band | None = None,
    *,
    as_percent: bool = False,
    span: tuple[pd.Timestamp, pd.Timestamp] | None = None,
    include: Sequence[float] = (),
) -> Chart:
    """`include` has values that the axis must reach, such as 0."""
    drawn = pd.concat([*(line.values for line in lines), *((band.low, band.high) if band else ())])
    reach = [*drawn.dropna(), *include]
    first, last = span or _padded(drawn.index.min(), drawn.index.max())
    canvas = _Canvas(first, last, value_ticks(min(reach), max(reach), as_percent=as_percent))
    shapes = []
    if band and (outline := _outline(band, canvas)):
        shapes.append(Shape("band", outline, band.label))
    for line in lines:
        if points := canvas.points(line.values):
            shapes.append(Shape(f"line {line.colour}", f"M{'L'.join(points)}", line.label))
        if 0 < len(points) <= _MOST_DOTS:
            shapes.append(Shape(f"dots {line.colour}", "".join(f"M{p}h.01" for p in points)))
    return canvas.chart(caption, shapes)


def sums_chart(subject: str, orders: pd.DataFrame, column: str) -> Chart | None:
    """A bar for each period. `orders` has a column `time`."""
    if orders.empty:
        return None
    name, edges, groups = _by_period(orders, column)
    sums = groups.sum()
    canvas = _Canvas(edges[0], edges[-1], value_ticks(0, sums.max()))
    bars = []
    for number, amount in sums.items():
        left, right = canvas.x(edges[number]), canvas.x(edges[number + 1])
        gap = (right - left) * (1 - _BAR_WIDTH) / 2
        bars.append(f"M{left + gap:.1f} {_SIDE}V{canvas.y(amount)}H{right - gap:.1f}V{_SIDE}Z")
    return canvas.chart(f"{subject} by {name}", [Shape("bars", "".join(bars))])


def spread_chart(
    subject: str, orders: pd.DataFrame, column: str, *, as_percent: bool = False
) -> Chart | None:
    """Each period's median, within its lowest and highest. `orders` has a column `time`."""
    if orders.empty:
        return None
    name, edges, groups = _by_period(orders, column)
    spread = groups.agg(["min", "median", "max"])
    spread.index = (edges[:-1] + (edges[1:] - edges[:-1]) / 2)[spread.index]
    varies = (spread["min"] < spread["max"]).any()
    return line_chart(
        f"{subject} by {name}",
        [Line("Median" if varies else "", "main", spread["median"])],
        Band("Lowest to highest", spread["min"], spread["max"]) if varies else None,
        as_percent=as_percent,
        span=(edges[0], edges[-1]),
        include=[0],
    )


def _by_period(orders: pd.DataFrame, column: str) -> tuple[str, pd.DatetimeIndex, Any]:
    """The period's name, the bounds of the periods, and the values grouped by period number."""
    first, last = orders["time"].min(), orders["time"].max()
    period = grouping_for(first, last)
    # Empty periods in front keep a new account's only bar from filling the chart.
    while len(edges := period.edges(first, last)) <= _FEWEST_PERIODS:
        first = edges[0] - pd.Timedelta(seconds=1)
    numbers = np.searchsorted(edges.to_numpy(), orders["time"].to_numpy(), side="right") - 1
    return period.name, edges, orders[column].astype(float).groupby(numbers)


def _outline(band: Band, canvas: _Canvas) -> str:
    """One closed shape for each run of times that has a band."""
    ends = pd.DataFrame({"low": band.low.to_numpy(), "high": band.high.to_numpy()}, band.low.index)
    runs = (run for _, run in ends.groupby(ends["low"].isna().cumsum().to_numpy()))
    corners = (canvas.points(run["low"]) + canvas.points(run["high"])[::-1] for run in runs)
    return "".join(f"M{'L'.join(points)}Z" for points in corners if points)


def _padded(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
    margin = (last - first) / 50 if last > first else pd.Timedelta(hours=1)
    return first - margin, last + margin
