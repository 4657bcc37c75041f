"""Round steps of time and of value, for grouping orders and for labelling axes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

_MOST_PERIODS = 70
_MOST_TIME_TICKS = 7
_VALUE_STEPS = 4
_SUFFIXES = {1e9: "bn", 1e6: "M", 1e3: "k"}


@dataclass(frozen=True)
class Period:
    """`count` of a NumPy unit of time. `pattern` labels its start."""

    name: str
    count: int
    unit: str
    pattern: str

    def edges(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """The bounds of the periods that cover both times."""
        start, stop = self._number(first), self._number(last) + 1
        units = np.arange(start, stop + 1) * self.count + self._shift
        return pd.DatetimeIndex(units.astype(f"datetime64[{self.unit}]").astype("datetime64[us]"))

    def spanned(self, first: pd.Timestamp, last: pd.Timestamp) -> int:
        return self._number(last) - self._number(first) + 1

    def label(self, time: pd.Timestamp) -> str:
        pattern = "%d %b" if self.unit == "h" and time.hour == 0 else self.pattern
        return time.strftime(pattern.replace("%d", str(time.day)))

    @property
    def _shift(self) -> int:
        # Weeks start on Monday, and 1970 began four days before one.
        return 4 if self.unit == "D" and self.count % 7 == 0 else 0

    def _number(self, time: pd.Timestamp) -> int:
        units = time.to_datetime64().astype(f"datetime64[{self.unit}]").astype(np.int64)
        return (int(units) - self._shift) // self.count


_SECOND, _MINUTE = Period("second", 1, "s", "%H:%M:%S"), Period("minute", 1, "m", "%H:%M")
_HOUR, _DAY = Period("hour", 1, "h", "%H:%M"), Period("day", 1, "D", "%d %b")
_MONTH, _YEAR = Period("month", 1, "M", "%b ’%y"), Period("year", 1, "Y", "%Y")


def _multiples(period: Period, *counts: int) -> list[Period]:
    return [
        period,
        *(Period(f"{n} {period.name}s", n, period.unit, period.pattern) for n in counts),
    ]


_PERIODS = [
    *_multiples(_SECOND, 5, 15),
    *_multiples(_MINUTE, 5, 15),
    *_multiples(_HOUR, 3, 6, 12),
    *_multiples(_DAY, 2, 4, 7, 14),
    *_multiples(_MONTH, 3, 6),
    *_multiples(_YEAR, 2, 5, 10, 25, 100, 1000),
]
_GROUPINGS = [_MINUTE, _HOUR, _DAY, Period("week", 7, "D", "%d %b"), _MONTH, _YEAR]


def grouping_for(first: pd.Timestamp, last: pd.Timestamp) -> Period:
    """The shortest period that gives few enough bars for a phone."""
    return next((p for p in _GROUPINGS if p.spanned(first, last) <= _MOST_PERIODS), _YEAR)


def time_ticks(first: pd.Timestamp, last: pd.Timestamp) -> dict[pd.Timestamp, str]:
    fitting = (p for p in _PERIODS if p.spanned(first, last) <= _MOST_TIME_TICKS + 1)
    period = next(fitting, _PERIODS[-1])
    return {time: period.label(time) for time in period.edges(first, last) if first <= time <= last}


def value_ticks(low: float, high: float, *, as_percent: bool = False) -> dict[float, str]:
    """Round values, of which the first and last enclose the range."""
    if high - low <= 1e-9 * abs(high):
        margin = abs(high) / 10
        low, high = low - margin, high + (margin or 1)
    rough = (high - low) / _VALUE_STEPS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough * 0.8)
    values = [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
    if as_percent:
        return {value: f"{100 * value:.6g}%" for value in values}
    size, suffix = next(((s, x) for s, x in _SUFFIXES.items() if step >= s), (1, ""))
    return {value: f"{value / size:,.10g}{suffix if value else ''}" for value in values}
