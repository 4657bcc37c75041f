"""A buyer's task and the streams on sale, aligned row by row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints
from .errors import ArgumentError

# With fewer, too few rows are held out to tell any gain from chance.
MIN_LABELS = 40
# A series of numbers with fewer than those still gets its baseline, from so many.
MIN_LABELS_FOR_BASELINE = 14
# The values by which copies are recognised. More would only enlarge each queued division.
TRACE_LENGTH = 4096


def training_rows(labels: int) -> int:
    """How many of the labelled rows train a model. The latest fifth is held out to score it."""
    return labels - labels // 5


@dataclass(frozen=True)
class Stream:
    """One player: a block of lags of one series.

    Attributes:
        key: Names the stream's noise. Below 2³², and the same in every order.
        values: The series' observations. NaN is a gap.
        times: When each was made, which also names its noise.
        lags: (lags, rows), freshest first: which observation each row reads.
        trace: The series' latest values at its own even pace, by which copies are recognised.
        restraint: The linear model's ridge penalty on each lag, relative to the usual one.
    """

    key: int
    values: Floats
    times: Ints
    lags: Ints
    trace: Floats
    restraint: Floats | float = 1.0

    @classmethod
    def from_column(cls, key: int, column: ArrayLike) -> "Stream":
        """The paper's X_j: one value a row."""
        values = np.asarray(column, dtype=np.float64)
        rows = np.arange(len(values))
        return cls(key, values, rows, rows[None], values[~np.isnan(values)])

    @property
    def freshest(self) -> Floats:
        """Each row's value at the freshest lag."""
        values: Floats = self.values[self.lags[0]]
        return values


@dataclass(frozen=True)
class Task:
    """The paper's Y and X. Rows run in time order: first the labelled, then those to predict.

    Attributes:
        labels: Numbers, or class codes from 0 to `classes` − 1.
        rows: The labelled rows plus those to predict.
        streams: What sellers offer, oldest listing first.
        calendar: (columns, rows) of indicators and waves, free to the buyer.
        history: (columns, rows) of the buyer's own lagged labels. NaN is a gap.
        own: The buyer's own features and streams.
        classes: The number of classes, or 0 for regression.
        fewest_labels: With fewer, the task is refused.
    """

    labels: Floats
    rows: int
    streams: Sequence[Stream]
    calendar: Floats | None = None
    history: Floats | None = None
    own: Sequence[Stream] = ()
    classes: int = 0
    fewest_labels: int = MIN_LABELS

    def __post_init__(self) -> None:
        check_labels(self.labels, self.fewest_labels)
        blocks = [self.calendar, self.history, *(s.lags for s in (*self.streams, *self.own))]
        if self.rows < len(self.labels) or any(
            block is not None and block.shape[1:] != (self.rows,) for block in blocks
        ):
            raise ArgumentError(
                "rows", "Give each feature one value for every row, labelled or not."
            )

    @classmethod
    def from_arrays(cls, labels: ArrayLike, features: ArrayLike, *, classes: int = 0) -> "Task":
        """A task from a (rows, streams) matrix. Rows beyond the last label are predicted."""
        matrix = np.asarray(features, dtype=np.float64)
        streams = [Stream.from_column(key, column) for key, column in enumerate(matrix.T)]
        return cls(np.asarray(labels, dtype=np.float64), len(matrix), streams, classes=classes)


def fewest_labels(classes: int) -> int:
    """How many a series needs for any forecast."""
    return MIN_LABELS if classes else MIN_LABELS_FOR_BASELINE


def can_fit(labels: Floats) -> bool:
    """Whether a series of these numbers would pass `check_labels`."""
    is_long = len(labels) >= MIN_LABELS_FOR_BASELINE
    return is_long and not _is_flat(labels[: training_rows(len(labels))])


def check_labels(labels: Floats, fewest: int) -> None:
    """Refuse labels from which nothing can be learned or scored."""
    if len(labels) < fewest:
        raise ArgumentError(
            "labels",
            f"There are too few labels: {len(labels)} have a value. Send at least {fewest}.",
        )
    if not np.isfinite(labels).all():
        raise ArgumentError("labels", "Some labels are not finite. Drop those rows.")
    if _is_flat(labels[: training_rows(len(labels))]):
        part = "" if _is_flat(labels) else " over the first four fifths, which train the model"
        raise ArgumentError(
            "labels", f"The labels are constant{part}. Send a history in which they vary."
        )


def _is_flat(values: Floats) -> bool:
    """Whether they differ by no more than rounding, or by too little to square."""
    return bool(np.ptp(values) <= max(1e-13 * np.abs(values).max(), 1e-100))
