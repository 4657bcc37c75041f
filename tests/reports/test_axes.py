import pandas as pd
import pytest

from gainmarket_server.reports.axes import grouping_for, time_ticks, value_ticks


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [
        (0, 744, "0 200 400 600 800"),
        (0, 0, "0 0.2 0.4 0.6 0.8 1"),
        (-0.3, 0.1, "-0.3 -0.2 -0.1 0 0.1"),
        (50, 50, "44 46 48 50 52 54 56"),
        (0, 3.9e6, "0 1M 2M 3M 4M"),
    ],
)
def test_value_ticks_are_round_and_enclose_the_range(low, high, labels):
    assert list(value_ticks(low, high).values()) == labels.split()


@pytest.mark.parametrize(
    ("last", "labels"),
    [
        ("2024-01-02 01:00", "1 Jan|06:00|12:00|18:00|2 Jan"),
        ("2024-02-01", "1 Jan|8 Jan|15 Jan|22 Jan|29 Jan"),
        ("2024-12-31", "Jan ’24|Apr ’24|Jul ’24|Oct ’24"),
    ],
)
def test_time_ticks_fall_on_the_calendar(last, labels):
    ticks = time_ticks(pd.Timestamp("2024-01-01"), pd.Timestamp(last))
    assert list(ticks.values()) == labels.split("|")


def test_weeks_begin_on_monday_and_cover_both_ends():
    first, last = pd.Timestamp("2024-01-03"), pd.Timestamp("2024-07-01")
    edges = grouping_for(first, last).edges(first, last)
    assert list(edges) == list(pd.date_range("2024-01-01", "2024-07-08", freq="W-MON"))
