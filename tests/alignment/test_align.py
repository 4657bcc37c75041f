"""Alignment against pandas' own shifts and as-of joins."""

from datetime import UTC

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.joining import Absence
from gainmarket_server.alignment.timeline import DAY, HOUR, Timeline

HOURS = np.arange(1000) * HOUR
LABELS = np.random.default_rng(0).normal(size=900)


def joined(times, wanted, labelled=HOURS[:900], zone=UTC):
    """Each value is its own time, in hours."""
    timeline = Timeline(labelled, wanted, zone)
    return align(timeline, LABELS[: len(labelled)], on_sale=[(1, Series(times, times / HOUR))])


def block(alignment):
    (stream,) = alignment.task.streams
    return stream.values[stream.lags]


@pytest.mark.parametrize(("last", "lag"), [(999, 0), (911, 0), (910, 1), (899, 12), (850, 61)])
def test_a_stream_joins_at_the_freshest_lag_that_covers_every_time_to_predict(last, lag):
    values = block(joined(HOURS[: last + 1], HOURS[900:912]))
    expected = [pd.Series(np.arange(912.0)).shift(lag + offset) for offset in (0, 1, 2, 24, 168)]
    np.testing.assert_array_equal(values, expected)


def test_a_hole_among_the_times_to_predict_pushes_the_lag_back():
    values = block(joined(np.delete(HOURS, range(903, 909)), HOURS[900:912]))
    assert values[0, -12:].tolist() == list(range(891, 903))


def test_short_gaps_carry_the_last_value_and_long_ones_are_left_to_the_baseline():
    values = block(joined(np.delete(HOURS, range(100, 105)), HOURS[900:901]))
    np.testing.assert_array_equal(values[0, 99:106], [99, 99, 99, np.nan, np.nan, np.nan, 105])


def test_the_buyers_own_labels_are_as_old_in_training_as_they_are_for_the_last_prediction():
    history = joined(HOURS, HOURS[900:930]).task.history
    labels = pd.Series(LABELS).reindex(range(930))
    expected = [labels.shift(lag) for lag in (30, 31, 32, 48, 72, 168, 336)]
    np.testing.assert_array_equal(history, expected)


@pytest.mark.parametrize(
    ("times", "why"), [(HOURS[:700], Absence.STALE), (HOURS[600:], Absence.SHORT)]
)
def test_streams_that_sit_out(times, why):
    assert joined(times, HOURS[900:901]).absences == {why: 1}


@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from([HOUR // 4, HOUR, DAY, 7 * DAY, 30 * DAY, 31 * DAY]),
    pace=st.sampled_from([0.03, 0.5, 1, 3]),
    zone=st.sampled_from([UTC, pd.Timestamp(0, tz="Pacific/Auckland").tz]),
)
def test_no_row_reads_a_later_time(seed, step, pace, zone):
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.choice(130, 110, replace=False)) * step + rng.integers(0, step)
    times = np.arange(0, rng.integers(125, 140) * step, int(step * pace))
    times = np.unique(times + rng.integers(0, int(step * pace) * (seed % 2) + 1, len(times)))
    for stream in joined(times, rows[100:], rows[:100], zone).task.streams:
        assert not (stream.values[stream.lags] > rows / HOUR + 1e-6).any()
