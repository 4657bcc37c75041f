"""Streams that differ only by their blur are one player, and no others are."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from gainmarket.shared.series import Series, parse_zone
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.error_scale import ErrorScale
from gainmarket_server.alignment.listing import Blur, Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.forecasting.series.blocks import identical_groups, standardised


def wander(seed, rows=1500):
    return lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=rows))


def blocks_of(columns, blurs=None, own=(), change=lambda stream: stream):
    rows = len(columns[0])
    times = 1_700_002_800_000_000 + HOUR * np.arange(rows + 1)

    def series(values):
        return Series(times[:-1][~np.isnan(values)], values[~np.isnan(values)])

    listings = [
        Blur(b"secret").apply(Listing.unblurred(key, each), size, ErrorScale.of(each))
        for key, (each, size) in enumerate(
            zip(map(series, columns), blurs or [0.5] * len(columns), strict=True)
        )
    ]
    timeline = Timeline(times[:-1], times[-1:], parse_zone("UTC"))
    labels = wander(99, rows)
    task = align(
        timeline,
        labels,
        on_sale=listings,
        own_streams=[Listing.unblurred(0, series(each)) for each in own],
    ).task
    streams = [change(stream) for stream in (*task.own, *task.streams)]
    return standardised(streams, rows, lambda: labels[None])


def groups_of(columns, blurs=None, own=()):
    return identical_groups(blocks_of(columns, blurs, own), len(columns[0]), 24)


@pytest.mark.parametrize("rows", [600, 3000])
def test_copies_with_their_own_blur_are_one_and_other_streams_are_not(rows):
    one, other, third = (wander(seed, rows) for seed in range(3))
    groups = groups_of([one, other, one, 32 - 1.8 * one, third, one + other])
    assert sorted(map(sorted, groups)) == [[0, 2, 3], [1], [4], [5]]


def test_the_least_blurred_stands_for_its_group():
    assert groups_of([wander(0)] * 4, [1, 0.5, 0, 0.5]) == [[2, 1, 0, 3]]
    assert groups_of([wander(0)] * 2, [0.5, 0.45]) == [[0, 1]]


def test_a_stream_that_the_buyer_has_is_grouped_with_the_buyers():
    assert groups_of([wander(1), wander(0)], own=[wander(0)]) == [[0, 2], [1]]


@pytest.mark.parametrize("blur", [0.5, 1, 2, 3, 5, 10, 100])
def test_no_blur_passes_a_similar_or_unrelated_stream_off_as_a_copy(blur):
    one = wander(0)
    similar = one + 0.5 * np.random.default_rng(5).normal(size=len(one))
    assert len(groups_of([one, similar, wander(1), wander(2)], [0.5, blur, blur, blur])) == 4


def test_gaps_spikes_and_a_late_start_do_not_hide_a_copy():
    one, gappy, spiked, late = np.tile(wander(0), (4, 1))
    gappy[5:-5:17] = np.nan
    spiked[np.abs(wander(99)).argmin()] = -999
    late[:600] = np.nan
    assert groups_of([one, gappy, spiked, late]) == [[0, 1, 2, 3]]


def test_a_short_history_never_stands_for_a_long_one():
    one, late = np.tile(wander(0), (2, 1))
    late[:600] = np.nan
    assert groups_of([late, one]) == groups_of([one, late], [0.5, 0]) == [[0], [1]]


def test_copies_coarser_than_the_labels_are_one():
    coarse = np.full((2, 3000), np.nan)
    coarse[:, ::6] = wander(0, 500), wander(1, 500)
    assert groups_of([*coarse, 2 * coarse[0]]) == [[0, 2], [1]]


def test_of_the_auckland_counters_only_the_copies_are_merged(auckland):
    counts = list(auckland.iloc[-2000:].to_numpy(float).T)
    groups = groups_of([*counts, counts[4], 3 * counts[17]])
    assert [group for group in groups if len(group) > 1] == [[4, 21], [17, 22]]


@pytest.mark.parametrize("rows", [40, 100, 300])
def test_few_rows_merge_no_auckland_counters(auckland, rows):
    groups = groups_of(list(auckland.loc[:"2025-11"].iloc[-rows:].to_numpy(float).T))
    assert max(map(len, groups)) == 1


def test_the_exact_values_decide_nothing():
    spiked = wander(0)
    spiked[100] = 500
    columns = [spiked, spiked, wander(1)]
    plain = blocks_of(columns)
    wild = blocks_of(columns, change=lambda stream: replace(stream, trace=stream.trace**9))
    for position, block in plain.items():
        np.testing.assert_array_equal(block.values, wild[position].values)
    assert identical_groups(plain, 1500, 24) == identical_groups(wild, 1500, 24) == [[0, 1], [2]]
