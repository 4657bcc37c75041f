"""An update against its oracle: a full fit on the same labels, asked for the later rows."""

import pickle
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.joining import Absence
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.record import Arrivals
from gainmarket_server.alignment.timeline import DAY, HOUR, Timeline
from gainmarket_server.mechanism import (
    ALLOCATIONS,
    BASELINE,
    CLEAN,
    ArgumentError,
    KeyedNoise,
    Ladder,
    Metric,
    Offers,
    Task,
    model_for,
)
from gainmarket_server.mechanism.updating import RefitNeededError
from support.forecasts import noise

NOISE = KeyedNoise(b"secret")
START = pd.Timestamp("2023-01-02", tz="UTC").value // 1000
LATER = 60
NOISY = 8


@dataclass
class World:
    """Labels that follow a leading stream, a curve of one known ahead, and a finer one."""

    rows: int = 700
    step: int = HOUR
    holidays: str = ""
    has_own: bool = False

    def __post_init__(self):
        total = self.rows + LATER + 20
        self.times = START + self.step * np.arange(total)
        season = np.sin(np.arange(total) * np.pi / (12 if self.step == HOUR else 3.5))
        self.leading = noise(1, total, 0.6) + season
        self.ahead = noise(2, total, 0.9)
        self.finer = noise(3, 2 * total, 0.9)
        effects = 2 * np.roll(self.leading, 9) + 2 * np.abs(self.ahead) + self.finer[::2]
        self.labels = 30 + 5 * season + effects + noise(4, total, 0.5)

    def task(self, later=0, *, horizon=6, late=0, streams=3, first=0, find_leads=True):
        end = self.rows + later
        halves = START + self.step // 2 * np.arange(2 * end - 1)
        series = [
            _series(self.times[: end - late], self.leading),
            _series(self.times, self.ahead),
            _series(halves, self.finer),
        ][:streams]
        own = [series.pop()] if self.has_own else []
        labels = _series(self.times[first : end - 2], self.labels[first:])
        wanted = self.times[end : end + horizon]
        return align(
            Timeline(labels.times, wanted, ZoneInfo("America/New_York")),
            labels.values,
            holidays=self.holidays,
            on_sale=[Listing.unblurred(key, each) for key, each in enumerate(series)],
            own_streams=[Listing.unblurred(0, each) for each in own],
            find_leads=find_leads,
        ).task


def _series(times, values):
    is_seen = ~np.isnan(values[: len(times)])
    return Series(times[is_seen], values[: len(times)][is_seen])


def rough():
    """Gaps and outliers both before the fit and after it, and a shop that shuts at night."""
    world = World(holidays="US")
    world.labels[np.arange(len(world.labels)) % 24 < 4] = 0
    world.labels[[300, 680, 710]] = np.nan
    world.leading[[200, 690, 725, 757]] = -999
    world.ahead[100:110] = world.ahead[712:720] = np.nan
    return world


def shifted():
    world = World()
    world.labels[600:] += 60
    return world


def growing():
    world = World(rows=560, step=DAY, holidays="US")
    world.labels = np.exp(world.labels / 5 + np.arange(len(world.labels)) / 300)
    return world


@pytest.mark.parametrize(
    ("world", "options"),
    [
        (World(rows=3500), {}),
        (World(rows=60), {}),
        (World(has_own=True), {"metric": Metric("mae", 0)}),
        (rough(), {"allocation": ALLOCATIONS["masking"]}),
        (shifted(), {}),
        (growing(), {}),
    ],
    ids=["long", "short", "own stream", "rough", "settled shift", "daily"],
)
def test_an_update_gives_what_a_fit_on_the_same_labels_would(world, options):
    task = world.task()
    ladder = Ladder(task, NOISE, **options)
    rungs = BASELINE, NOISY, CLEAN
    updaters = {n: pickle.loads(pickle.dumps(ladder.updater(n, [0.8, 0.5]))) for n in rungs}
    assert ladder.gains[NOISY] > 0 or world.rows < 100
    for later in (1, min(LATER, world.rows // 5)):
        later_task = world.task(later, find_leads=False)
        oracle = Ladder(_cut_off(world.task(later), task), NOISE, **options)
        for rung, updater in updaters.items():
            updated = updater.deliver(later_task, NOISE)
            np.testing.assert_allclose(updated.predicted, oracle.predict(rung), rtol=2e-4)
            np.testing.assert_allclose(updated.baseline, oracle.predict(BASELINE), rtol=2e-4)
            margins = np.hstack([oracle.margins(rung, 0.8), oracle.margins(rung, 0.5)])
            around = updated.bounds - updated.predicted[:, None]
            np.testing.assert_allclose(around, margins, rtol=2e-3)


def _cut_off(later, fitted):
    def with_leads(streams, earlier):
        return [replace(new, lead=old.lead) for new, old in zip(streams, earlier, strict=True)]

    return replace(
        later,
        labelled=fitted.labelled,
        streams=with_leads(later.streams, fitted.streams),
        own=with_leads(later.own, fitted.own),
    )


@pytest.fixture(scope="module")
def ladder():
    return Ladder(World().task(), NOISE)


@pytest.fixture(scope="module")
def updater(ladder):
    return ladder.updater(CLEAN)


def test_every_bid_gets_what_it_would_from_the_fit(ladder):
    offers = Offers.grid(np.array([100.0]), max_bid=1000, noise_scale=20)
    task = World().task()
    rungs = set()
    for bid in (0, 30, 70, 90, 99, 100):
        (rung,) = ladder.outcomes(offers, bid).rungs
        updated = ladder.updater(rung).deliver(task, NOISE)
        np.testing.assert_allclose(updated.predicted, ladder.predict(rung), rtol=1e-5)
        assert updated.bounds.shape == (6, 0)
        rungs.add(rung)
    assert len(rungs) >= 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizon": 5}, "steps ahead"),
        ({"late": 1}, "not as fresh"),
        ({"streams": 2}, "streams are not those"),
        ({"first": 3}, "earlier labels"),
        ({"later": -1}, "end before"),
    ],
)
def test_another_kind_of_task_needs_a_full_fit(updater, options, cause):
    with pytest.raises(RefitNeededError, match=cause):
        updater.deliver(World().task(**{"later": 10, **options}), NOISE)


@pytest.mark.parametrize(
    ("series", "rows", "change", "cause"),
    [
        ("labels", slice(700, None), 60, "level has shifted"),
        ("labels", 703, -100, "left the range"),
        ("labels", 100, 1, "earlier labels"),
        ("leading", 100, 1, "earlier values"),
    ],
)
def test_data_that_the_fit_does_not_suit_needs_a_full_fit(updater, series, rows, change, cause):
    world = World()
    getattr(world, series)[rows] += change
    with pytest.raises(RefitNeededError, match=cause):
        updater.deliver(world.task(10), NOISE)


def test_a_history_that_has_grown_much_needs_a_full_fit():
    world = World(rows=100)
    updater = Ladder(world.task(), NOISE).updater(BASELINE)
    with pytest.raises(RefitNeededError, match="grown"):
        updater.deliver(world.task(30), NOISE)


def test_a_first_holiday_needs_a_full_fit():
    # The labels start after New Year's Day, and the next holiday is in their fifteenth day.
    world = World(rows=300, holidays="US")
    updater = Ladder(world.task(first=60), NOISE).updater(BASELINE)
    with pytest.raises(RefitNeededError, match="calendar"):
        updater.deliver(world.task(50, first=60), NOISE)


def test_a_delivery_has_the_baseline_and_the_ends_of_each_interval(ladder):
    for rung in (BASELINE, NOISY):
        delivered = ladder.deliver(rung, [0.9, 0.5])
        predicted = ladder.predict(rung)
        ends = [predicted + side for c in (0.9, 0.5) for side in ladder.margins(rung, c).T]
        np.testing.assert_array_equal(delivered.predicted, predicted)
        np.testing.assert_array_equal(delivered.baseline, ladder.predict(BASELINE))
        np.testing.assert_array_equal(delivered.bounds.T, ends)
        assert ladder.deliver(rung).bounds.shape == (6, 0)


def test_only_a_linear_model_of_a_series_can_be_kept(ladder):
    assert ladder.can_update
    forest = Ladder(World(rows=100).task(streams=0), NOISE, model=model_for(0, "random_forest"))
    matrix = Ladder(Task.from_arrays(noise(1, 100), noise(2, 101)[:, None]), NOISE)
    for other in (forest, matrix):
        assert not other.can_update
        with pytest.raises(ArgumentError, match="linear"):
            other.updater(BASELINE)


def test_an_update_trusts_a_streams_record_but_not_its_latest_values():
    times = START + HOUR * np.arange(1001)
    values = noise(1, 1000)
    labels = 3 * np.roll(values, 1) + noise(2, 1000)
    values[700:] = noise(3, 300)

    def absences(trusted):
        arrivals = Arrivals.on_time(times[0], times[700:-1])
        listing = replace(Listing.unblurred(7, Series(times[:-1], values)), arrivals=arrivals)
        timeline = Timeline(times[:-1], times[-1:], ZoneInfo("UTC"))
        return align(timeline, labels, on_sale=[listing], trusted=trusted).absences

    assert absences(trusted=[]) == {7: Absence.SUSPECT}
    assert not absences(trusted=[7])
    values[-1] = 50
    assert absences(trusted=[7]) == {7: Absence.SUSPECT}
