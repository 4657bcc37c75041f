"""What a rhythm is, and how well one fits the labels.

A rhythm is an endless row of slots: the times at which a label is due. Rhythms are compared by
minimum description length: the bits that state the rhythm, plus those that list the labels'
departures from it. So a closed hour is believed only if it is cheaper to state once than to list
as a gap every day.

Times here are microseconds since 1970 on one clock, which is the wall clock or UTC.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..series import Times

HOUR = 3_600_000_000
DAY = 24 * HOUR

Counts = NDArray[np.int64]
Mask = NDArray[np.bool_]

# A stray is a label on no slot. Strays come in runs, such as one extra opening day, so most of the
# cost is in starting a run. Together these make a lone stray dearer than a lone gap.
_STRAY_RUN_BITS = 12
_STRAY_BITS = 4
# Enough that an exact calendar beats an even step that only comes close.
_JITTER_BITS = 3


@dataclass(frozen=True)
class Fit:
    """How labels depart from a rhythm.

    Attributes:
        is_stray: Whether each label is on no slot.
        skipped: How many slots are empty between each of the other labels and the next.
        jittered: How many labels are near their slot, but not exactly on it.
    """

    is_stray: Mask
    skipped: Counts
    jittered: int = 0

    @property
    def bits(self) -> float:
        gaps = self.skipped[self.skipped > 0]
        counts = np.array([len(gaps), len(self.skipped) - len(gaps)])
        counts = counts[counts > 0]
        where_gaps_are = (counts * np.log2(len(self.skipped) / counts)).sum()
        # Elias's gamma code, under which one long outage costs far less than many short gaps.
        how_long_gaps_are = (1 + 2 * np.log2(gaps)).sum()
        stray_runs = self.is_stray[0] + (self.is_stray[1:] & ~self.is_stray[:-1]).sum()
        strays = _STRAY_RUN_BITS * stray_runs + _STRAY_BITS * self.is_stray.sum()
        return float(where_gaps_are + how_long_gaps_are + strays + _JITTER_BITS * self.jittered)

    @property
    def unbroken(self) -> float:
        """The fraction of labels that are followed by one on the very next slot."""
        return float(np.count_nonzero(self.skipped == 0) / len(self.is_stray))


class Rhythm(Protocol):
    """A rule for when labels are due."""

    @property
    def bits(self) -> float:
        """The cost of stating the rule, beyond that of an even step."""

    def fit(self, times: Times) -> Fit: ...

    def after(self, time: int, count: int) -> Times:
        """The next `count` slots after a label at `time`."""


def commonest(values: Counts) -> int:
    """The mode, or the least of several."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
