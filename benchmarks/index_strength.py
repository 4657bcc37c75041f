"""How strong a relation the stream index needs, by the labels' length and the market's size."""

from collections.abc import Iterator

import numpy as np

from gainmarket.shared.series import Series
from gainmarket_server.alignment.index.resolutions import suiting
from gainmarket_server.alignment.index.scan import Probe, Shard
from gainmarket_server.alignment.index.summary import Summary, Update
from gainmarket_server.alignment.timeline import HOUR
from gainmarket_server.forecasting.series.task import TRAINING_FRACTION
from gainmarket_server.market.buying.shortlisting import sure_bar
from support.data import wander

from .measure import Row

_HOURS = {"two weeks": 336, "three months": 2190, "a year": 8760}
_MARKETS = (1000, 100_000)
_CORRELATIONS = np.geomspace(0.05, 0.95, 40)
_TRIES = 25


def needed_correlation() -> Iterator[Row]:
    """Labels and streams are noise that keeps half of each value in the next."""
    rng = np.random.default_rng(0)
    for length, hours in _HOURS.items():
        medians = np.array([_median_evidence(rng, hours, each) for each in _CORRELATIONS])
        needed = [np.interp(sure_bar(n), np.sort(medians), _CORRELATIONS) for n in _MARKETS]
        measured = "; ".join(f"{r:.2f} among {n:,}" for r, n in zip(needed, _MARKETS, strict=True))
        yield Row(
            f"the correlation that is sure half of the time, with {length} of hours", measured
        )


def _median_evidence(rng: np.random.Generator, hours: int, correlation: float) -> float:
    times = np.arange(int(TRAINING_FRACTION * hours)) * HOUR
    labels = wander(rng, len(times), 0.5)
    streams = correlation * labels + np.sqrt(1 - correlation**2) * wander(
        rng, (_TRIES, len(times)), 0.5
    )
    update = Update(Summary(), suiting(times), 0, int(times[-1]))
    blobs = [update.applied(Series(times, values)).encode() for values in streams]
    shard = Shard.of([(key, 0.0, blob) for key, blob in enumerate(blobs)])
    matches = Probe.of(Series(times + HOUR, labels)).search(shard, bar=-np.inf, best=0)
    return float(np.median(matches.evidence))
