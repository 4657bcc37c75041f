"""From a checked order to its ladder, on the streams as they stand at one moment."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from gainmarket._series import Series
from gainmarket.errors import LimitError

from .. import mechanism
from ..storage import streams
from ..storage.stream_cache import StreamCache
from ..storage.streams import StreamInfo
from .align import Alignment, align, window
from .context import Context
from .order_form import OrderForm
from .timeline import Timeline

# The calendar and the buyer's own lags take about as much room as this many streams.
_BASELINE_STREAMS = 8


@dataclass(frozen=True)
class Appraisal:
    """`owners` maps each stream's id to its account's."""

    ladder: mechanism.Ladder
    alignment: Alignment
    owners: Mapping[int, int]

    def why_no_gain(self) -> str:
        if not self.ladder.task.streams:
            reasons = "; or ".join(f"it {why.value}" for why in self.alignment.absences)
            if not reasons:
                return "No usable stream: no seller has data for these times."
            return f"No usable stream: each one on sale sits out, because {reasons}."
        if not self.ladder.design.candidates:
            return "No usable stream: those on sale are constant, or repeat your own data."
        return "The sellers' data adds no gain that can be told from chance."


class Appraiser:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._cache = StreamCache(context.settings.cache_megabytes << 20)
        self._noise = mechanism.KeyedNoise(context.secret)

    def appraise(
        self, account_id: int, form: OrderForm, checkpoint: Callable[[], None]
    ) -> Appraisal:
        timeline = Timeline(form.labels.times, form.wanted, form.zone)
        first, last = window(timeline)
        with self._context.database.read() as connection:
            listed = streams.on_sale(connection, until=last)
            self._check_size(form, sum(stream.last_time >= first for stream in listed))

            def read(own: bool) -> Iterator[tuple[StreamInfo, Series]]:
                for stream in listed:
                    if (stream.account_id == account_id) == own:
                        checkpoint()
                        yield stream, self._cache.read(connection, stream, first, last)

            alignment = align(
                timeline,
                form.labels.values,
                classes=len(form.terms.classes),
                on_sale=((stream.id, series) for stream, series in read(own=False)),
                own_streams=(series for _, series in read(own=True)),
                features=form.features,
            )
        ladder = mechanism.Ladder(
            alignment.task,
            self._noise,
            model=form.model,
            metric=form.metric,
            allocation=self._context.rules.allocation,
            checkpoint=checkpoint,
        )
        return Appraisal(ladder, alignment, {stream.id: stream.account_id for stream in listed})

    def _check_size(self, form: OrderForm, streams_in_reach: int) -> None:
        width = streams_in_reach + len(form.features) + len(form.terms.classes) + _BASELINE_STREAMS
        most = self._context.settings.max_order_cells // width
        if form.rows > most:
            raise LimitError(
                f"this market fits {most:,} rows at most on so many series, and the order has "
                f"{form.rows:,}; send a shorter history",
                field="labels",
            )
