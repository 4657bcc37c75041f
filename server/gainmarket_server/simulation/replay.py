"""A table of history as a market: each column buys in turn, and the others sell."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import loky
import numpy as np
import pandas as pd
from cachetools import LRUCache

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series, parse_zone, tidy
from gainmarket.shared.tables import CheckedTable, to_micros, zone_name

from ..alignment.align import align
from ..alignment.error_scale import ErrorScale
from ..alignment.leads import LeadFinder
from ..alignment.listing import Blur, Listing
from ..alignment.timeline import Timeline, usual_step
from ..forecasting.arrays import Floats, Ints
from ..forecasting.series.baseline import LabelModel
from ..forecasting.series.task import SeriesTask
from ..forecasting.task import MIN_LABELS
from ..market.rules import Rules
from ..mechanism import BASELINE, DivisionRule, KeyedNoise, Ladder, Shares
from ..mechanism.allocation import CLEAN
from ..runtime.compute import Compute
from ..settings import MechanismSettings

_Result = TypeVar("_Result")
# The studies hide up to two fifths of the labels, and what is left must still show a gain.
_FEWEST_ROWS = 200
# A buyer, and two sellers to divide its payment between.
_FEWEST_COLUMNS = 3
# The table's own columns are on sale in every order, and blurring one takes longer than fitting it.
_KEPT_LISTINGS = 256


@dataclass(frozen=True)
class Replay:
    """Builds the orders that the studies place. The last row of the table is the one to predict.

    Attributes:
        label_age: How many rows old a buyer's latest label is.
        stream_age: How many rows old a seller's latest value is.
        median_value: Of the buyers' log-normal values for a gain of 1.
        quick: Whether the studies should run at their smallest.
    """

    table: pd.DataFrame
    settings: MechanismSettings
    buyers: Sequence[int]
    label_age: int = 24
    stream_age: int = 1
    median_value: float = 100
    seed: int = 0
    quick: bool = False

    def __post_init__(self) -> None:
        rows, columns = self.table.shape
        fewest_rows = _FEWEST_ROWS + self.label_age
        if columns < _FEWEST_COLUMNS or rows < fewest_rows:
            raise InvalidInputError(
                f"The table has {columns} usable column(s) and {rows} row(s). Give one with at "
                f"least {_FEWEST_COLUMNS} columns and {fewest_rows} rows.",
                field="file",
            )

    @cached_property
    def rules(self) -> Rules:
        return Rules.of(self.settings)

    @cached_property
    def values(self) -> Floats:
        """(columns, rows)."""
        return np.ascontiguousarray(self.table.to_numpy(np.float64).T)

    @cached_property
    def _listings(self) -> LRUCache[tuple[int, float, int], Listing]:
        return LRUCache(_KEPT_LISTINGS)

    def name(self, column: int) -> str:
        return str(self.table.columns[column])

    def rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])

    def others(self, buyer: int) -> list[Floats]:
        return [values for column, values in enumerate(self.values) if column != buyer]

    @cached_property
    def times(self) -> Ints:
        return to_micros(pd.DatetimeIndex(self.table.index), field="file")

    def closest(self, buyer: int, count: int) -> list[Floats]:
        """The other columns that are most like the buyer's, the likest first."""
        likeness = self.table.corrwith(self.table.iloc[:, buyer]).abs().fillna(0).to_numpy()
        return [self.values[c] for c in np.argsort(-likeness) if c != buyer][:count]

    def series(self, values: Floats, age: int = 0) -> Series:
        """An array with one value a row of the table, less its last `age` rows."""
        known = slice(len(self.times) - age)
        return tidy(self.times[known], values[known], field="file")

    def task(
        self, labels: Floats, streams: Iterable[Floats], *, classes: int = 0, steps: int = 1
    ) -> SeriesTask:
        """Each array has one value a row of the table, and is revealed only up to its age."""
        on_sale = [
            self.listing(key, self.series(values, self.stream_age))
            for key, values in enumerate(streams)
        ]
        return self.task_on(labels, on_sale, classes=classes, steps=steps)

    def task_on(
        self,
        labels: Floats,
        on_sale: Iterable[Listing],
        *,
        classes: int = 0,
        rows_back: int = 0,
        steps: int = 1,
    ) -> SeriesTask:
        """To predict the row so many before the last, and any further steps."""
        history = self.series(labels, rows_back + self.label_age)
        zone = parse_zone(zone_name(pd.DatetimeIndex(self.table.index).tz, field="file"))
        wanted = self.times[-1 - rows_back] + usual_step(self.times) * np.arange(steps)
        timeline = Timeline(history.times, wanted, zone)
        return align(timeline, history.values, classes=classes, on_sale=on_sale).task

    def listing(self, key: int, series: Series, blur: float | None = None) -> Listing:
        """The series as the market would sell it, by default with the market's default blur."""
        size = self.settings.default_blur if blur is None else blur
        listing = Listing.unblurred(key, series)
        if not size or not len(series):
            return listing
        content = key, size, hash(series.times.tobytes() + series.values.tobytes())
        if content not in self._listings:
            blur_of_market = Blur(str(self.seed).encode())
            self._listings[content] = blur_of_market.apply(listing, size, ErrorScale.of(series))
        return self._listings[content]

    def real_task(self, buyer: int, extra: Iterable[Floats] = ()) -> SeriesTask:
        return self.task(self.values[buyer], [*self.others(buyer), *extra])

    def ladder(self, task: SeriesTask, *, secret: int = 0, **options: Any) -> Ladder[SeriesTask]:
        noise = KeyedNoise(f"{self.seed} {secret}".encode())
        return Ladder(task, noise, **{"allocation": self.rules.allocation, **options})

    def expected_labels(self, task: SeriesTask) -> Floats:
        """The baseline's forecast of each label that has enough before it."""
        rows = task.observed[task.observed >= task.ages[0] + task.warm_up]
        past = replace(task, wanted=rows, ages=np.full(len(rows), task.ages[0]), streams=())
        expected = task.labels.copy()
        expected[rows] = self.ladder(past).predict(BASELINE)
        return expected

    def each(self, jobs: Iterable[Callable[[], _Result]]) -> list[_Result]:
        """Run the jobs on every core, unless they are too quick to be worth it."""
        if self.quick or loky.cpu_count() == 1:
            return [job() for job in jobs]
        compute = Compute(None)
        try:
            return list(compute.in_processes(jobs))
        finally:
            compute.close()


def hide_latest(task: SeriesTask, kept: int, ahead: int) -> tuple[SeriesTask, Floats]:
    """The task fitted on its first `kept` labels, to predict the next `ahead`; and their truth.

    Each is bought when its time comes, with labels and streams as old as for the task's first row.
    """
    wanted = task.observed[kept : kept + ahead]
    # Streams are worked on together only if they share one array of staleness.
    staleness = {
        rows: np.full(len(wanted), rows) for rows in {s.staleness[0] for s in task.streams}
    }
    earlier = replace(
        task,
        wanted=wanted,
        ages=np.full(len(wanted), task.ages[0]),
        streams=[replace(s, staleness=staleness[s.staleness[0]]) for s in task.streams],
    )
    return with_labels(fitted_before(earlier, int(wanted[0])), task.labels), task.labels[wanted]


def fitted_before(task: SeriesTask, row: int) -> SeriesTask:
    """The task with one fit on the labels before `row`, or before a jump that they end with.

    A real order judges a fresh jump anew. One fit would hold a first guess at it for weeks.
    """
    task = replace(task, labelled=row)
    shift = LabelModel(task).smoother.shift
    if shift and not shift.is_settled:
        return fitted_before(task, shift.start)
    return task


def with_labels(task: SeriesTask, labels: Floats) -> SeriesTask:
    """The task on these labels, with each stream's lead found anew on its training rows."""
    task = replace(task, labels=labels)
    return replace(task, streams=LeadFinder(task).with_leads(task.streams))


def rmse(predictions: Floats, truth: Floats) -> float:
    return float(np.sqrt(np.mean((predictions - truth) ** 2)))


def paid_shares(ladder: Ladder, rule: DivisionRule) -> Floats:
    """Each stream's fraction of a payment at the full price, each in an account of its own."""
    shares: Shares = rule.divide(rule.record(ladder, CLEAN))
    paid = np.zeros(len(ladder.task.streams))
    for player, share in zip(ladder.design.players, shares.paid, strict=True):
        paid[list(player.members)] = share / len(player.members)
    return paid


def usable_columns(table: pd.DataFrame) -> pd.DataFrame:
    """One row a time, and the columns that have values up to the end, and that vary early on."""
    CheckedTable.of(table, field="file")
    table = table.groupby(level=0).first()
    early = table.iloc[: len(table) // 3]
    late = table.iloc[-len(table) // 10 :]
    return table.loc[:, (early.nunique() > 1) & (early.count() >= MIN_LABELS) & late.notna().any()]
