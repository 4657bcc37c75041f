"""Where an axis is marked and what each mark says, as matplotlib chooses them."""

import re
from datetime import UTC, timedelta

import pandas as pd
from matplotlib import dates, ticker

# With every second label hidden, this many still fit side by side on a phone.
_MOST_TIME_TICKS = 8
_FEWEST_TIME_TICKS = 3
# More grid lines than this crowd a chart that is 190 pixels tall.
_MOST_VALUE_STEPS = 5
# For ticks that are years, months, days, hours, minutes and seconds apart.
_TIME_FORMATS = ["%Y", "%b ’%y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
# The same, for a tick that begins the next larger unit: midnight shows its date.
_BOUNDARY_FORMATS = ["%Y", "%b ’%y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
# matplotlib's own steps skip the 2, which leaves a span of nine minutes with a single tick.
_CLOCK_STEPS = [1, 2, 5, 10, 15, 30]
# A chart's margin can reach past the last year that Python's datetime holds.
_LAST_TICK = pd.Timestamp("9999-01-01")
_SUFFIXES = {1e9: "bn", 1e6: "M", 1e3: "k"}


def time_ticks(first: pd.Timestamp, last: pd.Timestamp) -> dict[pd.Timestamp, str]:
    """Round times between two that have no zone, each with its label."""
    # Ticks on fixed days of the month would put the 31st right beside the 1st.
    counts_days = first + pd.DateOffset(days=3) <= last < first + pd.DateOffset(months=3)
    locator = dates.AutoDateLocator(
        UTC, _FEWEST_TIME_TICKS, _MOST_TIME_TICKS, interval_multiples=not counts_days
    )
    for unit in (dates.SECONDLY, dates.MINUTELY):
        locator.intervald[unit] = _CLOCK_STEPS
    # The labels stop at whole seconds, so the locator must not go finer.
    end = min(max(last, first + timedelta(seconds=_FEWEST_TIME_TICKS)), _LAST_TICK)
    places = locator.tick_values(
        first.tz_localize(UTC).to_pydatetime(warn=False),
        end.tz_localize(UTC).to_pydatetime(warn=False),
    )
    formatter = dates.ConciseDateFormatter(
        locator, UTC, _TIME_FORMATS, zero_formats=_BOUNDARY_FORMATS, usetex=False
    )
    # pandas 2 would choose nanoseconds, which reach only from 1677 to 2262.
    instants = pd.DatetimeIndex(dates.num2date(places, UTC), dtype="datetime64[us, UTC]")
    times = instants.tz_localize(None).round("s")
    return {
        # "05 Jan" becomes "5 Jan", which strftime cannot write on every system.
        time: re.sub(r"^0(?=\d )", "", label)
        for time, label in zip(times, formatter.format_ticks(places), strict=True)
        if first <= time <= last
    }


def dates_covered(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """Such as "30 Mar – 2 Apr 2024". The ticks alone may name neither the day nor the year."""
    end = f"{last.day} {last:%b} {last.year}"
    if first.date() == last.date():
        return end
    year = "" if first.year == last.year else f" {first.year}"
    return f"{first.day} {first:%b}{year} – {end}"


def value_ticks(low: float, high: float, *, as_percent: bool = False) -> dict[float, str]:
    """Round values, of which the first and last enclose the range, each with its label."""
    if high - low <= 1e-9 * abs(high):
        # A flat series gets a range around it, and one of zeros runs from 0 to 1.
        margin = abs(high) / 10
        low -= margin
        high += margin or 1
    locator = ticker.MaxNLocator(_MOST_VALUE_STEPS, steps=[1, 2, 5, 10])
    values = [float(value) for value in locator.tick_values(low, high)]
    if as_percent:
        return {value: f"{100 * value:.6g}%" for value in values}
    step = values[1] - values[0]
    unit = next((size for size in _SUFFIXES if step >= size), 1)
    suffix = _SUFFIXES.get(unit, "")
    return {value: f"{value / unit:,.10g}{suffix}" if value else "0" for value in values}
