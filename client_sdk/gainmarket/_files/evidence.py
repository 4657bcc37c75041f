"""What a table's times show of how its rows fall into series."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .table import Column

Codes = NDArray[np.intp]

# Steps count as equal within this fraction, which allows for months and for a logger's jitter.
_STEP_TOLERANCE = 0.2
# One series takes its usual step at least this often, whatever its gaps and weekends.
_STEADY = 0.6
# Each of several series that take turns must be this steady, for that alone to show them.
_VERY_STEADY = 0.8
_SUNDAY = 6


def combine(*parts: Codes) -> Codes:
    """One number for each distinct combination."""
    codes = parts[0]
    for part in parts[1:]:
        codes = pd.factorize(codes * (part.max() + 1) + part)[0]
    return codes


def group_codes(columns: list[Column], rows: int) -> Codes:
    return combine(np.zeros(rows, dtype=np.intp), *(column.factorized[0] for column in columns))


def may_be_doubled(times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Which local times lie early on a Sunday, when clocks go back nearly everywhere."""
    is_night = (times.day_of_week == _SUNDAY) & (times.hour >= 1) & (times.hour <= 3)
    return np.asarray(is_night & (times.tz is None))


class Rows:
    """The evidence that a table's times give of how its rows fall into series."""

    def __init__(self, times: pd.DatetimeIndex, time_names: list[str]) -> None:
        self.time_names = time_names
        self._instants = times.to_numpy(dtype="M8[us]").astype(np.int64)
        self._codes = pd.factorize(self._instants)[0]
        self._times = times
        self.count = len(times)

    @cached_property
    def _is_telling(self) -> NDArray[np.bool_]:
        """Leaves out the rows that a clock change may have repeated, in any series."""
        is_night = may_be_doubled(self._times)
        return np.full(self.count, True) if is_night.all() else ~is_night

    @cached_property
    def are_dates(self) -> bool:
        return bool((self._times == self._times.normalize()).all())

    @cached_property
    def most_at_once(self) -> int:
        return int(np.bincount(self._codes).max())

    def repeats(self, keys: list[Column], *, all_rows: bool = False) -> int:
        """How many rows have the time and the keys of an earlier one."""
        if self.most_at_once == 1:
            return 0
        codes = combine(self._codes, group_codes(keys, self.count))
        codes = codes if all_rows else codes[self._is_telling]
        return len(codes) - len(pd.unique(codes))

    def _steadiness(self, keys: list[Column]) -> float:
        """The share of steps from one time to the next that are of their series' usual length."""
        groups = group_codes(keys, self.count)
        order = np.lexsort((self._instants, groups))
        steps = np.diff(self._instants[order])
        is_step = (np.diff(groups[order]) == 0) & (steps > 0)
        if not is_step.any():
            return 1.0
        lengths = pd.Series(steps[is_step])
        usual = lengths.groupby(groups[order][1:][is_step]).transform("quantile", 0.5, "lower")
        return float(((lengths - usual).abs() <= _STEP_TOLERANCE * usual).mean())

    @cached_property
    def is_steady(self) -> bool:
        return self.are_steady([])

    def are_steady(self, keys: list[Column]) -> bool:
        return self._steadiness(keys) >= _STEADY

    def take_turns(self, column: Column) -> bool:
        """Whether the column's values alternate, and each comes at a steady step of its own."""
        codes = column.factorized[0][np.argsort(self._instants, kind="stable")]
        alternate = 2 * np.count_nonzero(np.diff(codes)) >= self.count
        has_steps = 3 * len(column.distinct) <= self.count
        return bool(alternate) and has_steps and self._steadiness([column]) >= _VERY_STEADY
