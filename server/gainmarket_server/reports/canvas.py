"""Lines, bands and bars, which matplotlib draws on a square that the page stretches to any width.

The figure holds no text, which would shrink with a phone's screen. The page adds the labels, and
colours the paths to suit a light or a dark theme.
"""

import io
import re
import threading
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from numpy.typing import NDArray

# The square's side in points, which is also the viewBox in templates/parts.html.
_SIDE = 1000
_POINTS_AN_INCH = 72
# A bar's part of its period. The rest keeps neighbouring bars apart.
_BAR_WIDTH = 0.76
# Of the width. It keeps a dot from having no length, which some browsers do not draw.
_LEAN = 2e-4
_SVG = "{http://www.w3.org/2000/svg}"

DRAWING = threading.Lock()
"""To be held while a canvas is in use, since matplotlib is not safe in threads."""


@dataclass(frozen=True)
class Shape:
    """One SVG path, with its CSS classes in `style`. One with a label is in the legend."""

    style: str
    path: str
    label: str = ""


class Canvas:
    """Each method takes values on an index of times. NaN leaves a gap."""

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, low: float, high: float) -> None:
        self._first = first
        self._last = last
        self._figure = Figure((_SIDE / _POINTS_AN_INCH,) * 2, frameon=False)
        self._axes = self._figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(low, high))
        self._axes.set_axis_off()
        self._layers: list[tuple[str, str]] = []

    def across(self, times: Any) -> NDArray[np.float64]:
        """How far from the left each time is, from 0 to 1."""
        return np.asarray((pd.DatetimeIndex(times) - self._first) / (self._last - self._first))

    def line(self, style: str, label: str, values: "pd.Series[Any]") -> None:
        self._add(style, label, *self._axes.plot(self.across(values.index), values.to_numpy()))

    def strokes(
        self, style: str, label: str, low: "pd.Series[Any]", high: "pd.Series[Any]"
    ) -> None:
        """Upright strokes. A tiny one is a dot that stays round when the square is stretched."""
        across = self.across(low.index)
        gaps = np.full(len(low), np.nan)
        x = np.column_stack([across, across + _LEAN, gaps]).ravel()
        y = np.column_stack([low, high, gaps]).ravel()
        self._add(style, label, *self._axes.plot(x, y))

    def band(self, label: str, low: "pd.Series[Any]", high: "pd.Series[Any]") -> None:
        times = self.across(low.index)
        # A lone polygon would be written as a definition, to be placed by an offset.
        outlines = self._axes.fill_between(times, low.to_numpy(), high.to_numpy(), visible=False)
        corners = [path.vertices.T for path in outlines.get_paths()]  # type: ignore[union-attr]
        self._add("band", label, *(self._axes.fill(x, y)[0] for x, y in corners))

    def bars(self, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, heights: Any) -> None:
        left = self.across(starts)
        right = self.across(ends)
        bars = self._axes.bar((left + right) / 2, heights, _BAR_WIDTH * (right - left))
        self._add("bars", "", *bars)

    def shapes(self) -> list[Shape]:
        """What has been drawn, from the back to the front."""
        svg = io.BytesIO()
        self._figure.savefig(svg, format="svg")
        paths = [""] * len(self._layers)
        for group in ElementTree.fromstring(svg.getvalue()).iter(f"{_SVG}g"):
            if (name := group.get("id", "")).isdigit():
                paths[int(name)] += "".join(path.get("d", "") for path in group.iter(f"{_SVG}path"))
        return [
            Shape(style, _shortened(path), label)
            for (style, label), path in zip(self._layers, paths, strict=True)
            if path
        ]

    def _add(self, style: str, label: str, *artists: Artist) -> None:
        for artist in artists:
            artist.set_gid(str(len(self._layers)))
        self._layers.append((style, label))


def _shortened(path: str) -> str:
    """To a tenth of a point, which is finer than any screen shows it."""
    return re.sub(r"\s*([A-Za-z])\s*", r"\1", re.sub(r"(\.\d)\d+", r"\1", path)).strip()
