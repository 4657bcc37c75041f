"""Which runs of a series are outages. Each one is planted, so the answer is known."""

import numpy as np
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.error_scale import ErrorScale
from gainmarket_server.alignment.listing import Blur, Listing
from gainmarket_server.alignment.outages import find_outages
from gainmarket_server.alignment.timeline import DAY, HOUR
from support.data import wander

ROWS = 90 * 24
HOURS = np.arange(ROWS) % 24
DAYS = np.arange(ROWS) // 24
SUN = np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0).round(6)
# The hour on a clock that changes on day 50.
CLOCK = (HOURS + (DAYS > 50)) % 24
NOON = 77 * 24 + 12

HONEST = {
    "level": lambda rng: 60 + 6 * wander(rng, ROWS),
    "solar": lambda rng: SUN * (500 + 50 * wander(rng, ROWS)),
    "shop": lambda rng: (DAYS % 7 < 6) * (abs(CLOCK - 13) < 6) * (100 + 8 * wander(rng, ROWS)),
    "rain": lambda rng: (wander(rng, ROWS) > 1.3) * rng.exponential(2, ROWS),
    "counts": lambda rng: rng.poisson(2, ROWS),
    "on and off": lambda rng: np.cumsum(rng.random(ROWS) < 0.1) % 2,
    "crosses zero": lambda rng: (3 * wander(rng, ROWS)).round(),
    "runs down to zero": lambda rng: np.maximum(12 - DAYS / 4 + wander(rng, ROWS), 0),
    "tariff": lambda rng: 20 + np.cumsum((rng.random(ROWS) < 0.003) * rng.normal(size=ROWS)),
    "daily value, sent hourly": lambda rng: (50 + wander(rng, 90)).repeat(24),
}
either_blur = pytest.mark.parametrize("blur", [0, 0.5])


def made(kind):
    return HONEST[kind](np.random.default_rng(0)).astype(float)


def blurred(values, blur, step=HOUR):
    series = Series(np.arange(len(values)) * step, values)
    return Blur(b"").apply(Listing.unblurred(0, series), blur, ErrorScale.of(series))


def flagged(values, blur, step=HOUR):
    listing = blurred(values, blur, step)
    outages = find_outages(listing.series, listing.blurs)
    return sorted({row for start, _, stop, _ in outages for row in range(start, stop)})


@either_blur
@pytest.mark.parametrize("kind", HONEST)
def test_true_zeros_and_calm_spells_are_values(kind, blur):
    assert flagged(made(kind), blur) == []


@either_blur
@pytest.mark.parametrize("fill", [0, -999, 9999])
@pytest.mark.parametrize("kind", ["level", "solar", "shop"])
def test_an_outage_of_one_value_or_of_days_is_found(kind, fill, blur):
    for rows in (1, 3, 72):
        values = made(kind)
        values[NOON : NOON + rows] = fill
        assert flagged(values, blur) == list(range(NOON, NOON + rows))


@either_blur
@pytest.mark.parametrize("step", [HOUR // 60, HOUR // 4, DAY, 7 * DAY, 30 * DAY])
def test_earlier_outages_do_not_excuse_the_next_at_any_pace(step, blur):
    values = made("level")
    out = [*range(1200, 1230), 1500, *range(1801, 1807), *range(ROWS - 4, ROWS)]
    values[out] = 0
    assert flagged(values, blur, step) == out


@pytest.mark.parametrize(("blur", "within"), [(0, 6), (0.5, 72)])
def test_a_stuck_reading_is_found_once_it_has_lasted(blur, within):
    values = made("level")
    values[NOON : NOON + 100] = values[NOON]
    listing = blurred(values, blur)
    ((start, found, stop, _),) = find_outages(listing.series, listing.blurs)
    assert start < found <= NOON + within
    assert (start, stop) == pytest.approx((NOON, NOON + 100), abs=24 * blur)


def test_later_values_change_no_verdict():
    values = made("level")
    values[500:520] = 0
    values[900:1000] = values[900]
    listing = blurred(values, 0.5)

    def known(rows):
        part = listing.between(0, (rows - 1) * HOUR)
        outages = find_outages(part.series, part.blurs)
        return {row for _, found, stop, _ in outages for row in range(found, stop)}

    whole = known(ROWS)
    assert {500, 999} <= whole
    for rows in (501, 510, 910, 950, 1001):
        assert known(rows) == {row for row in whole if row < rows}


@pytest.mark.parametrize("values", [[], [0], [0] * 99, [5] * 99, [1e300, -1e300] * 50])
def test_a_series_that_says_nothing_has_no_outage(values):
    series = Series(np.arange(len(values)) * HOUR, np.array(values, float))
    assert find_outages(series) == []
