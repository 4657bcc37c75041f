"""A stream's record: when each commit arrived, and the values that it replaced.

Together they give each value with the time at which it became known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats, Ints
from .timeline import DAY, usual_step

# A stream's usual delay is judged from so many of its latest commits.
_LATEST_COMMITS = 64
# A batch may hold values for this long, and still be on time. Longer ones are room for hindsight.
_LONGEST_BATCH = DAY


def _no_times() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Arrivals:
    """A stream's commits, oldest first. It has none if it was stored before they were kept.

    Attributes:
        versions: The stream's after each. 0 stands for all that an earlier release has dropped.
        times: When each arrived.
        backdated: How long before that its seller says it was issued.
        starts, ends: The stream's first and last times after each.
    """

    versions: Ints = field(default_factory=_no_times)
    times: Ints = field(default_factory=_no_times)
    backdated: Ints = field(default_factory=_no_times)
    starts: Ints = field(default_factory=_no_times)
    ends: Ints = field(default_factory=_no_times)

    @classmethod
    def of(cls, table: Ints) -> "Arrivals":
        """From a row for each commit."""
        return cls(*np.ascontiguousarray(table.T))

    @classmethod
    def on_time(cls, start: int, ends: Ints) -> "Arrivals":
        """Of a stream whose every commit arrived at the time of its last value."""
        count = len(ends)
        never = np.zeros(count, np.int64)
        return cls(np.arange(1, count + 1), ends, never, np.full(count, start), ends)

    def __len__(self) -> int:
        return len(self.versions)

    def first(self, count: int) -> "Arrivals":
        return Arrivals(*(column[:count] for column in self._columns))

    def followed_by(self, later: "Arrivals") -> "Arrivals":
        """`later` has the stream's first commit too, which differs if it has been withdrawn."""
        if not (len(self) and len(later) and self.versions[0] == later.versions[0]):
            return later
        pairs = zip(self._columns, later._columns, strict=True)
        return Arrivals(*(np.append(kept, new[1:]) for kept, new in pairs))

    def number_of(self, versions: Ints) -> Ints:
        """The position of the commit that made each of these versions."""
        return np.minimum(self.versions.searchsorted(versions), len(self) - 1)

    @cached_property
    def is_dated(self) -> Flags:
        """Whether a commit has a time on the values' own clock.

        One that replays times from before the market had the stream has none, unless it is
        backdated.
        """
        return (self.ends > self.times[:1]) | (self.backdated > 0)

    @cached_property
    def known_at(self) -> Ints:
        """When each commit became known. No commit was known before an earlier one.

        One without a date is placed by its end, as far ahead as the latest dated one reached.
        """
        dates = self.times - self.backdated
        ahead = (self.ends - dates)[self.is_dated][-1:].sum()
        replayed = np.minimum(self.ends - ahead, self.times)
        return np.maximum.accumulate(np.where(self.is_dated, dates, replayed))

    def are_live(self, times: Ints) -> Flags:
        """Whether these values came before their own times, or as the stream's latest."""
        is_live = np.zeros(len(times), np.bool_)
        if len(latest := self._latest_on_arrival):
            late = np.flatnonzero(times >= latest[0])
            is_live[late] = latest[latest.searchsorted(times[late], "right") - 1] == times[late]
        if self._has_run_ahead:
            is_live |= self.arrival_of(times) <= times
        return is_live

    def arrival_of(self, times: Ints) -> Ints:
        """Of the first commit after which the stream spanned each of these times."""
        later = self.ends.searchsorted(times)
        earlier = (-self.starts).searchsorted(-times)
        arrived: Ints = self.times[np.minimum(np.maximum(later, earlier), len(self) - 1)]
        return arrived

    def usual_delay(self, step: int, now: int) -> int:
        """How long after its own time a value may arrive, and still be on time.

        It is never much longer than the latest value has had to arrive by `now`, so a stream
        cannot send its past late and its present promptly.

        Args:
            step: From one of its values to the next.
        """
        extended = np.flatnonzero(np.diff(self.ends, prepend=self.ends[0] - 1))[-_LATEST_COMMITS:]
        times = self.times[extended]
        delay = min(int(np.median(times - self.ends[extended])), now - int(self.ends[-1]))
        batch = min(usual_step(times), _LONGEST_BATCH) if len(times) > 1 else 0
        return max(delay + max(batch, step) - 1, 0)

    @property
    def _columns(self) -> tuple[Ints, ...]:
        return self.versions, self.times, self.backdated, self.starts, self.ends

    @cached_property
    def _has_run_ahead(self) -> bool:
        return bool((self.ends > self.times).any())

    @cached_property
    def _latest_on_arrival(self) -> Ints:
        """Once a stream has caught up with the clock, what it replayed before is only history."""
        is_live = self.ends > self.times[:1]
        if not is_live.any():
            is_live = self.backdated == 0
        return self.ends[is_live]


@dataclass(frozen=True)
class Revisions:
    """Values that were replaced, by their times and then oldest first. NaN if a gap was filled.

    Attributes:
        values, exact: As in a listing: with the blur that each had, and without.
        versions: That of the stream once each was replaced.
        is_reissue: Whether a later issue of a forecast replaced it, and not a correction.
    """

    times: Ints = field(default_factory=_no_times)
    values: Floats = field(default_factory=lambda: np.empty(0))
    exact: Floats = field(default_factory=lambda: np.empty(0))
    versions: Ints = field(default_factory=_no_times)
    is_reissue: Flags = field(default_factory=lambda: np.empty(0, np.bool_))

    @classmethod
    def of(cls, commits: Sequence[tuple[int, bool, Series]]) -> "Revisions":
        """Unblurred, from each commit's version, kind and replaced values, oldest first."""
        if not commits:
            return NO_REVISIONS
        versions, kinds, parts = zip(*commits, strict=True)
        replaced = Series.joined(parts)
        sizes = [len(part) for part in parts]
        by_commit = np.repeat(versions, sizes), np.repeat(kinds, sizes)
        unsorted = cls(replaced.times, replaced.values, replaced.values, *by_commit)
        return unsorted.only(np.argsort(replaced.times, kind="stable"))

    def __len__(self) -> int:
        return len(self.times)

    def only(self, rows: slice | Flags | Ints) -> "Revisions":
        return Revisions(*(column[rows] for column in vars(self).values()))

    def between(self, first: int, last: int) -> "Revisions":
        if not len(self):
            return self
        times = self.times
        return self.only(slice(times.searchsorted(first), times.searchsorted(last, side="right")))

    def followed_by(self, later: "Revisions") -> "Revisions":
        if not len(later):
            return self
        return Revisions(*map(np.append, vars(self).values(), vars(later).values()))

    def earliest(self, among: Flags) -> "Revisions":
        """For each time, the first of those that are marked."""
        rows = np.flatnonzero(among)
        times = self.times[rows]
        return self.only(rows[np.diff(times, prepend=times[:1] - 1) > 0])


NO_ARRIVALS = Arrivals()
NO_REVISIONS = Revisions()
