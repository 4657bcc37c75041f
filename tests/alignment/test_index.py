"""The index's bits, its scan and its choice, on arrays."""

import numpy as np
import pandas as pd
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.index.bits import WORD, Plane
from gainmarket_server.alignment.index.choice import Candidates, choose
from gainmarket_server.alignment.index.kernels import correlations
from gainmarket_server.alignment.index.resolutions import RESOLUTIONS, suiting
from gainmarket_server.alignment.index.scan import Probe, Shard, best_of
from gainmarket_server.alignment.index.summary import Summary, Update
from gainmarket_server.alignment.timeline import HOUR
from support.data import decoys, wander

HOURS = pd.date_range("2024", periods=5000, freq="h", tz="UTC", unit="us")
HOURLY = [each.length for each in RESOLUTIONS].index(HOUR)
# What a stream must pass to be sure of its place among a million.
BAR = np.log(1e6)


def series_of(values):
    values = values.dropna()
    return Series(values.index.as_unit("us").asi8, values.to_numpy(np.float64))


def updated(summary, values, since):
    series = series_of(values)
    update = Update(summary, suiting(series.times), since, int(series.times[-1]))
    return update.applied(series.between(update.first_time, series.times[-1]))


def summary_of(values):
    return updated(Summary(), values, -(2**62))


def shard_of(streams, first_key=0):
    blobs = (summary_of(values).encode() for values in streams)
    return Shard.of([(key, 0.0, blob) for key, blob in enumerate(blobs, first_key)])


def matches(labels, streams):
    return Probe.of(series_of(labels)).search(shard_of(streams), bar=-np.inf, best=0)


def unpacked(words):
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little")


def hourly_bits(summary, times):
    bits = summary.bits[HOURLY]
    return unpacked(bits.planes)[:, times.asi8 // HOUR - bits.first_word * WORD]


def noise(rng, times=HOURS, memory=0.0):
    return pd.Series(wander(rng, len(times), memory), times)


def test_a_bit_says_whether_the_value_was_above_its_usual():
    values = noise(np.random.default_rng(0), memory=0.8) + 3 * np.sin(HOURS.hour.to_numpy())
    departures = values - sum(values.shift(168 * week) for week in (1, 2, 3, 4)) / 4
    surprises = departures - departures.rolling(4).mean().shift()
    usual_size = sum(surprises.abs().shift(24 * day) for day in range(1, 15)) / 14
    known = usual_size.notna().to_numpy()
    bits = hourly_bits(Summary.decode(summary_of(values).encode()), HOURS)[:, known]
    assert bits[Plane.PRESENT].all()
    assert np.array_equal(bits[Plane.ABOVE], surprises[known] > 0)
    assert np.array_equal(bits[Plane.LARGE], (surprises.abs() > 2.1 * usual_size)[known])


def test_no_bit_depends_on_a_later_value():
    values = noise(np.random.default_rng(0), memory=0.8)
    changed = values.where(HOURS[3000] > HOURS, 50 - 9 * values)
    before, after = (hourly_bits(summary_of(each), HOURS) for each in (values, changed))
    assert np.array_equal(before[:, :3000], after[:, :3000])
    assert not np.array_equal(before[:, 3000:], after[:, 3000:])


def test_updates_give_the_summary_of_the_whole():
    rng = np.random.default_rng(0)
    values = noise(rng, memory=0.8)
    summary = summary_of(values[1000:1100])
    for start, stop in [(1100, 1101), (1101, 1500), (1500, 1564), (1564, 4000)]:
        summary = updated(summary, values[1000:stop], HOURS.asi8[start])
    summary = updated(summary, values[:4000], HOURS.asi8[0])
    values.iloc[1800:1900] = rng.normal(size=100)
    summary = updated(summary, values, HOURS.asi8[1800])
    assert summary.encode() == summary_of(values).encode()


def test_a_summary_stays_small_however_long_the_stream():
    times = pd.date_range("2020", periods=200_000, freq="s", tz="UTC", unit="us")
    summary = summary_of(noise(np.random.default_rng(0), times))
    assert len(summary.encode()) < 20_000


def _late(rng, lag):
    stream = noise(rng)
    return stream.shift(lag) + noise(rng), stream


def _curved(rng, curve, memory):
    stream = noise(rng, memory=memory)
    return curve(stream.shift()) + noise(rng), stream


def _heating_and_cooling(rng):
    rows = np.arange(5000)
    weather = noise(rng, memory=0.9) + np.sin(rows * np.pi / 12) - 8 * np.cos(rows * np.pi / 5000)
    return weather.abs() + noise(rng), weather


def _rare_events(rng):
    events = pd.Series(rng.random(5000) < 0.02, HOURS) * 1.0
    return 4 * events + noise(rng), events + 0.07 * noise(rng)


def _finer(rng):
    stream = noise(rng, pd.date_range(HOURS[0], HOURS[-1], freq="10min"), 0.5)
    return stream.rolling(6).mean()[HOURS] + noise(rng), stream


def _slower(rng):
    days = pd.date_range("2023-12-30", periods=220, tz="Pacific/Auckland")
    stream = noise(rng, days, 0.5)
    return 2 * stream.reindex(HOURS, method="ffill") + noise(rng), stream


def _daily_labels(rng):
    hours = pd.date_range("2022", periods=24 * 700, freq="h", tz="Europe/London")
    stream = noise(rng, hours, 0.9)
    means = stream.resample("D").mean().shift()
    return means + 0.3 * noise(rng, means.index), stream


def _monthly(rng):
    starts = pd.date_range("1990", periods=300, freq="MS", tz="UTC")
    stream = noise(rng, starts).cumsum() + 5 * np.sin(starts.month.to_numpy())
    labels = stream.shift() + 0.3 * noise(rng, starts)
    return labels, stream.set_axis(starts + pd.offsets.MonthEnd())


def _less_than_a_day(rng):
    times = pd.date_range("2024", periods=240, freq="5min", tz="UTC")
    stream = noise(rng, times)
    return 2 * stream.shift() + noise(rng, times), stream


def _gaps_and_jitter(rng):
    labels, stream = _late(rng, 2)
    stream.index += pd.to_timedelta(rng.integers(-100, 100, 5000), "s")
    return labels[HOURS.day_of_week < 5], stream[rng.random(5000) < 0.7][700:]


RELATIONS = {
    "at once": lambda rng: _late(rng, 0),
    "a week later": lambda rng: _late(rng, 170),
    "a square": lambda rng: _curved(rng, lambda x: x**2 / 3, 0),
    "a slow V": lambda rng: _curved(rng, lambda x: 2 * abs(x), 0.9),
    "heating and cooling": _heating_and_cooling,
    "rare events": _rare_events,
    "a finer stream": _finer,
    "a slower stream": _slower,
    "daily labels": _daily_labels,
    "months": _monthly,
    "less than a day": _less_than_a_day,
    "gaps and jitter": _gaps_and_jitter,
}


@pytest.mark.parametrize("relation", RELATIONS)
def test_a_related_stream_stands_out_among_a_million_and_its_reverse_does_not(relation):
    labels, stream = RELATIONS[relation](np.random.default_rng(1))
    found = matches(labels, [stream, stream[::-1].set_axis(stream.index)])
    assert found.keys.tolist() == [0, 1]
    assert found.evidence[0] > BAR > 2 * found.evidence[1]


@pytest.fixture(scope="module")
def useless():
    return decoys(HOURS, 400, np.random.default_rng(0))


def test_evidence_is_the_chance_of_so_good_a_match_among_useless_streams(useless):
    shard = shard_of(useless[name] for name in useless.columns[20:])
    probes = [Probe.of(series_of(useless[name])) for name in useless.columns[:20]]
    evidence = np.concatenate([p.search(shard, bar=-np.inf, best=0).evidence for p in probes])
    for chance in (0.1, 0.01, 0.001):
        assert chance / 10 < np.mean(evidence > -np.log(chance)) < 1.5 * chance


def test_the_matches_are_the_same_however_the_streams_are_sharded(useless):
    streams = [useless[name] for name in useless.columns[:60]]
    probe = Probe.of(series_of(sum(streams[:5])))
    whole = probe.search(shard_of(streams), bar=BAR, best=12)
    parts = [
        probe.search(shard_of(streams[n : n + 7], n), bar=BAR, best=12) for n in range(0, 60, 7)
    ]
    split = best_of(parts[::-1], BAR, 12)
    assert np.count_nonzero(whole.evidence <= BAR) == 12 < len(whole)
    for name, values in vars(whole).items():
        assert np.array_equal(values, getattr(split, name))


def test_what_a_stream_does_after_the_labels_changes_nothing():
    labels, stream = _late(np.random.default_rng(0), 1)
    changed = stream.where(HOURS[2990] >= HOURS, 100 + stream.abs().cumsum())
    one, other = (matches(labels[:2991], [each]) for each in (stream, changed))
    assert one.evidence == other.evidence
    assert np.array_equal(one.bits, other.bits)


def test_bits_correlate_as_their_values_do():
    rng = np.random.default_rng(0)
    flags = rng.random((5, 640)) < 0.3
    flags[1:] ^= flags[0] & (rng.random((4, 640)) < 0.8)
    planes = np.stack([np.ones_like(flags), flags], axis=1)
    words = np.packbits(planes, axis=-1, bitorder="little").view(np.uint64)
    assert correlations(words, words[0]) == pytest.approx(np.corrcoef(flags)[0])


@pytest.mark.parametrize("copy_noise", [0, 0.3, 1])
def test_a_flood_of_copies_leaves_room_for_the_original_and_for_weaker_streams(copy_noise):
    rng = np.random.default_rng(0)
    hours = HOURS[:3000]
    strong, *weak = (noise(rng, hours) for _ in range(4))
    labels = (4 * strong + sum(weak)).shift(3) + noise(rng, hours)
    # The original is blurred, and each copy is another account's, so no rule by account helps.
    original = strong + 0.3 * noise(rng, hours)
    flood = [
        rng.choice([-2, 3]) * strong.shift(rng.integers(4)) + 2 * copy_noise * noise(rng, hours)
        for _ in range(150)
    ]
    probe = Probe.of(series_of(labels))
    found = probe.search(shard_of([original, *flood, *weak]), bar=np.log(154), best=0)
    assert set(found.keys[-3:]) == {151, 152, 153}
    candidates = Candidates(found, found.keys, np.zeros(len(found), np.int64))
    assert {0, 151, 152, 153} <= set(choose(candidates, probe, trusted=8, room=30).sure)


def test_seasons_that_swell_and_shrink_are_no_match():
    rng = np.random.default_rng(0)
    day = np.exp(2 * np.sin(np.arange(5000) * np.pi / 12))
    labels, *streams = (day * np.exp(noise(rng, memory=0.999) / 2) for _ in range(41))
    assert matches(labels + noise(rng) / 5, streams).evidence.max() < BAR
