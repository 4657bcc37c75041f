"""A made-up order and its division, which load the compiled loops and libraries of real ones."""

from datetime import UTC

import numpy as np

from gainmarket.shared.series import Series

from ..alignment.align import align
from ..alignment.error_scale import ErrorScale
from ..alignment.listing import Blur, Listing
from ..alignment.timeline import HOUR, Timeline
from ..mechanism import CLEAN, KeyedNoise, Ladder, Offers, WeightedRule
from ..mechanism.tariff import Tariff, Tier
from ..runtime.blas import single_threaded_blas

# Enough hours for a weekly season, and for the search for copies.
_ROWS = 720
_STREAMS = 3
_BLUR = 0.5
_SECRET = b"warm-up"


def warm_up() -> None:
    """It reads and writes nothing."""
    times = np.arange(_ROWS + 1) * HOUR
    rng = np.random.default_rng(0)
    news = rng.normal(size=_ROWS + 1)
    days = 10 * np.maximum(np.sin(np.arange(_ROWS + 1) * np.pi / 12), 0)
    on_sale = []
    for key in range(_STREAMS):
        series = Series(times, days + news + rng.normal(size=len(times)) / 2)
        listing = Listing.unblurred(key, series)
        on_sale.append(Blur(_SECRET).apply(listing, _BLUR, ErrorScale.of(series)))
    labels = np.maximum(days + news + 1, 0)[:-1]
    with single_threaded_blas():
        task = align(Timeline(times[:-1], times[-1:], UTC), labels, on_sale=on_sale).task
        ladder = Ladder(task, KeyedNoise(_SECRET))
        ladder.margins(CLEAN - 1, coverage=0.9)
        Tariff([Tier.of(0, ladder)]).staircase(Offers.fixed(1, 1, None))
        rule = WeightedRule()
        rule.divide(rule.record(ladder, CLEAN))
