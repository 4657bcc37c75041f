"""A varied list from more matches than there is room for, so that no flood can fill it.

Forward selection comes first: each pick is the stream that tells most beyond those before it, which
a copy does not, however noisy or late it is. Accounts with few matches then take turns at the room
that is left. The matches of an account with many get in only as picks, or as reserves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...forecasting.arrays import Floats, Ints
from .bits import Words
from .kernels import correlations
from .resolutions import RESOLUTIONS
from .scan import Matches, Probe

# Two listings of a stream, each with the default blur, have bits that correlate by about 0.6.
_NEAR_COPY = 0.5
# Each pick costs a pass over the matches.
_MOST_PICKS = 64
# In standard errors: what a pick must add, beyond the best that so many matches give by chance.
_MARGIN = 1
# Bits run out of evidence before exact values do, so each pick earns so many streams a closer look.
_RESERVES_A_PICK = 4
# Keeps a near copy from seeming to add much, through the little by which it differs.
_RIDGE = 0.05


@dataclass(frozen=True)
class Candidates:
    """Matches, the best first, with each one's account and the time of its last value."""

    matches: Matches
    accounts: Ints
    last_times: Ints


class Choice(NamedTuple):
    """Keys: of the streams that are taken on trust, and of those that must show that they add."""

    sure: list[int]
    reserves: list[int]


def choose(candidates: Candidates, probe: Probe, trusted: int, room: int) -> Choice:
    """At most `room` streams. Beyond the picks, the sure ones stop at `trusted`."""
    groups = _Groups(candidates.matches)
    lister = _Lister(candidates, groups)
    picks = groups.forward_selection(probe)
    for place in picks:
        lister.add(place)
    by_turns = _by_turns(candidates.accounts)
    _, of_match, counts = np.unique(candidates.accounts, return_inverse=True, return_counts=True)
    lister.fill(by_turns[counts[of_match[by_turns]] <= trusted // 2], trusted)
    sure = len(lister.keys)
    lister.fill(by_turns, min(room, sure + _RESERVES_A_PICK * len(picks)))
    keys = list(lister.keys)[:room]
    return Choice(keys[:sure], keys[sure:])


class _Lister:
    """Lists each match with the oldest of its near copies, which may be the original, and the one
    that reaches furthest ahead. Its other copies then stay out.
    """

    def __init__(self, candidates: Candidates, groups: "_Groups") -> None:
        matches = candidates.matches
        lengths = np.array([each.length for each in RESOLUTIONS])[matches.resolutions]
        self._keys = matches.keys
        self._groups = groups
        self._reaches = candidates.last_times + matches.lags * lengths
        self._is_covered = np.zeros(len(matches), np.bool_)
        self.keys: dict[int, None] = {}

    def add(self, place: int) -> None:
        copies = self._groups.near_copies(place)
        self._is_covered[copies] = True
        oldest = copies[self._keys[copies].argmin()]
        freshest = copies[self._reaches[copies].argmax()]
        self.keys |= dict.fromkeys(self._keys[[oldest, place, freshest]].tolist())

    def fill(self, places: Ints, length: int) -> None:
        for place in places.tolist():
            # Each may bring two more.
            if len(self.keys) + 3 > length:
                return
            if not self._is_covered[place]:
                self.add(place)


class _Groups:
    """The matches by their resolution and plane. Only those of one group can be compared."""

    def __init__(self, matches: Matches) -> None:
        kinds = np.column_stack([matches.resolutions, matches.planes])
        self._kinds, self._of_match = np.unique(kinds, axis=0, return_inverse=True)
        self._members = [np.flatnonzero(self._of_match == n) for n in range(len(self._kinds))]
        self._bits = [matches.bits[members] for members in self._members]

    def near_copies(self, place: int) -> Ints:
        """With the match itself, the best first."""
        group = self._of_match.flat[place]
        members = self._members[group]
        bits = self._bits[group]
        likeness = correlations(bits, bits[members.searchsorted(place)])
        copies: Ints = members[(np.abs(likeness) >= _NEAR_COPY) | (members == place)]
        return copies

    def forward_selection(self, probe: Probe) -> list[int]:
        """The picks of every group, those that add the most first."""
        picks = []
        for kind, members, bits in zip(self._kinds, self._members, self._bits, strict=True):
            target = probe.target(*kind.tolist())
            picks += [(-z, int(members[n])) for z, n in _forward_selection(bits, target)]
        return [place for _, place in sorted(picks)]


def _forward_selection(bits: Words, target: Words) -> Iterator[tuple[float, int]]:
    """Each pick's partial correlation with the target, in standard errors, and its position."""
    slots = int(np.bitwise_count(target[0]).sum())
    chance = np.sqrt(2 * np.log(len(bits))) + _MARGIN
    cross = correlations(bits, target)
    left: Floats = np.full(len(bits), 1 + _RIDGE)
    factor = np.zeros((_MOST_PICKS, len(bits)))
    for turn in range(min(_MOST_PICKS, len(bits))):
        strengths = np.abs(cross) * np.sqrt(slots / left)
        pick = int(strengths.argmax())
        if turn and strengths[pick] < chance:
            return
        yield float(strengths[pick]), pick
        pivot = np.sqrt(left[pick])
        gram = correlations(bits, bits[pick])
        factor[turn] = (gram - factor[:turn, pick] @ factor[:turn]) / pivot
        cross = cross - factor[turn] * cross[pick] / pivot
        left = np.maximum(left - factor[turn] ** 2, _RIDGE)
        left[pick] = np.inf


def _by_turns(accounts: Ints) -> Ints:
    """Every position: each account's first, then each account's second, and so on."""
    order = np.argsort(accounts, kind="stable")
    grouped = accounts[order]
    turns = np.empty(len(accounts), np.int64)
    turns[order] = np.arange(len(accounts)) - grouped.searchsorted(grouped)
    return np.argsort(turns, kind="stable")
