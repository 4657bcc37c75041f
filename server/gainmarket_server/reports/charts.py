"""Charts over time, as SVG paths on a square that the page stretches to any width.

matplotlib chooses the ticks, but does not draw: its SVG has one size, so its text would shrink
with a phone's screen. Here the labels are HTML, placed by percentage, and keep their size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from .periods import Periods
from .ticks import time_ticks, value_ticks

# The square's side, which is also the viewBox in templates/parts.html.
_SIDE = 1000
# On a line of more points than this, dots would run together.
_MOST_DOTS = 60
# A bar's part of its period. The rest keeps neighbouring bars apart.
_BAR_WIDTH = 0.76
# The part of a line's span left empty at each end, so that its end dots clear the labels.
_MARGIN = 0.02

Colour = Literal["main", "muted", "ink"]


@dataclass(frozen=True)
class Line:
    """Values over time. One with no label is left out of the legend."""

    label: str
    colour: Colour
    values: "pd.Series[Any]"


@dataclass(frozen=True)
class Band:
    """A shaded range over time, such as a prediction interval."""

    label: str
    low: "pd.Series[Any]"
    high: "pd.Series[Any]"


@dataclass(frozen=True)
class Shape:
    """One SVG path, with its CSS classes in `style`. One with a label is in the legend."""

    style: str
    path: str
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """What a template draws. Each tick is a percentage from the left or top, and a label."""

    caption: str
    shapes: list[Shape]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


class _Canvas:
    """Places times and values on the square."""

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, ticks: dict[float, str]) -> None:
        self._first = first
        self._last = last
        self._ticks = ticks

    def x(self, time: Any) -> float:
        return round(float(_SIDE * ((time - self._first) / (self._last - self._first))), 1)

    def y(self, value: float) -> float:
        low = min(self._ticks)
        high = max(self._ticks)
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
    """Lines over an optional band. `include` has values that the axis must reach, such as 0."""
    series = [line.values for line in lines]
    if band:
        series += [band.low, band.high]
    drawn = pd.concat(series)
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
            # A stroke of almost no length stays round when the square is stretched. A circle won't.
            shapes.append(Shape(f"dots {line.colour}", "".join(f"M{p}h.01" for p in points)))
    return canvas.chart(caption, shapes)


def sums_chart(subject: str, orders: pd.DataFrame, column: str) -> Chart | None:
    """A bar for each period. `orders` has a column `time`."""
    if orders.empty:
        return None
    periods = Periods.covering(orders["time"])
    edges = periods.edges
    sums = orders[column].astype(float).groupby(periods.numbers_of(orders["time"])).sum()
    canvas = _Canvas(edges[0], edges[-1], value_ticks(0, sums.max()))
    bars = []
    for number, amount in zip(sums.index, sums, strict=True):
        left = canvas.x(edges[number])
        right = canvas.x(edges[number + 1])
        gap = (right - left) * (1 - _BAR_WIDTH) / 2
        bars.append(f"M{left + gap:.1f} {_SIDE}V{canvas.y(amount)}H{right - gap:.1f}V{_SIDE}Z")
    return canvas.chart(f"{subject} by {periods.name}", [Shape("bars", "".join(bars))])


def spread_chart(
    subject: str, orders: pd.DataFrame, column: str, *, as_percent: bool = False
) -> Chart | None:
    """Each period's median, within its lowest and highest. `orders` has a column `time`."""
    if orders.empty:
        return None
    periods = Periods.covering(orders["time"])
    groups = orders[column].astype(float).groupby(periods.numbers_of(orders["time"]))
    spread = groups.agg(["min", "median", "max"])
    spread.index = periods.middles[spread.index]
    varies = (spread["min"] < spread["max"]).any()
    return line_chart(
        f"{subject} by {periods.name}",
        [Line("Median" if varies else "", "main", spread["median"])],
        Band("Lowest to highest", spread["min"], spread["max"]) if varies else None,
        as_percent=as_percent,
        span=(periods.edges[0], periods.edges[-1]),
        include=[0],
    )


def _outline(band: Band, canvas: _Canvas) -> str:
    """One closed shape for each run of times that has a band."""
    ends = pd.DataFrame({"low": band.low.to_numpy(), "high": band.high.to_numpy()}, band.low.index)
    gaps_so_far = ends["low"].isna().cumsum().to_numpy()
    outline = ""
    for _, run in ends.groupby(gaps_so_far):
        if corners := canvas.points(run["low"]) + canvas.points(run["high"])[::-1]:
            outline += f"M{'L'.join(corners)}Z"
    return outline


def _padded(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
    margin = (last - first) * _MARGIN if last > first else pd.Timedelta(hours=1)
    return first - margin, last + margin
