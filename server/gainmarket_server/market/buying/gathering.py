"""The streams that an order may have, read as of one moment and laid beside its labels."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from gainmarket.errors import LimitError

from ...alignment.align import Alignment, align, window
from ...alignment.timeline import Timeline
from ...alignment.views import MOST_VIEWS
from ...forecasting.series.task import SeriesTask
from ...storage import streams
from ..context import Context
from .offering import Offering, Shortlist, offering_of
from .order_form import OrderForm
from .own_baseline import on_rows
from .reader import StreamReader
from .shortlisting import Search, StreamIndex
from .supply import Supply

# The calendar and the buyer's own lags take about as much room as this many streams.
_BASELINE_STREAMS = 8


@dataclass(frozen=True)
class Gathered:
    """What a fit was made from, without the values. Its updates keep to the same streams.

    Attributes:
        usable_keys: The streams that were fit to use.
        shortlist: In a large market, the streams that the order was offered.
        supply: Which streams it had, on what terms, and why it lacked the others.
    """

    usable_keys: Collection[int]
    shortlist: Shortlist | None
    supply: object

    @classmethod
    def of(cls, alignment: Alignment, offering: Offering) -> "Gathered":
        usable = frozenset(stream.key for stream in alignment.task.streams)
        own = [stream.id for stream in offering.own]
        supply = offering.terms, offering.left_out, own, alignment.absences
        return cls(usable, offering.shortlist, supply)


class Gatherer:
    """Finds and reads an order's streams."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.index = StreamIndex(context)
        self._supply = Supply(context.secret, context.caches.stream_bytes)

    def gather(
        self, form: OrderForm, checkpoint: Callable[[], None], earlier: Gathered | None = None
    ) -> tuple[Alignment, Offering]:
        """Lay the labels and the streams on one grid. An update gives its fit's `earlier`."""
        guessed = form.guessed
        timeline = Timeline(guessed.labels.times, form.wanted, guessed.zone)
        first, last = window(timeline)
        search = Search(form, last, self._room(form, len(timeline.rows)))
        shortlist = earlier.shortlist if earlier else None
        with self._context.database.read() as connection:
            offering = self._offering(connection, search, shortlist, checkpoint)
            reader = StreamReader(self._context, connection, form, offering, self._supply)
            each_may_have = search.room // max(len(offering.admitted) + len(offering.own), 1)
            alignment = align(
                timeline,
                guessed.labels.values,
                classes=len(form.terms.classes),
                holidays=form.terms.holidays,
                ceiling=guessed.ceiling,
                total=guessed.total,
                on_sale=reader.on_sale(first, last, checkpoint),
                own_streams=reader.own(first, last, checkpoint),
                features=form.features,
                find_leads=earlier is None,
                trusted=earlier.usable_keys if earlier else (),
                most_views=min(max(each_may_have, 1), MOST_VIEWS),
            )
        if form.baseline is not None:
            task = replace(alignment.task, own_forecast=on_rows(form.baseline, timeline.times))
            alignment = replace(alignment, task=task)
        alignment = replace(alignment, absences=reader.explained(alignment.absences))
        offering = replace(offering, hindsight_ends=reader.hindsight_ends())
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
        offering = offering_of(self._context, connection, listed, form, search.last)
        left_out = {**(shortlist.left_out if shortlist else {}), **offering.left_out}
        return replace(offering, left_out=left_out, shortlist=shortlist)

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
