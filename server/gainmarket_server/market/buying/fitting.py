"""An order's ladders, from the streams that its buyer may have. Nothing here reads the bid."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from gainmarket.errors import LimitError

from ... import mechanism
from ...alignment.align import Alignment, align, window
from ...alignment.joining import Absence
from ...alignment.listing import Listing
from ...alignment.timeline import Timeline
from ...forecasting.memo import NO_MEMO, Memo
from ...forecasting.series.task import SeriesTask
from ...mechanism.tiers import TieredLadder, tier_levels
from ...storage import streams
from ...storage.participation import Outcome
from ...storage.streams import StreamInfo
from ..context import Context
from .as_of import last_visible_time
from .offering import Offering, Shortlist, offering_of
from .order_form import OrderForm
from .shortlisting import Search, StreamIndex
from .supply import Reading, Supply

# The calendar and the buyer's own lags take about as much room as this many streams.
_BASELINE_STREAMS = 8
# About what a stream brings to a fit.
_COLUMNS_A_STREAM = 5
_OUTCOMES = {
    Absence.STALE: Outcome.STALE,
    Absence.SHORT: Outcome.SHORT_OVERLAP,
    Absence.SUSPECT: Outcome.SUSPECT,
}


@dataclass(frozen=True)
class FittedOrder:
    """An order with its ladders, whatever the bid."""

    form: OrderForm
    tiers: TieredLadder[mechanism.Ladder]
    alignment: Alignment
    offering: Offering

    def outcomes(self, ladder: mechanism.Ladder, *, is_sold: bool) -> dict[int, Outcome]:
        """What became of each stream, by id, if the buyer got one of this ladder's rungs."""
        outcomes = dict(self.offering.left_out)
        outcomes |= {key: _OUTCOMES[why] for key, why in self.alignment.absences.items()}
        outcomes |= {stream.key: Outcome.NO_GAIN for stream in self.alignment.task.streams}
        # A dear stream's terms are the cause only where it had something to add.
        cheaper = self.tiers.ladders[0]
        for dearer in self.tiers.ladders[1:]:
            if dearer.gains.max() > ladder.gains.max():
                added = _keys(dearer) - _keys(cheaper) - _keys(ladder)
                outcomes |= dict.fromkeys(added, Outcome.TERMS)
            cheaper = dearer
        for player in ladder.design.players:
            first, *copies = (ladder.task.streams[member].key for member in player.members)
            outcomes |= dict.fromkeys(copies, Outcome.COPY)
            if is_sold:
                outcomes[first] = Outcome.ENTERED
        return outcomes

    def covered_times(self, ladder: mechanism.Ladder) -> int:
        """How many times to predict are reached by a stream in this fit, or by the buyer's own."""
        keys = [player.block.stream.key for player in ladder.design.players]
        keys += [stream.id for stream in self.offering.own]
        ends = [self.offering.ends[key] for key in keys]
        return int(self.form.wanted.searchsorted(max(ends), side="right")) if ends else 0

    def plain_absences(self) -> set[Absence]:
        """Why streams are left out that any payment could have bought."""
        terms = self.offering.terms
        return {why for key, why in self.alignment.absences.items() if not terms[key].min_payment}


class Fitter:
    """Reads the streams that an order may have, and fits a ladder for each level of minimum."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.index = StreamIndex(context)
        self._supply = Supply(context.secret, context.settings.cache_megabytes << 20)
        self._noise = mechanism.KeyedNoise(context.secret)

    def fit(
        self, account_id: int, form: OrderForm, checkpoint: Callable[[], None], memo: Memo = NO_MEMO
    ) -> FittedOrder:
        alignment, offering = self.align(account_id, form, checkpoint, memo=memo)
        tiers = self._tiers(form, alignment.task, offering, checkpoint, memo)
        return FittedOrder(form, tiers, alignment, offering)

    def align(
        self,
        account_id: int,
        form: OrderForm,
        checkpoint: Callable[[], None],
        *,
        find_leads: bool = True,
        trusted: Collection[int] = (),
        shortlist: Shortlist | None = None,
        memo: Memo = NO_MEMO,
    ) -> tuple[Alignment, Offering]:
        """An update of a kept fit gives that fit's `trusted` streams and its `shortlist`."""
        timeline = Timeline(form.labels.times, form.wanted, form.zone)
        first, last = window(timeline)
        search = Search(account_id, form, last, self._room(form, len(timeline.rows)))
        with self._context.database.read() as connection:
            offering = self._offering(connection, search, shortlist, checkpoint)

            def read(some: Sequence[StreamInfo], *, is_own: bool) -> Iterator[Listing]:
                readings = []
                for stream in some:
                    blur = 0 if is_own else offering.terms[stream.id].blur
                    until = min(last, offering.ends[stream.id])
                    readings.append(Reading(stream, blur, first, until))
                for listing in self._supply.read(connection, readings):
                    checkpoint()
                    yield listing

            alignment = align(
                timeline,
                form.labels.values,
                classes=len(form.terms.classes),
                holidays=form.terms.holidays,
                on_sale=read(offering.admitted, is_own=False),
                own_streams=(listing.series for listing in read(offering.own, is_own=True)),
                features=form.features,
                find_leads=find_leads,
                trusted=trusted,
                memo=memo,
            )
        if offering.shortlist:
            alignment = replace(alignment, task=_with_doubts(alignment.task, offering.shortlist))
        return alignment, offering

    def _offering(
        self,
        connection: Connection,
        search: Search,
        shortlist: Shortlist | None,
        checkpoint: Callable[[], None],
    ) -> Offering:
        shortlist = shortlist or self.index.shortlist(connection, search, checkpoint)
        ids = None if shortlist is None else {*shortlist.sure, *shortlist.doubtful}
        listed = streams.on_sale(connection, ids)
        form = search.form
        offering = offering_of(
            self._context, connection, listed, search.buyer_id, form, search.last
        )
        now = self._context.now()
        ends = {
            stream.id: last_visible_time(connection, stream, form.terms.as_of, now)
            for stream in (*offering.admitted, *offering.own)
        }
        left_out = {**(shortlist.left_out if shortlist else {}), **offering.left_out}
        return replace(offering, ends=ends, left_out=left_out, shortlist=shortlist)

    def _tiers(
        self,
        form: OrderForm,
        task: SeriesTask,
        offering: Offering,
        checkpoint: Callable[[], None],
        memo: Memo,
    ) -> TieredLadder[mechanism.Ladder]:
        minimums = [offering.terms[stream.key].min_payment for stream in task.streams]
        of_streams = tier_levels(minimums, self._context.rules.offers.max_bid)
        levels = sorted({0, *of_streams})
        ladders = []
        for level in levels:
            tier = [s for s, its in zip(task.streams, of_streams, strict=True) if its <= level]
            ladders.append(self.ladder(form, replace(task, streams=tier), checkpoint, memo))
            checkpoint()
        return TieredLadder(levels, ladders)

    def ladder(
        self,
        form: OrderForm,
        task: SeriesTask,
        checkpoint: Callable[[], None],
        memo: Memo = NO_MEMO,
        *,
        is_clean_only: bool = False,
    ) -> mechanism.Ladder:
        cells = _COLUMNS_A_STREAM * len(task.labels) * len(task.streams)
        return mechanism.Ladder(
            task,
            self._noise,
            model=form.model,
            metric=form.metric,
            allocation=self._context.rules.allocation,
            runner=self._context.runner(checkpoint, form.model, cells),
            memo=memo,
            is_clean_only=is_clean_only,
        )

    def _room(self, form: OrderForm, rows: int) -> int:
        """For how many streams. Only the order's own size can refuse it."""
        cells = self._context.settings.max_order_cells
        width = len(form.features) + len(form.terms.classes) + _BASELINE_STREAMS
        if rows > cells // width:
            raise LimitError(
                f"This market fits {cells // width:,} rows at most with so many features, and the "
                f"order has {rows:,}, counting its gaps. Send a shorter history.",
                field="labels",
            )
        return max(cells // rows - width, _BASELINE_STREAMS)


def _with_doubts(task: SeriesTask, shortlist: Shortlist) -> SeriesTask:
    marked = [replace(each, rivals=shortlist.doubtful.get(each.key, 0)) for each in task.streams]
    return replace(task, streams=marked)


def _keys(ladder: mechanism.Ladder) -> set[int]:
    return {stream.key for stream in ladder.task.streams}
