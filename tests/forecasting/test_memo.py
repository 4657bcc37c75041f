"""A memo saves work among orders, and changes no number."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.forecasting.memo import Memo, shared
from gainmarket_server.forecasting.series import smoother, stream_filters
from gainmarket_server.mechanism import BASELINE, CLEAN, KeyedNoise, Ladder
from support.forecasts import noise

NOISE = KeyedNoise(b"secret")
ROWS = 600
TIMES = np.arange(ROWS + 2) * HOUR
STREAMS = [noise(seed, ROWS, 0.7) for seed in range(4)]
STREAMS[0][[50, 200, 300]] = 60
SEASON = 4 * np.sin(np.arange(ROWS) * np.pi / 12)


def task_of(labels, first=0, streams=STREAMS):
    on_sale = [Listing.unblurred(n, Series(TIMES[:ROWS], each)) for n, each in enumerate(streams)]
    timeline = Timeline(TIMES[first:ROWS], TIMES[ROWS:], UTC)
    return align(timeline, labels[first:], on_sale=on_sale).task


def fit(labels, memo, *, keyed=NOISE, **options):
    with memo.in_use() if memo else nullcontext():
        return numbers_of(Ladder(task_of(labels, **options), keyed))


def numbers_of(ladder):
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
        alone = fit(labels, None, **options)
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
        fit(following(3, 2, 12), None)


def test_the_least_recent_results_are_forgotten():
    calls = []

    def megabyte(value):
        calls.append(value)
        return np.full(2**17, value)

    memo = Memo(megabytes=3.9)
    for value in (1, 2, 3, 1, 4, 1, 2):
        with memo.in_use():
            assert shared(megabyte, value)[0] == value
    assert calls == [1, 2, 3, 4, 2]


def test_a_job_that_is_larger_than_the_room_still_finds_its_first_results():
    calls = []

    def megabyte(value):
        calls.append(value)
        return np.full(2**17, value)

    memo = Memo(megabytes=3.9)
    for _ in range(3):
        with memo.in_use():
            for value in range(5):
                with memo.in_use():
                    shared(megabyte, value)
    assert calls == [0, 1, 2, 3, 4, 3, 4, 3, 4]
    assert memo.bytes == 3 * 2**20
    shared(megabyte, 0)
    assert calls[-1] == 0


def test_a_ladder_uses_the_memo_that_it_is_given(monkeypatch):
    memo = Memo()
    task = task_of(following(3, 2, 11))
    first = numbers_of(Ladder(task, NOISE, memo=memo))
    monkeypatch.setattr(stream_filters.Filtered, "__init__", None)
    np.testing.assert_array_equal(numbers_of(Ladder(task, NOISE, memo=memo)), first)


def test_the_ladders_of_one_job_alone_share_the_fit_of_their_labels(monkeypatch):
    memo = Memo()
    task = task_of(following(0, 2, 11))
    with memo.in_use():
        Ladder(task, NOISE)
        monkeypatch.setattr(smoother.Smoother, "__init__", None)
        assert Ladder(replace(task, streams=task.streams[:2]), NOISE).gains[CLEAN] > 0.2
    with memo.in_use(), pytest.raises(TypeError):
        Ladder(task, NOISE)


@pytest.mark.parametrize("megabytes", [0.5, 128])
def test_threads_share_one_memo_and_change_no_number(megabytes):
    orders = [following(n % 4, 2, 20 + n) + n % 2 * SEASON for n in range(6)]
    alone = [fit(labels, None) for labels in orders]
    memo = Memo(megabytes)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda labels: fit(labels, memo), 2 * orders))
    np.testing.assert_array_equal(together, 2 * alone)
    assert 0 < memo.bytes <= megabytes * 2**20


def test_threads_that_make_one_result_at_once_keep_it_once():
    all_have_missed = threading.Barrier(4, timeout=60)
    memo = Memo()

    def megabyte():
        all_have_missed.wait()
        return np.zeros(2**17)

    def job(_):
        with memo.in_use():
            return shared(megabyte)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(job, range(4)))
    assert all(each is results[0] for each in results)
    assert memo.bytes == 2**20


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
