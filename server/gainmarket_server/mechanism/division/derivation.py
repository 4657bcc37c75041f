"""Derived streams: a filter and curve of one or two others, plus a remainder that tells nothing.

Honest neighbours fit one another too. But each has its own view of what they share, so its
remainder is related to the *witnesses*: the labels, similar streams, and the source's later values.
A seller can give a copy any noise, of any colour, but cannot make that noise know anything.

A *lineage* is a stream with all that are derived from it.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ...forecasting.arrays import Floats, Ints
from ...forecasting.compiled import compiled
from ...forecasting.phase_transform import Phases, match_by_delay
from .filter_fit import FilterFit, History, Testimony, padded
from .histories import Histories
from .verdicts import verdicts_on

# The spans of lags at which a witness is heard, and at which a source is, by their edges.
_WITNESS_LAGS = (-4, -1, 0, 1, 4, 16)
_LATER_LAGS = (-8, -3, -1, 0)
# The closest few streams are tried as the source, and a few more bear witness. Each costs time.
_TRIED = 3
_WITNESSES = 5
# The labels are the last witness.
_LABELS = -1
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
_WELL_EXPLAINED = 0.3
_FEWEST_ROWS_OF_A_FILTER = 150
# Rounding and gaps leave a filter faint, which will do if it explains this much.
_FAINT = 2
_FAIRLY_EXPLAINED = 0.2
# A second source must cut the remainder to this part. A filter, or so many rows, needs less.
_CLEAR_CUT = 0.6
_SLIGHT_CUT = 0.9
_MANY_ROWS = 900
# It is tried only if it knows this part of what all the witnesses do, which spares most fits.
_MOST_KNOWN = 0.6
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
# For each player. A search has two, and buyers' labels can lead it down different paths.
_KEPT_VERDICTS = 4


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


@dataclass(frozen=True)
class _Trial:
    """A stream's fit on its supposed sources. The witnesses start with the `similar` streams."""

    fit: FilterFit
    sources: list[_Source]
    similar: list[_Source]
    streams: Callable[[], list[Floats]]
    labels: Callable[[], Floats]

    @cached_property
    def testimony(self) -> Testimony:
        return self.fit.hear([*self.streams(), self.labels()])

    @cached_property
    def testimony_of_streams(self) -> Testimony:
        return self.fit.hear(self.streams())

    @cached_property
    def least_known(self) -> float:
        """Whatever the labels would say. It clears most honest streams without asking them."""
        return self.testimony_of_streams.known(_MISSED, unheard=len(_WITNESS_LAGS) - 1)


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
        self._values = histories.values
        self._season = histories.season
        self._size = padded(histories.values.shape[1])
        self._verdicts: dict[Hashable, int | None] = verdicts_on(histories.values[:_LABELS])
        self._has_asked_labels = False
        # One stream is a source, or a witness, in fit after fit.
        self._columns = lru_cache(maxsize=16)(History.as_source)
        self._filtered = lru_cache(maxsize=64)(History.filtered)

    def among_older(self, player: int, older: list[int]) -> int | None:
        """Of two sources, it is the main one."""
        return self._recalled(self._among_older, player, older)

    def among_newer(self, player: int, sources: list[int]) -> int | None:
        """Only a clear filter is traced to a newer stream."""
        return self._recalled(self._among_newer, player, sources)

    def _recalled(
        self, search: Callable[[int, list[int]], int | None], player: int, others: list[int]
    ) -> int | None:
        """A verdict that was reached without the labels holds for every buyer."""
        key = search.__name__, self._season, player, *others
        if key in self._verdicts:
            return self._verdicts[key]
        self._has_asked_labels = False
        source = search(player, others)
        if not self._has_asked_labels and len(self._verdicts) < _KEPT_VERDICTS * len(self._values):
            self._verdicts[key] = source
        return source

    @cached_property
    def _streams(self) -> list[History]:
        return [History(values) for values in self._values]

    @cached_property
    def _phases(self) -> Phases:
        return np.array([stream.phases() for stream in self._streams])

    def _among_older(self, player: int, older: list[int]) -> int | None:
        close = list(self._closest(player, older))
        # Most streams have one clear match, and a second fit would only cost time.
        is_clear = close[0].strength > _SURE and close[0].filtering < _LIKELY
        tried = close if self._streams[player].has_steps else close[: 1 if is_clear else _TRIED]
        trials = (self._trial(player, [source], close) for source in tried)
        trial = min(trials, key=lambda each: each.fit.unexplained)
        if (source := self._source_of_steps(player, trial.fit, older)) is not None:
            return source
        if self._is_derived(player, trial) or self._is_mixture(player, trial):
            return trial.sources[0].player
        return None

    def _among_newer(self, player: int, sources: list[int]) -> int | None:
        newer = [source for source in sources if source > player]
        if not newer or (source := next(self._closest(player, newer))).filtering < _SURE:
            return None
        close = list(self._closest(player, [other for other in sources if other != player]))
        is_derived = self._is_derived(player, self._trial(player, [source], close))
        return source.player if is_derived else None

    def _source_of_steps(self, player: int, fit: FilterFit, older: list[int]) -> int | None:
        """Rounding can leave too little of the innovations to match, so every stream gets a try."""
        stream = self._streams[player]
        if fit.unexplained < _EXACT or not stream.has_steps:
            return None
        scatters = [stream.scatter_around(self._streams[other]) for other in older]
        return older[int(np.argmin(scatters))] if min(scatters) < _STEPS * fit.variance else None

    def _is_mixture(self, player: int, trial: _Trial) -> bool:
        """The second source is a witness that knows most of what they all do."""
        if not trial.similar or trial.fit.evidence < _LEAST_EVIDENCE:
            return False
        heard = trial.testimony_of_streams
        known = [heard.known(_MISSED, place) for place in range(len(trial.similar))]
        if max(known) < max(1 - _SLIGHT_CUT, _MOST_KNOWN * trial.least_known):
            return False
        both = [*trial.sources, trial.similar[int(np.argmax(known))]]
        mixture = self._trial(player, both, trial.similar)
        is_telling = len(mixture.fit) >= _MANY_ROWS or both[0].filtering > _LIKELY
        cut = _SLIGHT_CUT if is_telling else _CLEAR_CUT
        is_better = mixture.fit.unexplained < cut * trial.fit.unexplained
        if not (is_better and self._is_derived(player, mixture)):
            return False
        return max(known) >= _MOST_KNOWN * trial.testimony.known(_MISSED)

    def _closest(self, player: int, players: list[int]) -> Iterator[_Source]:
        """The players whose innovations match best, each at its best delay."""
        matches = match_by_delay(self._phases[player], self._phases[players], self._size)
        squares = self._size * matches**2 - 1
        squares /= math.sqrt(2 * _SPREAD)
        past = np.ascontiguousarray(squares[:, : self._size // 2])
        starts, runs = _telling_runs(past)
        strengths = np.maximum(runs, 2 * squares[:, 0])
        for place in np.argsort(-strengths)[: _WITNESSES + 1].tolist():
            by_delay = squares[place]
            start = int(starts[place])
            # A neighbour's match is at no delay, or spread evenly around that.
            later = past[place, max(1, start) :][:_SPREAD]
            filtering = float(later.sum() - by_delay[-_SPREAD:].sum())
            filtering *= filtering > by_delay[0] / 2
            delay = _onset(by_delay, start)
            yield _Source(players[place], delay, float(strengths[place]), filtering)

    def _trial(
        self, player: int, sources: list[_Source], close: Sequence[_Source], season: int = 1
    ) -> _Trial:
        streams = self._streams
        reach = streams[player].reach
        columns = [self._columns(streams[s.player], reach, s.delay) for s in sources]
        start = max(s.delay + int(streams[s.player].is_new.argmax()) for s in sources)
        fit = FilterFit(streams[player], columns, reach + start, season)
        similar = [other for other in close if all(other.player != s.player for s in sources)]

        def witnesses() -> list[Floats]:
            around = [self._filtered(streams[s.player], _WITNESS_LAGS, s.delay) for s in similar]
            later = [self._filtered(streams[s.player], _LATER_LAGS, s.delay) for s in sources]
            return around + later

        return _Trial(fit, sources, similar, witnesses, partial(self._labels, fit, sources[0]))

    def _is_derived(self, player: int, trial: _Trial) -> bool:
        fit = trial.fit
        if fit.unexplained < _EXACT:
            return trial.testimony.known(_MISSED, _LABELS) < _NEWS
        filtering = trial.sources[0].filtering
        needed = _FAINT if fit.unexplained < 1 - _FAIRLY_EXPLAINED else _LIKELY
        is_filter = filtering > needed and len(fit) >= _FEWEST_ROWS_OF_A_FILTER
        is_close = fit.unexplained < 1 - _WELL_EXPLAINED and len(fit) >= _FEWEST_ROWS
        if fit.evidence < _LEAST_EVIDENCE or not (is_filter or is_close):
            return False
        if trial.least_known < 0 and trial.testimony.known(_MISSED) < 0:
            return True
        # A sharp curve, as clipping makes, leaves flaws too. An honest sensor has no such curve.
        scatter = self._streams[player].scatter_around(self._streams[trial.sources[0].player])
        if scatter < fit.variance * (1 - _LEAST_EVIDENCE / np.sqrt(len(fit))):
            return True
        # Steps hide a filter's match, and no smooth curve fits them.
        is_rounded = is_close and filtering > 0 and self._streams[player].has_steps
        return (filtering > _SURE or is_rounded) and self._has_only_flaws(player, trial)

    def _has_only_flaws(self, player: int, trial: _Trial) -> bool:
        """Without its weekly pattern, which anybody can add to a copy, and every witness has."""
        trial = self._trial(player, trial.sources, trial.similar, self._season)
        fit = trial.fit
        known = fit.unexplained * trial.testimony.known(_MISSED_IF_SURE)
        return fit.evidence > _LEAST_EVIDENCE and known < _FLAWS * (1 - fit.unexplained)

    def _labels(self, fit: FilterFit, source: _Source) -> Floats:
        """Around the delay at which they clearly follow the remainder, or else the source."""
        self._has_asked_labels = True
        for leader, delay in (fit.phases(), 0), (self._phases[source.player], source.delay):
            matches = match_by_delay(self._phases[-1], leader, self._size)[: 2 * _SPREAD]
            if matches.max() * np.sqrt(self._size) > _CLEAR_LEAD:
                return self._streams[-1].filtered(_WITNESS_LAGS, delay - int(matches.argmax()))
        return self._streams[-1].filtered(_WITNESS_LAGS)


@compiled
def _telling_runs(squares: Floats) -> tuple[Ints, Floats]:
    """Where each row's strongest run of delays starts, and its sum. From 0, unless clearly not."""
    starts = np.zeros(len(squares), np.int64)
    sums = np.empty(len(squares))
    for number in range(len(squares)):
        row = squares[number]
        run = best = 0.0
        for start in range(len(row) - 1, -1, -1):
            run += row[start] - (row[start + _SPREAD] if start + _SPREAD < len(row) else 0.0)
            if run >= best:
                best = run
                starts[number] = start
        is_delayed = best > max(_SURE, 1.5 * run)
        starts[number] *= is_delayed
        sums[number] = best if is_delayed else run
    return starts, sums


def _onset(by_delay: Floats, start: int) -> int:
    """Just before the first strong match in the run of delays from `start`, or 0 from 0."""
    run = by_delay[start : start + _SPREAD]
    return max(0, start + int(np.argmax(run > run.max() / 3)) - 2) if start else 0
