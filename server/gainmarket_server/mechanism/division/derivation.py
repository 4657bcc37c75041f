"""Derived streams: a filter and curve of one or two others, plus a remainder that tells nothing.

Honest neighbours fit one another too. But each has its own view of what they share, so its
remainder is related to the *witnesses*: the labels, similar streams, and the source's later values.
A seller can give a copy any noise, of any colour, but cannot make that noise know anything.

A *lineage* is a stream with all that are derived from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.phase_transform import match_by_delay
from .filter_fit import FilterFit, History, padded
from .histories import Histories

# The spans of lags at which a witness is heard, and at which a source is, by their edges.
_WITNESS_LAGS = (-4, -1, 0, 1, 4, 16)
_LATER_LAGS = (-8, -3, -1, 0)
# The closest few streams are tried as the source, and a few more bear witness. Each costs time.
_TRIED = 3
_WITNESSES = 5
# Matches at so many neighbouring delays are summed, since a filter spreads them.
_SPREAD = 24
# In standard errors: a filter that honest neighbours sometimes seem to be, and one they hardly do.
_LIKELY = 5
_SURE = 9
# In standard errors: a match with the labels that is not the luck of trying many leads.
_CLEAR_LEAD = 4
# In standard errors: what a source must explain.
_LEAST_EVIDENCE = 5
# With less than this, the witnesses would fail to speak for many honest streams: so many rows and
# so much of the innovations explained, or the fewer rows if the stream is likely to be a filter.
_FEWEST_ROWS = 350
_WELL_EXPLAINED = 0.45
_FEWEST_ROWS_OF_A_FILTER = 150
# Rounding and gaps leave a filter faint, which will do if it explains this much.
_FAINT = 2
_FAIRLY_EXPLAINED = 0.2
# A second source must cut the remainder to this part. A filter, or so many rows, needs less.
_CLEAR_CUT = 0.6
_SLIGHT_CUT = 0.9
_MANY_ROWS = 900
# How often the witnesses speak for a copy by chance. Less would take honest streams for copies.
_MISSED = 0.005
_MISSED_IF_SURE = 1e-4
# A fit's own flaws are known to the witnesses too. They may be this part of what a filter explains.
_FLAWS = 0.02
# A remainder this small is all flaws, unless the labels alone explain the second part of it.
_EXACT = 0.003
_NEWS = 0.25
# Steps, such as rounding makes, leave less than this part of what a smooth curve does.
_STEPS = 0.2
# Finer steps are only slight noise.
_MOST_STEPS = 32


@dataclass(frozen=True)
class _Source:
    """A stream whose innovations match another's.

    Attributes:
        strength: Of the match, in standard errors.
        filtering: How much of it lies in the source's past, in the same unit.
    """

    player: int
    delay: int
    strength: float
    filtering: float


def find_lineages(histories: Histories) -> list[list[int]]:
    """Partition the players. Each lineage starts with its source, in its least blurred listing."""
    search = _SourceSearch(histories)
    lineages = {0: [0]}
    for player in range(1, len(histories.blurs)):
        source = search.among_older(player, list(lineages))
        lineages.setdefault(player if source is None else source, []).append(player)
    # A seller can also list the copies first, and their source last.
    for player in list(lineages):
        if (source := search.among_newer(player, list(lineages))) is not None:
            lineages[source][1:] = sorted([*lineages[source][1:], *lineages.pop(player)])
    for lineage in lineages.values():
        lineage.insert(0, lineage.pop(next(histories.twins(lineage))[0]))
    return list(lineages.values())


class _SourceSearch:
    """Finds the stream that a player is derived from. Derived streams are never witnesses."""

    def __init__(self, histories: Histories) -> None:
        self._streams = [History(values) for values in histories.values]
        self._season = histories.season
        self._size = padded(histories.values.shape[1])
        self._phases = np.array([stream.phases() for stream in self._streams])
        # One stream is a source, or a witness, in fit after fit.
        self._columns = lru_cache(maxsize=16)(History.as_source)
        self._filtered = lru_cache(maxsize=64)(History.filtered)

    def among_older(self, player: int, older: list[int]) -> int | None:
        """Of two sources, it is the main one."""
        close = self._closest(player, older)
        # Most streams have one clear match, and a second fit would only cost time.
        is_clear = close[0].strength > _SURE and close[0].filtering < _LIKELY
        fits = {s: self._fit(player, [s]) for s in close[: 1 if is_clear else _TRIED]}
        main = min(fits, key=lambda source: fits[source].unexplained)
        fit = fits[main]
        if (source := self._source_of_steps(player, fit, older)) is not None:
            return source
        if self._is_derived(player, fit, [main], close):
            return main.player
        return main.player if self._is_mixture(player, fit, main, close) else None

    def among_newer(self, player: int, sources: list[int]) -> int | None:
        if player == max(sources):
            return None
        close = self._closest(player, [s for s in sources if s != player])
        if close[0].player < player or close[0].filtering < _SURE:
            return None
        is_derived = self._is_derived(player, self._fit(player, close[:1]), close[:1], close)
        return close[0].player if is_derived else None

    def _source_of_steps(self, player: int, fit: FilterFit, older: list[int]) -> int | None:
        """Rounding can leave too little of the innovations to match, so every stream gets a try."""
        stream = self._streams[player]
        if fit.unexplained < _EXACT or len(np.unique(stream.values)) > _MOST_STEPS:
            return None
        scatters = [stream.scatter_around(self._streams[other]) for other in older]
        return older[int(np.argmin(scatters))] if min(scatters) < _STEPS * fit.variance else None

    def _is_mixture(
        self, player: int, fit: FilterFit, main: _Source, close: Sequence[_Source]
    ) -> bool:
        """The second source is the witness that knows the most of the remainder."""
        others = [other for other in close if other != main]
        if not others or fit.evidence < _LEAST_EVIDENCE:
            return False
        known = [fit.known_to(self._heard(other), _MISSED) for other in others]
        if max(known) < 1 - _SLIGHT_CUT:
            return False
        both = [main, others[int(np.argmax(known))]]
        mixture = self._fit(player, both)
        is_telling = len(mixture) >= _MANY_ROWS or main.filtering > _LIKELY
        cut = _SLIGHT_CUT if is_telling else _CLEAR_CUT
        is_better = mixture.unexplained < cut * fit.unexplained
        return is_better and self._is_derived(player, mixture, both, close)

    def _closest(self, player: int, players: list[int]) -> list[_Source]:
        """The players whose innovations match best, each at its best delay."""
        matches = match_by_delay(self._phases[player], self._phases[players], self._size)
        squares = self._size * matches**2 - 1
        squares /= np.sqrt(2 * _SPREAD)
        totals = np.cumsum(np.pad(squares[:, : self._size // 2], ((0, 0), (1, _SPREAD))), axis=1)
        runs = totals[:, _SPREAD:] - totals[:, :-_SPREAD]
        is_delayed = runs.max(axis=1) > np.maximum(_SURE, 1.5 * runs[:, 0])
        starts = runs.argmax(axis=1) * is_delayed
        strengths = np.maximum(runs[np.arange(len(runs)), starts], 2 * squares[:, 0])
        closest = []
        for place in np.argsort(-strengths)[: _WITNESSES + 1].tolist():
            by_delay = squares[place]
            start = int(starts[place])
            # A neighbour's match is at no delay, or spread evenly around that.
            filtering = float(runs[place, max(1, start)] - by_delay[-_SPREAD:].sum())
            filtering *= filtering > by_delay[0] / 2
            delay = _onset(by_delay, start)
            closest.append(_Source(players[place], delay, float(strengths[place]), filtering))
        return closest

    def _fit(self, player: int, sources: Sequence[_Source], season: int = 1) -> FilterFit:
        stream = self._streams[player]
        columns = [self._columns(self._streams[s.player], stream.reach, s.delay) for s in sources]
        starts = (s.delay + int(self._streams[s.player].is_new.argmax()) for s in sources)
        return FilterFit(stream, columns, stream.reach + max(starts), season)

    def _is_derived(
        self, player: int, fit: FilterFit, sources: Sequence[_Source], close: Sequence[_Source]
    ) -> bool:
        if fit.unexplained < _EXACT:
            return fit.known_to(self._labels(fit, sources[0]), _MISSED) < _NEWS
        filtering = sources[0].filtering
        needed = _FAINT if fit.unexplained < 1 - _FAIRLY_EXPLAINED else _LIKELY
        is_filter = filtering > needed and len(fit) >= _FEWEST_ROWS_OF_A_FILTER
        is_close = fit.unexplained < 1 - _WELL_EXPLAINED and len(fit) >= _FEWEST_ROWS
        if fit.evidence < _LEAST_EVIDENCE or not (is_filter or is_close):
            return False
        witnesses = np.vstack([self._labels(fit, sources[0]), *self._witnesses(sources, close)])
        if fit.known_to(witnesses, _MISSED) < 0:
            return True
        if filtering < _SURE:
            return False
        # Anybody can add a weekly pattern to a copy, and every witness has one.
        fit = self._fit(player, sources, self._season)
        known = fit.unexplained * fit.known_to(witnesses, _MISSED_IF_SURE)
        return fit.evidence > _LEAST_EVIDENCE and known < _FLAWS * (1 - fit.unexplained)

    def _witnesses(self, sources: Sequence[_Source], close: Sequence[_Source]) -> list[Floats]:
        later = (self._streams[s.player].filtered(_LATER_LAGS, s.delay) for s in sources)
        others = (other for other in close if other.player not in {s.player for s in sources})
        return [*later, *map(self._heard, others)]

    def _heard(self, witness: _Source) -> Floats:
        return self._filtered(self._streams[witness.player], _WITNESS_LAGS, witness.delay)

    def _labels(self, fit: FilterFit, source: _Source) -> Floats:
        """Around the delay at which they clearly follow the remainder, or else the source."""
        for leader, delay in (fit.phases(), 0), (self._phases[source.player], source.delay):
            matches = match_by_delay(self._phases[-1], leader, self._size)[: 2 * _SPREAD]
            if matches.max() * np.sqrt(self._size) > _CLEAR_LEAD:
                return self._streams[-1].filtered(_WITNESS_LAGS, delay - int(matches.argmax()))
        return self._streams[-1].filtered(_WITNESS_LAGS)


def _onset(by_delay: Floats, start: int) -> int:
    """Just before the first strong match in the run of delays from `start`, or 0 from 0."""
    run = by_delay[start : start + _SPREAD]
    return max(0, start + int(np.argmax(run > run.max() / 3)) - 2) if start else 0
