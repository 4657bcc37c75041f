"""A varied list from more matches than there is room for, so that no flood can fill it.

Forward selection comes first: each pick is the stream that tells most beyond those before it, which
a copy does not, however noisy or late it is. Accounts then take turns at the room that is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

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
# Keeps a near copy from seeming to add much, through the little by which it differs.
_RIDGE = 0.05


@dataclass(frozen=True)
class Candidates:
    """Matches, the best first, with each one's account and the time of its last value."""

    matches: Matches
    accounts: Ints
    last_times: Ints


def choose(candidates: Candidates, probe: Probe, room: int) -> list[int]:
    """The keys of at most so many of them.

    Each that is listed brings the oldest of its near copies, which may be the original, and the one
    that reaches furthest ahead. The other copies stay out.
    """
    matches = candidates.matches
    groups = _Groups(matches)
    lengths = np.array([each.length for each in RESOLUTIONS])[matches.resolutions]
    reaches = candidates.last_times + matches.lags * lengths
    listed: dict[int, None] = {}
    is_covered = np.zeros(len(matches), np.bool_)
    picks = groups.forward_selection(probe)
    for turn, place in enumerate(chain(picks, _by_turns(candidates.accounts))):
        if len(listed) >= room:
            break
        if is_covered[place] and turn >= len(picks):
            continue
        copies = groups.near_copies(place)
        is_covered[copies] = True
        oldest = copies[matches.keys[copies].argmin()]
        freshest = copies[reaches[copies].argmax()]
        listed |= dict.fromkeys(matches.keys[[oldest, place, freshest]].tolist())
    return list(listed)[:room]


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


def _by_turns(accounts: Ints) -> list[int]:
    """Every position: each account's first, then each account's second, and so on."""
    order = np.argsort(accounts, kind="stable")
    grouped = accounts[order]
    turns = np.empty(len(accounts), np.int64)
    turns[order] = np.arange(len(accounts)) - grouped.searchsorted(grouped)
    return list(np.argsort(turns, kind="stable").tolist())
