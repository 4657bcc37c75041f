"""In a large market, the few streams that an order will read, as the stream index finds them.

It reads the training labels only, and never the bid.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from sqlalchemy import Connection

from gainmarket.shared.series import Series

from ...alignment.index.choice import Candidates, Choice, choose
from ...alignment.index.scan import Matches, Probe, Shard, best_of
from ...alignment.joining import has_stopped
from ...alignment.timeline import usual_step
from ...forecasting.series.task import TRAINING_FRACTION
from ...runtime.shards import Shards, Source
from ...storage import streams, summaries
from ...storage.paging import Cursor
from ...storage.participation import Outcome
from ...storage.streams import StreamInfo
from ..context import Context
from .offering import Offering, Shortlist, offering_of
from .order_form import OrderForm

MOST_UNINDEXED = 256
"""Up to so many streams, an order reads them all: an exact test finds weaker ones than bits do."""

# So many streams are expected to match by chance, whatever the market's size. More would let in
# weaker real ones too, and each costs the fit a little time and accuracy.
_FALSE_MATCHES = 0.5
# Up to so many sure matches are all listed, copies too, and the forecaster takes them unscreened.
_ALL_LISTED = 64
# Beyond that, a varied choice of so many. A fit takes no more.
_MOST_CHOSEN = 200
# Bits tell little in a short history, where an exact test is cheap. So the next best fill a list up
# to this many rows × streams, within these lengths.
_FILLED_CELLS = 100_000
_FILLED_LENGTHS = (12, 200)
# The index is asked for so many times that number, since some will not be open to the order.
_SPARE = 4
# Each class that is searched for costs a scan.
_MOST_CLASSES = 4


@dataclass(frozen=True)
class Search:
    """An order that needs streams.

    Attributes:
        last: The latest time that it can read.
        room: The most streams that fit in its memory.
    """

    form: OrderForm
    last: int
    room: int


class StreamIndex:
    """Keeps the stored summaries in memory, here or on a Dask cluster, and searches them."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._shards: Shards[Shard] = Shards(context.compute.cluster)
        self._is_warm = False

    def shortlist(
        self, connection: Connection, search: Search, checkpoint: Callable[[], None]
    ) -> Shortlist | None:
        """`None` if the order can read every stream on sale."""
        count = streams.usage(connection).streams
        if count <= min(MOST_UNINDEXED, search.room):
            return None
        source = _source(connection)
        probes = [Probe.of(labels) for labels in _training_series(search.form)]
        bar = sure_bar(count * len(probes))
        length = int(np.clip(_FILLED_CELLS // search.form.rows, *_FILLED_LENGTHS))
        picker = _Picker(search, count, len(probes), length)
        picker.add_own(_few_own_streams(connection, search))
        for probe in probes:
            job = partial(probe.search, bar=bar, best=_SPARE * length)
            parts = self._shards.run(job, source, checkpoint) or [job(Shard.of([]))]
            matches = best_of(parts, bar, _SPARE * length)
            found = streams.on_sale(connection, matches.keys.tolist())
            offering = offering_of(self._context, connection, found, search.form, search.last)
            picker.add(probe, matches, offering)
        return picker.shortlist()

    def refresh(self) -> None:
        """Load what has changed, so that the next order need not."""
        with self._context.database.read() as connection:
            if streams.usage(connection).streams <= MOST_UNINDEXED:
                return
            source = _source(connection)
            self._shards.refresh(source, lambda: None)
            if not self._is_warm:
                # A search for nothing, which loads the compiled scan.
                probe = Probe.of(Series(np.arange(2), np.zeros(2)))
                self._shards.run(partial(probe.search, bar=math.inf, best=0), source, lambda: None)
                self._is_warm = True

    def close(self) -> None:
        self._shards.close()


def sure_bar(tries: int) -> float:
    """The evidence that a stream needs, to be sure of its place among so many."""
    return math.log(tries / _FALSE_MATCHES)


class _Picker:
    """Gathers a shortlist from the matches of each probe."""

    def __init__(self, search: Search, searched: int, probes: int, length: int) -> None:
        self._search = search
        self._searched = searched
        self._bar = sure_bar(searched * probes)
        self._most_chosen = max(1, min(_MOST_CHOSEN, search.room) // probes)
        self._filled_length = length // probes
        self._label_step = usual_step(search.form.labels.times)
        self._sure: list[list[int]] = []
        self._doubtful: dict[int, int] = {}
        self._left_out: dict[int, Outcome] = {}

    def add_own(self, ids: list[int]) -> None:
        self._sure.append(ids)

    def add(self, probe: Probe, matches: Matches, offering: Offering) -> None:
        """`offering` is of the streams that matched."""
        stopped = {stream.id for stream in offering.admitted if self._has_stopped(stream)}
        self._left_out |= {**offering.left_out, **dict.fromkeys(stopped, Outcome.STALE)}
        blurs = dict(zip(matches.keys.tolist(), matches.blurs.tolist(), strict=True))
        # A seller has just raised its blur, and the summary that shows more is yet to be replaced.
        too_clear = {key for key, terms in offering.terms.items() if blurs[key] < terms.blur}
        unusable = stopped | too_clear
        usable = [stream for stream in offering.admitted if stream.id not in unusable]
        # Each kind has a list of its own, so that dear streams cannot crowd out free ones.
        free = [stream for stream in usable if not offering.terms[stream.id].min_payment]
        dear = [stream for stream in usable if offering.terms[stream.id].min_payment]
        own = [stream for stream in offering.own if not self._has_stopped(stream)]
        is_sure = matches.evidence > self._bar
        for kind in (free, dear, own):
            by_id = {stream.id: stream for stream in kind}
            is_of_kind = np.isin(matches.keys, list(by_id))
            sure, reserves = self._chosen(probe, matches.only(is_of_kind & is_sure), by_id)
            self._sure.append(sure)
            # A buyer's own streams are screened among themselves, with no allowance for a search.
            if kind is not own:
                wanted = max(0, self._filled_length - len(sure) - len(reserves))
                next_best = matches.keys[is_of_kind & ~is_sure][:wanted].tolist()
                self._doubtful |= dict.fromkeys(reserves, len(reserves))
                self._doubtful |= dict.fromkeys(next_best, self._searched)

    def shortlist(self) -> Shortlist:
        room = self._search.room
        ranks: dict[int, int] = {}
        for listed in self._sure:
            ranks |= {key: min(rank, ranks.get(key, rank)) for rank, key in enumerate(listed)}
        sure = frozenset(sorted(ranks, key=ranks.__getitem__)[:room])
        doubtful = [(key, rivals) for key, rivals in self._doubtful.items() if key not in sure]
        # Each is a row to write under the money lock.
        left_out = dict(islice(self._left_out.items(), MOST_UNINDEXED))
        return Shortlist(sure, dict(doubtful[: room - len(sure)]), left_out)

    def _chosen(self, probe: Probe, matches: Matches, by_id: Mapping[int, StreamInfo]) -> Choice:
        if len(matches) <= min(_ALL_LISTED, self._most_chosen):
            return Choice(matches.keys.tolist(), [])
        found = [by_id[key] for key in matches.keys.tolist()]
        accounts = np.array([stream.account_id for stream in found])
        last_times = np.array([min(stream.last_time, self._search.last) for stream in found])
        candidates = Candidates(matches, accounts, last_times)
        return choose(candidates, probe, _ALL_LISTED, self._most_chosen)

    def _has_stopped(self, stream: StreamInfo) -> bool:
        step = (stream.last_time - stream.first_time) // max(stream.size - 1, 1)
        behind = int(self._search.form.labels.times[-1]) - stream.last_time
        return has_stopped(behind, max(step, self._label_step))


def _few_own_streams(connection: Connection, search: Search) -> list[int]:
    """All of them, or none if they are too many. Their blur could hide them from the index."""
    most = min(MOST_UNINDEXED, search.room // 2)
    own = streams.page(connection, search.form.account_id, Cursor(size=most + 1)).items
    return [stream.id for stream in own] if len(own) <= most else []


def _source(connection: Connection) -> Source[Shard]:
    def load(number: int) -> Shard:
        return Shard.of(summaries.read_shard(connection, number))

    return Source(summaries.shard_versions(connection), load)


def _training_series(form: OrderForm) -> Iterator[Series]:
    """The labels before those on which gain is measured, or the indicator of each common class."""
    labels = form.guessed.labels
    count = int(TRAINING_FRACTION * len(labels))
    times = labels.times[:count]
    values = labels.values[:count]
    if form.guessed.total:
        values = np.maximum(np.diff(values, prepend=values[0]), 0)
    if not form.terms.classes:
        yield Series(times, values)
        return
    codes, counts = np.unique(values, return_counts=True)
    commonest: Sequence[float] = codes[np.argsort(-counts, kind="stable")].tolist()
    for code in commonest[: 1 if len(codes) == 2 else _MOST_CLASSES]:
        yield Series(times, (values == code).astype(np.float64))
