"""Groups orders into calendar periods, from minutes to years."""

from dataclasses import dataclass

import pandas as pd

# Each period's name and pandas frequency, shortest first. Weeks begin on Monday.
_FREQUENCIES = {"minute": "min", "hour": "h", "day": "D", "week": "W", "month": "M", "year": "Y"}
# More bars than this are too thin to see on a phone.
_MOST_PERIODS = 70
# Empty periods in front keep a new account's only bar from filling the chart.
_FEWEST_PERIODS = 7


@dataclass(frozen=True)
class Periods:
    """Consecutive periods of one kind. Period n runs from `edges[n]` to `edges[n + 1]`."""

    name: str
    edges: pd.DatetimeIndex

    @classmethod
    def covering(cls, times: "pd.Series[pd.Timestamp]") -> "Periods":
        """The shortest periods of which few enough cover all the times."""
        for name in _FREQUENCIES:
            first = pd.Period(times.min(), _FREQUENCIES[name])
            last = pd.Period(times.max(), _FREQUENCIES[name])
            count = last.ordinal - first.ordinal + 1
            if count <= _MOST_PERIODS:
                break
        starts = pd.period_range(end=last + 1, periods=max(count, _FEWEST_PERIODS) + 1)
        return cls(name, starts.to_timestamp())

    @property
    def middles(self) -> pd.DatetimeIndex:
        return self.edges[:-1] + (self.edges[1:] - self.edges[:-1]) / 2

    def numbers_of(self, times: "pd.Series[pd.Timestamp]") -> "pd.Series[int]":
        """The number of the period that holds each time."""
        return pd.Series(self.edges.searchsorted(times, side="right") - 1, times.index)
