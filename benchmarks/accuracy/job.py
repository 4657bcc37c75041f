"""What is forecast, from which moments, and what is known at each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import holidays
import numpy as np
import pandas as pd

# The prefix of a column whose values are known before their time, such as a timetable.
AHEAD = "ahead_"

# More origins make the errors steadier, and each costs an order and a statsforecast fit.
MAX_ORIGINS = 60

# A table with fewer rows is scored on its last third, since a fifth would give too few origins.
SHORT_TABLE = 1000


@dataclass(frozen=True)
class Job:
    """One buyer's repeated forecast. An origin is the row that the sellers have reached.

    Attributes:
        load: Gives a table with evenly spaced times. Every column but the buyer's is on sale.
        horizon: How many rows after the origin are wanted.
        age: How many rows before the origin the buyer's labels end.
        seasons: The lengths of the labels' cycles, in rows, shortest first. Told to peers only.
        trending: Whether the labels wander with no fixed level. Told to peers only.
        holidays: A country or region code, such as "NZ-AUK".
    """

    name: str
    load: Callable[[], pd.DataFrame]
    buyer: str
    horizon: int
    age: int = 0
    seasons: tuple[int, ...] = ()
    trending: bool = False
    holidays: str | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.load().astype(float)

    @property
    def labels(self) -> pd.Series:
        return self.table[self.buyer]

    @property
    def ahead(self) -> pd.DataFrame:
        """The streams that are known up to the end of the horizon."""
        return self.table.loc[:, self.table.columns.str.startswith(AHEAD)]

    @property
    def observed(self) -> pd.DataFrame:
        """The streams that are known up to the origin."""
        return self.table.drop(columns=[self.buyer, *self.ahead.columns])

    @cached_property
    def is_holiday(self) -> np.ndarray:
        times = self.table.index
        if self.holidays is None:
            return np.zeros(len(times), dtype=bool)
        country, _, region = self.holidays.partition("-")
        calendar = holidays.country_holidays(country, subdiv=region or None)
        return np.array([day in calendar for day in times.date])

    @cached_property
    def origins(self) -> np.ndarray:
        rows = len(self.table)
        first = rows - rows // (3 if rows < SHORT_TABLE else 5)
        end = rows - self.horizon
        stride = math.ceil((end - first) / MAX_ORIGINS)
        # A stride that shared a factor with a season would never meet some hours or weekdays.
        while math.gcd(stride, math.prod(self.seasons)) > 1:
            stride += 1
        return np.arange(first, end, stride)

    def known_labels(self, origin: int) -> pd.Series:
        return self.labels.iloc[: origin - self.age + 1]

    def wanted_rows(self, origin: int) -> slice:
        return slice(origin + 1, origin + 1 + self.horizon)

    def outcomes(self) -> np.ndarray:
        """What happened: a row for each origin and a column for each step. NaN is a gap."""
        return np.array([self.labels.iloc[self.wanted_rows(origin)] for origin in self.origins])

    def rmse_by_step(self, forecasts: np.ndarray) -> np.ndarray:
        """The errors of forecasts that are laid out as `outcomes` is."""
        if not np.isfinite(forecasts).all():
            raise ValueError(f"A forecast for {self.name} is missing, so it cannot be scored.")
        return np.sqrt(np.nanmean((forecasts - self.outcomes()) ** 2, axis=0))
