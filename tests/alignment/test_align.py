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
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import DAY, HOUR, Timeline
from gainmarket_server.forecasting.series.steps import FINE_STEPS, step_groups

HOURS = np.arange(1000) * HOUR
LABELS = np.random.default_rng(0).normal(size=900)


def joined(times, wanted, labelled=HOURS[:900], zone=UTC):
    """Each value is its own time, in hours."""
    timeline = Timeline(labelled, wanted, zone)
    on_sale = [Listing.unblurred(1, Series(times, times / HOUR))]
    return align(timeline, LABELS[: len(labelled)], on_sale=on_sale)


def freshest(alignment):
    """What each row of the grid sees, and what each row to predict does."""
    (stream,) = alignment.task.streams
    return stream.freshest, stream.freshest[alignment.task.wanted - stream.staleness]


@pytest.mark.parametrize("last", [999, 911, 905, 899, 850])
def test_each_time_to_predict_reads_the_freshest_value_that_it_can(last):
    on_grid, wanted = freshest(joined(HOURS[: last + 1], HOURS[900:912]))
    assert wanted.tolist() == [min(hour, last) for hour in range(900, 912)]
    assert on_grid[:850].tolist() == list(range(850))


def test_a_hole_among_the_times_to_predict_affects_those_times_alone():
    alignment = joined(np.delete(HOURS, range(903, 909)), HOURS[900:912])
    assert alignment.task.streams[0].staleness.tolist() == [0, 0, 0, 1, 2, 3, 4, 5, 6, 0, 0, 0]
    assert freshest(alignment)[1].tolist() == [900, 901, *[902] * 7, 909, 910, 911]


def test_short_gaps_carry_the_last_value_and_long_ones_are_left_to_the_baseline():
    on_grid, _ = freshest(joined(np.delete(HOURS, range(100, 105)), HOURS[900:901]))
    np.testing.assert_array_equal(on_grid[99:106], [99, 99, 99, np.nan, np.nan, np.nan, 105])


def test_labelled_rows_read_the_labels_and_streams_as_late_as_the_rows_to_predict_do():
    task = joined(HOURS[:905], HOURS[910:940]).task
    for group in step_groups(task, FINE_STEPS):
        staleness = task.streams[0].staleness[group.imitated]
        pairs = list(zip(group.ages, staleness, strict=True))
        assert set(pairs[: group.labelled]) == {
            (r - 899, r - 904) for r in task.wanted[group.wanted]
        }


def test_missing_labels_keep_their_rows():
    labelled = np.delete(HOURS[:903], [5, 6, 400])
    task = joined(HOURS, HOURS[910:911], labelled).task
    expected = pd.Series(LABELS, labelled // HOUR).reindex(range(911))
    np.testing.assert_array_equal(task.labels, expected)
    assert task.ages.tolist() == [8]


def test_a_finer_stream_that_ends_between_rows_is_as_old_in_every_row():
    quarters = np.arange(899 * 4 + 2) * HOUR // 4
    on_grid, wanted = freshest(joined(quarters, HOURS[900:901]))
    assert wanted.tolist() == [899.25]
    np.testing.assert_array_equal(on_grid[1:], np.arange(1, 901) - 0.75)


@pytest.mark.parametrize(
    ("times", "why"), [(HOURS[:700], Absence.STALE), (HOURS[600:], Absence.SHORT)]
)
def test_streams_that_sit_out(times, why):
    assert joined(times, HOURS[900:901]).absences == {1: why}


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
    grid = Timeline(rows[:100], rows[100:], zone).times
    assert np.isin(rows, grid).all()
    assert (np.diff(grid) >= 0).all()
    for stream in joined(times, rows[100:], rows[:100], zone).task.streams:
        assert not (stream.values[stream.lags] > grid / HOUR + 1e-6).any()
