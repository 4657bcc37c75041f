import numpy as np
import pandas as pd
import pytest

from gainmarket_server.reports.charts import Line, line_chart
from gainmarket_server.reports.periods import Periods
from gainmarket_server.reports.ticks import time_ticks, value_ticks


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
        ("2024-01-02 01:00", "1 Jan|04:00|08:00|12:00|16:00|20:00|2 Jan"),
        ("2024-02-01", "5 Jan|12 Jan|19 Jan|26 Jan"),
        ("2024-12-31", "Jan ’24|Mar ’24|May ’24|Jul ’24|Sep ’24|Nov ’24"),
    ],
)
def test_time_ticks_fall_on_the_calendar(last, labels):
    ticks = time_ticks(pd.Timestamp("2024-01-01"), pd.Timestamp(last))
    assert list(ticks.values()) == labels.split("|")


def test_weeks_begin_on_monday_and_cover_both_ends():
    edges = Periods.covering(pd.Series(pd.to_datetime(["2024-01-03", "2024-07-01"]))).edges
    assert list(edges) == list(pd.date_range("2024-01-01", "2024-07-08", freq="W-MON"))


@pytest.mark.filterwarnings("error")
def test_any_span_gets_a_few_evenly_spread_ticks():
    rng = np.random.default_rng(0)
    for seconds in np.geomspace(0.001, 3e9, 300):
        first = pd.Timestamp("2024-01-01") + pd.Timedelta(seconds=rng.uniform(0, 4e7))
        ticks = time_ticks(first, first + pd.Timedelta(seconds=seconds))
        assert len(ticks) <= 9
        if seconds >= 3:
            gaps = np.diff(pd.DatetimeIndex(list(ticks)))
            assert gaps.min() > 0.85 * gaps.max(), ticks


def test_the_widest_span_that_the_market_accepts_is_drawn():
    times = pd.DatetimeIndex(["1000-01-01", "9998-12-31"], dtype="datetime64[us]")
    values = pd.Series([1.0, 2.0], times)
    chart = line_chart("Wide", [Line("", "main", values)])
    assert np.diff([int(label) for _, label in chart.x_ticks]).tolist() == [2000] * 3
