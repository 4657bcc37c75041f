"""The kinds of chart over time, each as the shapes and labels that a template lays out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .canvas import DRAWING, Canvas, Shape
from .periods import Periods
from .ticks import dates_covered, time_ticks, value_ticks

# On a line of more points than this, dots would run together.
_MOST_DOTS = 60
# The part of a line's span left empty at each end, so that its end dots clear the labels.
_MARGIN = 0.02

Colour = Literal["main", "muted", "ink"]
_Span = tuple[pd.Timestamp, pd.Timestamp]


@dataclass(frozen=True)
class Line:
    """Values over time, with a gap at each NaN. One with no label is left out of the legend."""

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
class Chart:
    """What a template draws. Each tick is a percentage from the left or top, and a label."""

    caption: str
    dates: str
    shapes: list[Shape]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def line_chart(
    caption: str,
    lines: Sequence[Line],
    band: Band | None = None,
    *,
    as_percent: bool = False,
    span: _Span | None = None,
    include: Sequence[float] = (),
) -> Chart:
    """Lines over an optional band. `include` has values that the axis must reach, such as 0."""
    series = [line.values for line in lines]
    if band:
        series += [band.low, band.high]
    drawn = pd.concat(series).dropna()
    reach = [drawn.min(), drawn.max(), *include]
    covered = (drawn.index.min(), drawn.index.max())
    span = span or _padded(*covered)
    ticks = value_ticks(min(reach), max(reach), as_percent=as_percent)
    with DRAWING:
        canvas = Canvas(*span, min(ticks), max(ticks))
        if band:
            _draw_band(canvas, band)
        for line in lines:
            _draw_line(canvas, line)
        return _chart(caption, canvas, span, covered, ticks)


def sums_chart(subject: str, orders: pd.DataFrame, column: str) -> Chart | None:
    """A bar for each period. `orders` has a column `time`."""
    if orders.empty:
        return None
    times = orders["time"]
    periods = Periods.covering(times)
    edges = periods.edges
    sums = orders[column].astype(float).groupby(periods.numbers_of(times)).sum()
    span = (edges[0], edges[-1])
    ticks = value_ticks(0, sums.max())
    with DRAWING:
        canvas = Canvas(*span, min(ticks), max(ticks))
        canvas.bars(edges[sums.index], edges[sums.index + 1], sums.to_numpy())
        caption = f"{subject} by {periods.name}"
        return _chart(caption, canvas, span, (times.min(), times.max()), ticks)


def spread_chart(
    subject: str, orders: pd.DataFrame, column: str, *, as_percent: bool = False
) -> Chart | None:
    """Each period's median, within its lowest and highest. `orders` has a column `time`."""
    if orders.empty:
        return None
    times = orders["time"]
    periods = Periods.covering(times)
    groups = orders[column].astype(float).groupby(periods.numbers_of(times))
    spread = groups.agg(["min", "median", "max"])
    spread.index = periods.middles[spread.index]
    varies = (spread["min"] < spread["max"]).any()
    chart = line_chart(
        f"{subject} by {periods.name}",
        [Line("Median" if varies else "", "main", spread["median"])],
        Band("Lowest to highest", spread["min"], spread["max"]) if varies else None,
        as_percent=as_percent,
        span=(periods.edges[0], periods.edges[-1]),
        include=[0],
    )
    # The middle of a week or a month may be a day that had no order.
    return replace(chart, dates=dates_covered(times.min(), times.max()))


def _draw_line(canvas: Canvas, line: Line) -> None:
    values = line.values.astype(float)
    if not values.count():
        return
    canvas.line(f"line {line.colour}", line.label, values)
    dotted = values.notna() if values.count() <= _MOST_DOTS else _stands_alone(values)
    canvas.strokes(f"dots {line.colour}", "", values[dotted], values[dotted])


def _draw_band(canvas: Canvas, band: Band) -> None:
    canvas.band(band.label, band.low, band.high)
    # A band at one time has no width.
    alone = _stands_alone(band.low)
    canvas.strokes("whiskers", "", band.low[alone], band.high[alone])


def _stands_alone(values: "pd.Series[Any]") -> Any:
    known = np.pad(values.notna().to_numpy(), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _chart(
    caption: str, canvas: Canvas, span: _Span, covered: _Span, ticks: dict[float, str]
) -> Chart:
    times = time_ticks(*span)
    # pandas 2 would choose nanoseconds, which reach only from 1677 to 2262.
    lefts = (100 * canvas.across(pd.DatetimeIndex(list(times), dtype="datetime64[us]"))).round(2)
    tops = np.interp(list(ticks), [min(ticks), max(ticks)], [100, 0]).round(2)
    return Chart(
        caption,
        dates_covered(*covered),
        canvas.shapes(),
        list(zip(lefts, times.values(), strict=True)),
        list(zip(tops, ticks.values(), strict=True)),
    )


def _padded(first: pd.Timestamp, last: pd.Timestamp) -> _Span:
    margin = (last - first) * _MARGIN if last > first else pd.Timedelta(hours=1)
    return first - margin, last + margin
