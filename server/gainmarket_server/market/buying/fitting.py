"""An order's ladders, from the streams that its buyer may have. Nothing here reads the bid."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
from ..selling.terms import StreamTerms, TermBook
from .as_of import last_visible_time
from .order_form import OrderForm
from .supply import Supply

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
class Offering:
    """The market's streams as one order finds them.

    Attributes:
        admitted: Other accounts' streams whose terms admit the order, oldest listing first.
        terms: Those streams' terms, by id.
        own: The buyer's own streams.
        left_out: What became of the other accounts' other streams, by id.
        ends: How far the order may read each admitted or own stream, by id.
    """

    admitted: Sequence[StreamInfo]
    terms: Mapping[int, StreamTerms]
    own: Sequence[StreamInfo]
    left_out: Mapping[int, Outcome]
    ends: Mapping[int, int] = field(default_factory=dict)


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
        memo: Memo = NO_MEMO,
    ) -> tuple[Alignment, Offering]:
        timeline = Timeline(form.labels.times, form.wanted, form.zone)
        first, last = window(timeline)
        with self._context.database.read() as connection:
            book = TermBook(connection, self._context.settings)
            offering = self._offering(streams.on_sale(connection), book, account_id, form, last)
            now = self._context.now()
            ends = {
                stream.id: last_visible_time(connection, stream, form.terms.as_of, now)
                for stream in (*offering.admitted, *offering.own)
            }
            offering = replace(offering, ends=ends)
            in_reach = sum(end >= first for end in ends.values())
            self._check_size(form, len(timeline.rows), in_reach)

            def read(some: Sequence[StreamInfo], *, is_own: bool) -> Iterator[Listing]:
                for stream in some:
                    checkpoint()
                    blur = 0 if is_own else offering.terms[stream.id].blur
                    until = min(last, ends[stream.id])
                    yield self._supply.read(connection, stream, blur, first, until)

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
        return alignment, offering

    def _offering(
        self,
        listed: Sequence[StreamInfo],
        book: TermBook,
        buyer_id: int,
        form: OrderForm,
        last: int,
    ) -> Offering:
        """`last` is the latest time that the order can read."""
        is_witnessed = form.witnessed_id is not None
        # A bill on outcomes may come to nothing, so it can promise no seller a minimum.
        most_payment = 0 if form.is_billed_on_outcomes else self._context.rules.offers.max_bid
        admitted = []
        terms = {}
        own = []
        left_out = {}
        for stream in listed:
            if stream.account_id == buyer_id:
                # Through its own streams, a buyer could alter what a witness has vouched for.
                if not is_witnessed and stream.first_time <= last:
                    own.append(stream)
                continue
            if stream.id == form.witnessed_id:
                continue
            its_terms = book.of(stream)
            is_admitted = its_terms.admits(buyer_id, is_witnessed=is_witnessed)
            if not is_admitted or its_terms.min_payment > most_payment:
                left_out[stream.id] = Outcome.TERMS
            elif stream.first_time > last:
                left_out[stream.id] = Outcome.SHORT_OVERLAP
            else:
                admitted.append(stream)
                terms[stream.id] = its_terms
        return Offering(admitted, terms, own, left_out)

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

    def _check_size(self, form: OrderForm, rows: int, streams_in_reach: int) -> None:
        width = streams_in_reach + len(form.features) + len(form.terms.classes) + _BASELINE_STREAMS
        most = self._context.settings.max_order_cells // width
        if rows > most:
            raise LimitError(
                f"This market fits {most:,} rows at most on so many series, and the order has "
                f"{rows:,}, counting its gaps. Send a shorter history.",
                field="labels",
            )


def _keys(ladder: mechanism.Ladder) -> set[int]:
    return {stream.key for stream in ladder.task.streams}
