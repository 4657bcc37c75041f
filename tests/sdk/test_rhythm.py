"""`horizon=` against calendars made by pandas and dateutil, which share no code with it."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dateutil import rrule
from pandas.tseries.holiday import USFederalHolidayCalendar

from gainmarket import InvalidInputError
from gainmarket.shared.rhythm import times_ahead

WORKWEEK = "BYDAY=MO,TU,WE,TH,FR"
NINE_TO_FOUR = "BYHOUR=9,10,11,12,13,14,15,16"
# Each is one or more recurrence rules of RFC 5545.
CALENDARS = {
    "hourly": ["HOURLY"],
    "seven minutes": ["MINUTELY;INTERVAL=7"],
    "six-hourly": ["HOURLY;INTERVAL=6"],
    "daily": ["DAILY;BYHOUR=7"],
    "every third day": ["DAILY;INTERVAL=3"],
    "weekly": ["WEEKLY;BYDAY=SU"],
    "fortnightly": ["WEEKLY;INTERVAL=2"],
    "four-weekly": ["WEEKLY;INTERVAL=4"],
    "open daily": [f"DAILY;{NINE_TO_FOUR}"],
    "office": [f"DAILY;{WORKWEEK};{NINE_TO_FOUR}"],
    "half-hourly office": [f"DAILY;{WORKWEEK};{NINE_TO_FOUR};BYMINUTE=0,30"],
    "lunch break": [f"DAILY;{WORKWEEK};BYHOUR=8,9,10,11,14,15,16"],
    "shop": [
        f"DAILY;{WORKWEEK};{NINE_TO_FOUR}",
        "DAILY;BYDAY=TH;BYHOUR=17,18,19",
        "DAILY;BYDAY=SA;BYHOUR=10,11,12",
    ],
    "bar": ["DAILY;BYDAY=TH,FR,SA;BYHOUR=20,21,22,23", "DAILY;BYDAY=FR,SA,SU;BYHOUR=0,1"],
    "all hours of the workweek": [f"HOURLY;{WORKWEEK}"],
    "Sunday night to Friday night": [
        "HOURLY;BYDAY=MO,TU,WE,TH",
        f"HOURLY;BYDAY=FR;BYHOUR={','.join(map(str, range(17)))}",
        "HOURLY;BYDAY=SU;BYHOUR=17,18,19,20,21,22,23",
    ],
    "meals": ["DAILY;BYHOUR=7,12,19;BYMINUTE=30"],
    "business days": [f"DAILY;{WORKWEEK}"],
    "Mon Wed Fri": ["DAILY;BYDAY=MO,WE,FR"],
    "Mon to Sat": [f"DAILY;{WORKWEEK},SA"],
    "Sun to Thu": ["DAILY;BYDAY=SU,MO,TU,WE,TH"],
    "weekends": ["DAILY;BYDAY=SA,SU"],
    "month start": ["MONTHLY;BYMONTHDAY=1"],
    "month end": ["MONTHLY;BYMONTHDAY=-1;BYHOUR=18"],
    "first business day": [f"MONTHLY;{WORKWEEK};BYSETPOS=1"],
    "last business day": [f"MONTHLY;{WORKWEEK};BYSETPOS=-1"],
    "quarter's first business day": [f"MONTHLY;BYMONTH=1,4,7,10;{WORKWEEK};BYSETPOS=1"],
    "quarter's last business day": [f"MONTHLY;BYMONTH=3,6,9,12;{WORKWEEK};BYSETPOS=-1"],
    "1st and 15th": ["MONTHLY;BYMONTHDAY=1,15"],
    "15th and last": ["MONTHLY;BYMONTHDAY=15,-1"],
    "30th or February's last": ["MONTHLY;BYMONTHDAY=28,29,30;BYSETPOS=-1"],
    "30th only": ["MONTHLY;BYMONTHDAY=30"],
    "second Tuesday": ["MONTHLY;BYDAY=2TU"],
    "last Friday": ["MONTHLY;BYDAY=-1FR"],
    "first and third Monday": ["MONTHLY;BYDAY=1MO,3MO"],
    "yearly": ["YEARLY;BYMONTH=7;BYMONTHDAY=1"],
}


@cache
def calendar(name):
    start = datetime(2019, 1, 1)
    rules = [rrule.rrulestr(f"FREQ={rule};COUNT=900", dtstart=start) for rule in CALENDARS[name]]
    end = min(rule[-1] for rule in rules)
    times = sorted(time for rule in rules for time in rule if time <= end)
    return pd.DatetimeIndex(times, dtype="datetime64[us]")


def ahead(times, horizon):
    return list(times_ahead(times, np.full(len(times), True), horizon))


def is_slow(times):
    return times[100] - times[0] > timedelta(days=500)


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_continued_from_any_point_through_random_gaps(name):
    rng = np.random.default_rng(0)
    times = calendar(name)
    for gap_rate in (0, 0, 0.05, 0.2):
        end = rng.integers(80, 200) if is_slow(times) else rng.integers(500, 800)
        is_kept = rng.random(end) >= gap_rate
        is_kept[-1] = True
        assert ahead(times[:end][is_kept], 60) == list(times[end : end + 60]), (gap_rate, end)


@pytest.mark.parametrize("name", CALENDARS)
def test_three_weeks_or_two_dozen_labels_are_enough(name):
    times = calendar(name)
    end = max(24, times.searchsorted(times[0] + timedelta(weeks=3), side="right"))
    end = min(end, 600)
    assert ahead(times[:end], 30) == list(times[end : end + 30])


@pytest.mark.parametrize("freq", ["15min", "h", "D"])
@pytest.mark.parametrize("rows", [40, 150, 1000])
def test_random_gaps_and_outages_are_not_closed_hours(freq, rows):
    rng = np.random.default_rng(rows)
    times = pd.date_range("2024-01-01", periods=rows + 200, freq=freq)
    for gap_rate in (0.1, 0.3, 0.5):
        is_kept = rng.random(rows) >= gap_rate
        outage = rng.integers(rows)
        is_kept[outage : outage + rows // 5] = False
        is_kept[-1] = True
        assert ahead(times[:rows][is_kept], 200) == list(times[rows:])


def test_gaps_that_recur_by_chance_in_two_weeks_are_not_closed_hours():
    times = pd.date_range("2024-01-01", periods=2100, freq="15min")
    for seed in range(10):
        is_kept = np.random.default_rng(seed).random(1400) >= 0.15
        is_kept[-1] = True
        assert ahead(times[:1400][is_kept], 700) == list(times[1400:])


def test_two_outages_a_week_apart_are_not_closed_hours():
    times = pd.date_range("2024-01-01", periods=600, freq="h")
    history = times[:400].delete(np.r_[50:60, 168 + 53 : 168 + 65])
    assert ahead(history, 200) == list(times[400:])


@pytest.mark.parametrize("name", ["office", "business days", "Mon Wed Fri", "hourly"])
def test_christmas_and_new_year_close_no_weekday(name):
    times = calendar(name)
    # Whole weeks, so that the history ends just after both holidays, which fall on Wednesdays.
    times = times - timedelta(weeks=(times[700] - pd.Timestamp("2020-01-03")).days // 7)
    history = times[:701]
    history = history[~history.strftime("%m-%d").isin(["12-25", "01-01"])]
    assert ahead(history, 150) == list(times[701:851])


def test_business_days_of_the_month_that_holidays_move():
    holidays = USFederalHolidayCalendar().holidays("2015", "2025")
    firsts = pd.date_range(
        "2016", "2024-12-31", freq=pd.offsets.CustomBusinessMonthBegin(holidays=holidays)
    )
    assert ahead(firsts[firsts < "2023-10-15"], 6) == list(firsts[firsts > "2023-10-15"][:6])
    lasts = pd.date_range(
        "2016", "2021-12", freq=pd.offsets.CustomBusinessMonthEnd(holidays=holidays)
    )
    # Memorial Day was Monday 31 May, so May's label came on the 28th.
    assert ahead(lasts[lasts < "2021-06"], 3) == list(lasts[lasts > "2021-06"][:3])


@pytest.mark.parametrize("freq", ["MS", "ME", "2MS", "QS", "QE", "YS", "YE", "30D", "2W"])
@pytest.mark.parametrize("rows", [4, 5, 8])
def test_a_few_labels_tell_months_from_days(freq, rows):
    times = pd.date_range("2021-03-03", periods=rows + 14, freq=freq)
    assert ahead(times[:rows], 14) == list(times[rows:])


def test_the_30th_with_no_february_to_go_by():
    times = pd.DatetimeIndex([f"2023-{month:02}-30" for month in range(3, 13)])
    assert ahead(times, 3) == list(pd.to_datetime(["2024-01-30", "2024-02-29", "2024-03-30"]))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Pacific/Auckland"])
@pytest.mark.parametrize("freq", ["6h", "12h", "D", "B", "bh"])
@pytest.mark.parametrize("start", ["2023-01-01", "2024-01-10"], ids=["seen", "unseen"])
def test_local_times_stay_so_across_clock_changes(zone, freq, start):
    times = pd.date_range(start, "2024-11-30", freq=freq).tz_localize(zone)
    end = times.searchsorted(pd.Timestamp("2024-03-01", tz=zone))
    assert ahead(times[:end], len(times) - end) == list(times[end:])


@pytest.mark.parametrize(
    ("freq", "start"),
    [
        *((freq, "2023-01-01") for freq in ("30min", "h", "2h", "5h", "6h", "24h", "B", "MS")),
        *((freq, "2024-01-10") for freq in ("h", "5h", "6h")),
    ],
)
def test_elapsed_times_stay_so_across_clock_changes(freq, start):
    times = pd.date_range(start, "2024-11-30", freq=freq, tz="UTC").tz_convert("Europe/Berlin")
    end = times.searchsorted(pd.Timestamp("2024-03-01", tz="UTC"))
    assert ahead(times[:end].delete([5, 9]), len(times) - end) == list(times[end:])


def test_a_midnight_that_the_clocks_skip():
    days = pd.date_range("2024-06-01", "2024-09-20")
    times = days.tz_localize("America/Santiago", nonexistent="shift_forward")
    for end in (90, 101, 105):
        assert ahead(times[:end], len(times) - end) == list(times[end:])


@pytest.mark.parametrize(("old", "new"), [("15min", "h"), ("h", "15min"), ("D", "B"), ("W", "MS")])
def test_a_change_of_rhythm_is_followed(old, new):
    before = pd.date_range(end="2023-12-31", periods=3000, freq=old)
    since = pd.date_range("2024-01-01", periods=130, freq=new)
    assert ahead(before.append(since[:110]), 20) == list(since[110:])


def test_strays_and_jitter_do_not_move_the_step():
    times = pd.date_range("2024-01-01", periods=303, freq="h")
    strays = times[[50, 299]] + timedelta(minutes=23)
    assert ahead(times[:300].union(strays), 3) == list(times[300:])
    jitter = pd.to_timedelta(np.random.default_rng(0).uniform(-5, 5, 300), "s")
    errors = pd.DatetimeIndex(ahead(times[:300] + jitter, 3)) - times[300:]
    assert abs(errors).max() < timedelta(seconds=10)


@pytest.mark.parametrize("unit", ["s", "min", "h", "D"])
def test_irregular_times_are_refused(unit):
    rng = np.random.default_rng(0)
    for rows, longest in [(30, 40), (300, 10), (3000, 20)]:
        times = pd.Timestamp("2000") + pd.to_timedelta(
            rng.integers(1, longest, rows).cumsum(), unit
        )
        with pytest.raises(InvalidInputError, match=r"no clear rhythm.*predict_at"):
            ahead(times, 1)


def test_a_length_holds_the_times_up_to_its_end():
    office = calendar("office")
    history = office[office <= "2019-03-08 14:00"]
    assert ahead(history, "6h") == list(pd.to_datetime(["2019-03-08 15:00", "2019-03-08 16:00"]))
    assert ahead(history, timedelta(weeks=2)) == list(office[len(history) :][:80])
    with pytest.raises(InvalidInputError, match="before the labels' next time, 2019-03-11 09:00"):
        ahead(office[office <= "2019-03-08 16:00"], "6h")


@pytest.mark.parametrize("name", ["hourly", "Mon Wed Fri", "yearly"])
@pytest.mark.parametrize("horizon", [0, -1, 10**6 + 1, 10**30, 1.5, "soon", "9999999D", [1]])
def test_an_impossible_horizon_is_refused(name, horizon):
    with pytest.raises(InvalidInputError, match="of the labels' steps"):
        ahead(calendar(name)[:100], horizon)


@pytest.mark.parametrize("name", ["shop", "six-hourly", "15th and last"])
def test_an_order_starts_after_the_last_label_that_has_a_value(market, name):
    times = calendar(name)[:400].tz_localize("Europe/Berlin").rename("when")
    labels = pd.Series(np.random.default_rng(0).normal(size=355), times[:355])
    labels.iloc[350:] = np.nan
    purchase = market.buyer("depot").buy(labels.sample(frac=1, random_state=0), horizon=12, bid=0)
    pd.testing.assert_index_equal(purchase.predictions.index, times[350:362])
