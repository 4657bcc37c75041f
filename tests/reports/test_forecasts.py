"""What a chart of predictions joins, and what it keeps apart."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gainmarket_server.reports.forecasts import forecasts_of


@pytest.fixture
def order(traded):
    """A real order of 24 hours, cut to `hours` and moved to begin at `start`."""

    def moved(start, hours=24, scale=1, **changes):
        times = pd.date_range(start, periods=hours, freq="h")
        tables = {
            name: scale * getattr(traded.regression, name).iloc[:hours].set_axis(times)
            for name in ("predictions", "baseline", "interval")
        }
        return replace(traded.regression, **tables | changes)

    return moved


def pieces(chart, style="line main"):
    """The points of each unbroken piece of a shape."""
    (path,) = [shape.path for shape in chart.shapes if shape.style == style]
    return [
        np.array(re.findall(r"([\d.]+) ([\d.]+)", piece), float) for piece in path.split("M")[1:]
    ]


def test_a_line_is_drawn_at_the_values_that_its_axis_shows(order):
    bought = order("2024-03-01")
    (chart,) = forecasts_of([bought], None)[0].charts
    tops, values = np.array(chart.y_ticks[::-1], float).T
    (line,) = pieces(chart)
    (band,) = pieces(chart, "band")
    assert np.interp(line[:, 1] / 10, tops, values) == pytest.approx(bought.predictions, abs=0.01)
    reach = np.interp([band[:, 1].max() / 10, band[:, 1].min() / 10], tops, values)
    assert reach == pytest.approx([bought.interval.lower.min(), bought.interval.upper.max()], 1e-3)
    assert "90% interval" in [shape.label for shape in chart.shapes]


def test_predictions_a_year_apart_get_a_chart_each(order):
    (forecast,) = forecasts_of([order("2023-03-01"), order("2024-03-01")], None)
    assert [chart.dates for chart in forecast.charts] == ["1 Mar 2024", "1 Mar 2023"]


@pytest.mark.parametrize(
    ("starts", "hours", "lengths"),
    [
        (["2024-03-01", "2024-03-02"], 24, [48]),
        (["2024-03-01", "2024-03-03"], 24, [24, 24]),
        (["2023-03-01", "2024-03-01"], 1, [1, 1]),
        (["2024-01-01", "2024-02-01", "2024-03-01"], 1, [3]),
    ],
)
def test_a_line_breaks_at_a_gap(order, starts, hours, lengths):
    (forecast,) = forecasts_of([order(start, hours) for start in starts], None)
    (chart,) = forecast.charts
    assert list(map(len, pieces(chart))) == lengths
    assert len(pieces(chart, "dots main")) == sum(lengths)


def test_a_lone_prediction_is_a_dot_on_its_interval(order):
    (chart,) = forecasts_of([order("2024-03-01", 1)], None)[0].charts
    (dot,) = pieces(chart, "dots main")
    (whisker,) = pieces(chart, "whiskers")
    assert dot[0, 0] == whisker[0, 0] == 500
    assert 0 <= whisker[1, 1] < dot[0, 1] < whisker[0, 1] <= 1000


def test_a_chart_within_one_day_names_it(order):
    (chart,) = forecasts_of([order("2024-03-01 09:00", 6)], None)[0].charts
    assert chart.dates == "1 Mar 2024"
    (chart,) = forecasts_of([order("2023-12-31 12:00")], None)[0].charts
    assert chart.dates == "31 Dec 2023 – 1 Jan 2024"


def test_stores_that_were_bought_without_names_are_not_joined(order):
    stores = [order("2024-03-01", scale=size, order_id=f"ord_{size}") for size in range(1, 201)]
    forecasts = forecasts_of(stores, None)
    assert [its.heading for its in forecasts] == [
        f"Predicted values of ord_{size}" for size in (200, 199, 198, 197)
    ]
    assert len(forecasts_of([replace(its, name="store") for its in stores[:3]], None)) == 1


def test_the_hour_that_a_clock_repeats_is_drawn(order):
    night = pd.Timestamp("2024-10-27", tz="Europe/Berlin")
    bought = [order(night, 6), order(night + pd.Timedelta(hours=12), 6)]
    (chart,) = forecasts_of(bought, bought[0].baseline)[0].charts
    assert list(map(len, pieces(chart))) == [6, 6]
