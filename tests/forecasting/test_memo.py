"""A memo saves work among orders, and changes no number."""

from datetime import UTC

import numpy as np
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.forecasting.memo import NO_MEMO, Memo
from gainmarket_server.forecasting.series import stream_filters
from gainmarket_server.mechanism import BASELINE, CLEAN, KeyedNoise, Ladder
from support.forecasts import noise

NOISE = KeyedNoise(b"secret")
ROWS = 600
TIMES = np.arange(ROWS + 2) * HOUR
STREAMS = [noise(seed, ROWS, 0.7) for seed in range(4)]
STREAMS[0][[50, 200, 300]] = 60
SEASON = 4 * np.sin(np.arange(ROWS) * np.pi / 12)


def fit(labels, memo, *, first=0, streams=STREAMS, keyed=NOISE):
    on_sale = [Listing.unblurred(n, Series(TIMES[:ROWS], each)) for n, each in enumerate(streams)]
    timeline = Timeline(TIMES[first:ROWS], TIMES[ROWS:], UTC)
    task = align(timeline, labels[first:], on_sale=on_sale, memo=memo).task
    ladder = Ladder(task, keyed, memo=memo)
    forecasts = [(ladder.predict(rung), ladder.margins(rung, 0.9)) for rung in (BASELINE, 8, CLEAN)]
    return np.concatenate([ladder.gains, *(np.append(*each) for each in forecasts)])


def following(stream, lead, seed):
    return 2 * np.roll(STREAMS[stream], lead) + noise(seed, ROWS)


def test_results_are_identical_with_a_memo_of_any_size():
    changed = [*STREAMS[:3], np.where(np.arange(ROWS) == ROWS - 2, 3, STREAMS[3])]
    # They differ in their filters, leads, outliers, times, streams and noise.
    orders = [
        (following(0, 2, 10), {}),
        (following(3, 2, 11) + SEASON, {}),
        (following(3, 2, 11) + SEASON, {"streams": changed}),
        (following(3, 2, 11) + SEASON, {"streams": STREAMS[:2]}),
        (following(3, 2, 12) + SEASON, {"keyed": KeyedNoise(b"another")}),
        (following(1, 7, 13), {"first": 100}),
        (following(0, 2, 14), {}),
    ]
    memos = Memo(), Memo(megabytes=0.2)
    for labels, options in orders:
        alone = fit(labels, NO_MEMO, **options)
        for memo in memos:
            np.testing.assert_array_equal(fit(labels, memo, **options), alone)
    assert 0 < memos[1].bytes <= 0.2 * 2**20 < memos[0].bytes


def test_a_second_order_neither_filters_the_streams_nor_draws_their_noise(monkeypatch):
    memo = Memo()
    fit(following(3, 2, 11), memo)
    monkeypatch.setattr(stream_filters.Filtered, "__init__", None)
    monkeypatch.setattr(KeyedNoise, "gaussian", None)
    assert fit(following(3, 2, 12), memo)[CLEAN] > 0.2
    with pytest.raises(TypeError):
        fit(following(3, 2, 12), NO_MEMO)


def test_the_least_recent_results_are_forgotten():
    calls = []

    def megabyte(value):
        calls.append(value)
        return np.full(2**17, value)

    memo = Memo(megabytes=3.9)
    for value in (1, 2, 3, 1, 4, 1, 2):
        assert memo.call(megabyte, value)[0] == value
    assert calls == [1, 2, 3, 4, 2]


def test_a_job_learns_whether_all_its_results_were_kept():
    memo = Memo(megabytes=3.9)
    for values, fits in (((1, 2), True), ((3, 4, 5), True), ((6, 7, 8, 9), False), ((9, 1), True)):
        for value in values:
            memo.call(np.full, 2**17, value)
        assert memo.end_job() == fits


def test_orders_on_the_same_times_share_work_and_still_see_new_values(market, world, monkeypatch):
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    first, second = (world.buy(buyer).predictions.tolist() for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setattr(stream_filters.Filtered, "__init__", None)
        assert world.buy(buyer).predictions.tolist() == second == first
    corrected = world.streams.strong.iloc[-5:] + np.array([1, 0, 0, 0, 0])
    sellers["strong"].upload(corrected)
    changed = world.buy(buyer).predictions.tolist()
    assert changed[:19] == first[:19]
    assert changed[20] > first[20] + 1
