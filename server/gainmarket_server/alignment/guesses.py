"""What the market guesses of an order's labels before it fits them. A buyer can overrule each."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import tzinfo
from enum import StrEnum

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats, Ints
from .label_outages import label_outages
from .solar_time import solar_zone
from .totals import RunningTotal, continued, restarting

# A ceiling has been reached at least so often, and by this part of the labels.
_FEWEST_AT_CEILING = 5
_LEAST_AT_CEILING = 0.01
# Labels with fewer distinct values, such as small counts, often repeat their largest by chance.
_FEWEST_VALUES = 10


class Guess(StrEnum):
    """As a buyer names it."""

    OUTAGES = "outages"
    RUNNING_TOTAL = "running_total"
    CEILING = "ceiling"
    SOLAR_TIME = "solar_time"


@dataclass(frozen=True)
class Guessed:
    """Labels as they are fitted.

    Attributes:
        labels: Without outages. A running total is carried back across its resets.
        zone: The clock that their daily pattern keeps.
        outages: The times that were left out.
        made: The guesses that changed anything.
    """

    labels: Series
    zone: tzinfo
    outages: Ints
    total: RunningTotal | None
    ceiling: float
    made: frozenset[Guess]


def guess(
    labels: Series, wanted: Ints, zone: tzinfo, holidays: str, overruled: Collection[str]
) -> Guessed:
    """Make each guess that the labels support and the buyer allows."""
    may_be_total = Guess.RUNNING_TOTAL not in overruled
    # The zeros at which a total starts afresh would pass for outages.
    total = restarting(labels, zone) if may_be_total else None
    outages = labels.times[:0]
    if not total and Guess.OUTAGES not in overruled:
        is_out = label_outages(labels, zone, holidays)
        outages = labels.times[is_out]
        labels = Series(labels.times[~is_out], labels.values[~is_out])
    if may_be_total and not total and (carried := continued(labels)) is not None:
        labels, total = carried, RunningTotal(zone)
    has_ceiling = not total and Guess.CEILING not in overruled and _has_ceiling(labels.values)
    may_follow_sun = not total and Guess.SOLAR_TIME not in overruled
    solar = solar_zone(labels, wanted, zone) if may_follow_sun else None
    made = zip(Guess, (len(outages), total, has_ceiling, solar), strict=True)
    return Guessed(
        labels,
        solar or zone,
        outages,
        total,
        float(labels.values.max()) if has_ceiling else math.inf,
        frozenset(name for name, finding in made if finding),
    )


def _has_ceiling(values: Floats) -> bool:
    """Whether labels pile up at their largest value, as they would not at the end of a tail."""
    at_top = np.count_nonzero(values == values.max())
    if at_top < max(_FEWEST_AT_CEILING, _LEAST_AT_CEILING * len(values)):
        return False
    _, counts = np.unique(values, return_counts=True)
    # A price that has stepped up and stayed there may step up again.
    arrivals = np.count_nonzero(np.diff((values == values.max()).astype(np.int64)) > 0)
    return bool(len(counts) >= _FEWEST_VALUES and arrivals > 2 and at_top > 2 * counts[-4:-1].max())
