"""The default rule: paid in full, by contribution, and unmoved by copies."""

import re
from datetime import UTC

import numpy as np
import pytest
from scipy.signal import lfilter

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.forecasting.blocks import Block
from gainmarket_server.forecasting.forecasters import forecaster_for
from gainmarket_server.mechanism import (
    CLEAN,
    KeyedNoise,
    Ladder,
    ShapleyRule,
    Task,
    WeightedRule,
    metric_for,
    model_for,
)
from gainmarket_server.mechanism.division.copy_detection import find_families
from gainmarket_server.mechanism.division.curve_fit import fitted_curve
from gainmarket_server.mechanism.division.derivation import find_lineages
from gainmarket_server.mechanism.division.histories import Histories, traces_of
from gainmarket_server.simulation.disguises import DISGUISES
from gainmarket_server.simulation.replay import paid_shares

RNG = np.random.default_rng(0)
STREAMS = RNG.normal(size=(3000, 4)) + 0.7 * RNG.normal(size=(3000, 1))
LABELS = STREAMS @ [3, 2, 1, 0] + 2 * RNG.normal(size=3000)


def ladder(labels, streams, **options):
    return Ladder(Task.from_arrays(labels, streams), KeyedNoise(b"secret"), **options)


def noisy(size):
    return lambda x, n: x + size * np.random.default_rng(n + 1).normal(size=len(x))


COPIES = {
    "exact": (lambda x, n: x, 1e-9),
    "rescaled": (lambda x, n: n - (n + 1) * x, 1e-9),
    "slightly noisy": (noisy(0.05), 0.005),
    "noisy": (noisy(0.3), 0.03),
    "very noisy": (noisy(1.2), 0.03),
    "shifted": (lambda x, n: np.roll(x, 1 + 5 * n), 0.005),
    "far shifted": (lambda x, n: np.append(np.zeros(400 + 30 * n), x)[: len(x)], 0.005),
    "monotone": (lambda x, n: np.exp(x * (n + 1) / 10), 0.005),
}


@pytest.mark.parametrize("kind", COPIES)
@pytest.mark.parametrize("seller", [0, 2])
def test_twenty_copies_win_next_to_nothing(kind, seller):
    copy, allowed = COPIES[kind]
    copies = np.column_stack([copy(STREAMS[:, seller], n) for n in range(20)])
    before = paid_shares(ladder(LABELS, STREAMS), WeightedRule())
    after = paid_shares(ladder(LABELS, np.hstack([STREAMS, copies])), WeightedRule())
    assert after.sum() == pytest.approx(1)
    assert after[seller] + after[4:].sum() <= before[seller] + allowed


def test_the_same_copies_do_game_plain_shapley():
    copies = np.column_stack([noisy(0.05)(STREAMS[:, 2], n) for n in range(5)])
    before = paid_shares(ladder(LABELS, STREAMS), ShapleyRule())
    after = paid_shares(ladder(LABELS, np.hstack([STREAMS, copies])), ShapleyRule())
    assert after[2] + after[4:].sum() > before[2] + 0.05


def test_shares_follow_contribution():
    shares = paid_shares(ladder(LABELS, STREAMS), WeightedRule())
    assert shares[0] > shares[1] > shares[2] > 0.05 > 0.005 > shares[3]


def test_a_later_stream_with_real_news_is_paid_although_it_is_a_shift_of_an_older_one():
    signal = STREAMS[:, 0]
    streams = np.column_stack([signal, np.roll(signal, 40), STREAMS[:, 1]])
    shares = paid_shares(ladder(3 * streams[:, 1] + streams[:, 2], streams), WeightedRule())
    assert shares[1] > 0.7
    assert shares[0] < 0.02


def test_of_two_rivals_with_the_same_signal_the_cleaner_earns_more_though_listed_later():
    streams = np.column_stack([noisy(0.3)(STREAMS[:, 0], 0), STREAMS])
    shares = paid_shares(ladder(LABELS, streams), WeightedRule())
    assert shares[1] > 0.4 > 0.1 > shares[0]


def test_near_copies_in_one_account_take_nothing_from_a_rival_with_the_same_data():
    twins = np.column_stack([noisy(0.001)(STREAMS[:, 0], n) for n in range(6)])
    rule, both = WeightedRule(), ladder(LABELS, np.hstack([STREAMS, twins]))
    shares = rule.divide(rule.record(both, CLEAN, owners=[0, 1, 2, 3, 9, 0, 0, 0, 0, 0])).paid
    assert shares[4] == pytest.approx(shares[0], rel=0.15)
    assert not shares[5:].any()


def test_streams_that_help_only_a_nonlinear_model_are_paid():
    one, other, curved, idle = np.random.default_rng(1).normal(size=(4, 1500))
    streams = np.column_stack([one, other, curved, idle])
    labels = 2 * (one > 0.5) * np.sign(other) + np.abs(curved)
    shares = paid_shares(
        ladder(labels, streams, model=model_for(0, "gradient_boosting")), WeightedRule()
    )
    assert shares[:3].min() > 0.05 > shares[3]


def test_no_two_auckland_counters_are_taken_for_copies(auckland):
    traces = list(auckland.loc["2024":"2024"].to_numpy().T)
    assert len(find_families(traces)) == 21
    copies = [np.log1p(traces[3][:-30]), traces[3][:-480], traces[3][:-1000]]
    copies.append(noisy(0.4 * traces[3].std())(traces[3], 0))
    assert find_families([*traces, *copies])[3] == [3, 21, 22, 23, 24]


@pytest.mark.parametrize("delay", [0, 7])
@pytest.mark.parametrize("curve", [np.positive, np.log1p, np.square])
def test_noise_does_not_disguise_a_delayed_or_transformed_copy(auckland, curve, delay):
    traces = list(auckland.loc["2024":"2024"].to_numpy().T)
    copy = curve(traces[3][: len(traces[3]) - delay])
    assert find_families([*traces, noisy(0.3 * copy.std())(copy, 0)])[3] == [3, 21]


@pytest.mark.parametrize(("power", "size"), [(1, 0.7), (1, 1), (3, 0.15)])
def test_neither_heavy_noise_nor_a_steep_curve_disguises_a_copy(auckland, power, size):
    traces = list(auckland.loc["2024":"2024"].to_numpy().T)
    for original in (4, 16, 19):
        copy = traces[original] ** power
        assert [original, 21] in find_families([*traces, noisy(size * copy.std())(copy, 0)])


@pytest.mark.parametrize("size", [0.8, 1, 1.5])
@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_honest_noisy_sensors_of_one_quantity_are_not_copies(memory, size):
    quantity = lfilter([np.sqrt(1 - memory**2)], [1, -memory], STREAMS[:, 0] / STREAMS[:, 0].std())
    assert len(find_families([noisy(size)(quantity, n) for n in range(5)])) == 5


def test_averages_and_differences_of_a_stream_are_its_copies(auckland):
    counts = auckland.loc["2024":"2024"]
    one = counts.iloc[:, 3]
    copies = [one.rolling(3).mean(), one.rolling(24).sum(), one.ewm(alpha=0.1).mean(), one.diff(2)]
    traces = [*counts.to_numpy().T, *(copy.dropna().to_numpy() for copy in copies)]
    assert find_families(traces)[3] == [3, 21, 22, 23, 24]


@pytest.mark.parametrize("rows", [40, 100, 400])
def test_short_unrelated_streams_are_not_taken_for_copies(rows):
    assert len(find_families(list(np.random.default_rng(rows).normal(size=(30, rows))))) == 30


def test_spikes_do_not_disguise_a_copy():
    copies = np.column_stack([noisy(0.3)(STREAMS[:, 2], n) for n in range(5)])
    copies[np.random.default_rng(3).integers(3000, size=(20, 5)), np.arange(5)] = 1e4
    before = paid_shares(ladder(LABELS, STREAMS), WeightedRule())
    after = paid_shares(ladder(LABELS, np.hstack([STREAMS, copies])), WeightedRule())
    assert after[2] + after[4:].sum() <= before[2] + 0.005


def test_noisy_moving_averages_are_copies_even_if_listed_before_their_source():
    streams = np.column_stack([lfilter([1], [1, -0.8], column) for column in STREAMS.T])
    averages = DISGUISES["moving averages with noise 0.15"].copies(
        streams[:, 1], streams[:, 1], 6, np.random.default_rng(4)
    )
    listed = np.column_stack([*averages, streams])[10:]
    rule = WeightedRule()
    sale = rule.record(ladder((streams @ [3, 2, 1, 1] + LABELS)[10:], listed), CLEAN)
    assert len(rule.divide(sale).copies & {*range(6), 7}) == 6


def test_no_auckland_counter_is_derived_from_another_but_disguised_copies_are(auckland):
    labels, *counts = auckland.loc["2024-07":"2024-09"].to_numpy(float).T
    rng = np.random.default_rng(0)
    kinds = [kind for kind in DISGUISES if re.search("averag.*noise|binned|mixtures", kind)]
    copies = [DISGUISES[kind].copies(counts[9], counts[2], 4, rng)[-1] for kind in kinds]
    values = np.array([*counts, *copies, labels])
    values = (values - np.nanmean(values, 1)[:, None]) / np.nanstd(values, 1)[:, None]
    lineages = find_lineages(Histories(values, np.zeros(len(values) - 1), season=168))
    assert [lineage[0] for lineage in lineages] == list(range(20))
    assert all(len(lineage) == 1 for lineage in lineages if lineage[0] not in (2, 9))


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("memory", [0, 0.9])
def test_honest_sensors_are_not_derived_even_if_one_is_slow(memory, delay):
    quantity = lfilter([np.sqrt(1 - memory**2)], [1, -memory], STREAMS[:900, 0])
    sensors = [noisy(0.8)(np.roll(quantity, delay * (n == 2)), n) for n in range(4)]
    values = np.array([*sensors, noisy(0.5)(quantity, 9)])
    assert find_lineages(Histories(values, np.zeros(4), season=24)) == [[0], [1], [2], [3]]


def test_a_verdict_that_rests_on_one_buyers_labels_is_not_kept_for_another():
    source, remainder, noise = np.random.default_rng(3).normal(size=(3, 900))

    def lineages(labels):
        values = np.array([source, source + remainder / 2, labels])
        return find_lineages(Histories(values, np.zeros(2), season=24))

    for _ in range(2):
        assert lineages(source + noise) == [[0, 1]]
        assert lineages(remainder + noise) == [[0], [1]]


def test_a_fitted_curve_is_the_least_squares_fit_on_its_hinges():
    x = np.exp(STREAMS[:500, 0]).round(1)
    y = np.log1p(x) + STREAMS[:500, 1]
    # No point lies beside the knot at 0.55.
    knots = np.array([x.min(), 0.52, 0.55, 0.58, 1, 3, x.max()])
    hinges = np.column_stack([np.ones(500), np.maximum(x[:, None] - knots, 0)])
    expected = hinges @ np.linalg.lstsq(hinges, y)[0]
    np.testing.assert_allclose(fitted_curve(x, y, knots), expected, atol=1e-5)


def test_a_sale_keeps_nothing_of_the_latest_exact_values():
    changed = STREAMS.copy()
    changed[-300:] = changed[-300:][::-1]
    one, other = (WeightedRule().record(ladder(LABELS, x), CLEAN) for x in (STREAMS, changed))
    np.testing.assert_allclose(one.samples, other.samples, atol=1e-9)
    np.testing.assert_allclose(one.histories.values, other.histories.values, atol=1e-9)


def test_a_days_sales_keep_the_same_values_and_never_the_latest():
    times = np.arange(5024) * HOUR
    # Each value is its own row, so what a sale keeps shows where it came from.
    ramp = Series(times, np.arange(5024.0))
    ends = set()
    for now in range(5000, 5024):
        timeline = Timeline(times[:now], times[now : now + 1], UTC)
        listing = Listing.unblurred(1, ramp.between(0, times[now - 1]))
        task = align(timeline, ramp.values[:now], on_sale=[listing], find_leads=False).task
        # An order's mean and deviation drift as its history grows.
        block = Block(task.streams[0], np.empty(0), mean=now / 1e6, deviation=1 + now / 1e6)
        forecaster = forecaster_for(task, model_for(0), metric_for(task))
        (trace,) = traces_of(forecaster, [block])
        history = Histories.of(forecaster, [block]).values[0]
        for kept, length, eighth in (trace, 3584, 512), (history, 2048, now // 8):
            np.testing.assert_array_equal(kept, np.arange(length) + round(kept[0]))
            assert eighth - 24 < now - 1 - kept[-1] <= eighth
            ends.add((length, kept[-1]))
    assert len(ends) <= 4


def test_streams_of_a_few_spikes_are_not_taken_for_copies():
    one, other = np.zeros((2, 2000))
    one[700], other[1200] = 1, 1
    assert find_families([one, other]) == [[0], [1]]


@pytest.mark.parametrize("common", [np.arange(300.0), 30 * STREAMS[:300, 0]])
def test_two_look_alikes_whose_difference_is_the_signal_share_evenly(common):
    one, other, noise = np.random.default_rng(2).normal(size=(3, 300))
    streams = np.column_stack([common + one, common + other])
    shares = paid_shares(ladder(10 * (one - other) + noise, streams), WeightedRule())
    assert shares.tolist() == pytest.approx([0.5, 0.5], abs=0.1)
