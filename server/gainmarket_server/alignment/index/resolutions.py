"""The grids on which the index compares series. They are the same for every stream and order."""

from dataclasses import dataclass

import numpy as np

from ...forecasting.arrays import Ints
from ..timeline import DAY, HOUR, WEEK, usual_step

_SECOND = 1_000_000
_MINUTE = 60 * _SECOND
_MEAN_MONTH = 2_629_746 * _SECOND
# How many of its latest slots a summary keeps. Each costs an upload the blur of one value.
_FINE_SLOTS = 16_384
_COARSE_SLOTS = 65_536
# February, and a day on which the clocks go forward, are this much of a slot.
_NEARLY = 0.9


@dataclass(frozen=True)
class Resolution:
    """Time cut into slots of one length, in microseconds.

    Attributes:
        seasons: The slots in each season that a series may have, longest first.
        day: The slots in a day, if a series' variance may depend on the time of day. Otherwise 1.
    """

    length: int
    seasons: tuple[int, ...] = ()
    day: int = 1

    @property
    def kept(self) -> int:
        return _FINE_SLOTS if self.length < HOUR else _COARSE_SLOTS

    def slots(self, times: Ints) -> Ints:
        slots: Ints = -((self._offset - times) // self.length)
        return slots

    def slot(self, time: int) -> int:
        return int(self.slots(np.array([time]))[0])

    def ends(self, slots: Ints) -> Ints:
        """The last time in each slot."""
        return slots * self.length + self._offset

    def start(self, slot: int) -> int:
        return (slot - 1) * self.length + self._offset + 1

    @property
    def _offset(self) -> int:
        """Slots end where values seldom fall, so that jitter and summer time move few across."""
        return WEEK if self.length == _MEAN_MONTH else min(self.length, DAY) // 16


def _within_day(length: int) -> Resolution:
    return Resolution(length, (WEEK // length, DAY // length), DAY // length)


# The finest have no seasons: an update would have to read back too many values.
RESOLUTIONS = (
    Resolution(_SECOND // 100),
    Resolution(_SECOND // 10),
    Resolution(_SECOND),
    Resolution(10 * _SECOND),
    Resolution(_MINUTE),
    Resolution(5 * _MINUTE, (DAY // (5 * _MINUTE),)),
    _within_day(15 * _MINUTE),
    _within_day(30 * _MINUTE),
    _within_day(HOUR),
    _within_day(6 * HOUR),
    Resolution(DAY, (7,)),
    Resolution(WEEK),
    Resolution(_MEAN_MONTH, (12,)),
)


def suiting(times: Ints) -> range:
    """The numbers of the resolutions at which a series with these times fills its slots."""
    if len(times) < 2:
        return range(0)
    step = usual_step(times)
    too_fine = sum(each.length < _NEARLY * step for each in RESOLUTIONS[:-1])
    return range(too_fine, len(RESOLUTIONS))
