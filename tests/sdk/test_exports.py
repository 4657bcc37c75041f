"""Files laid out as publishers export them give the streams that they were written from."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gainmarket import InvalidInputError, read_table
from gainmarket.shared.tables import as_frame
from support.exports import (
    BERLIN_AUTUMN,
    DAYS,
    EXPORTS,
    HALF_HOURS,
    HOUR,
    HOURS,
    NEW_YORK_AUTUMN,
    PLAIN,
    Export,
    export,
    local,
    streams,
    value,
)

pytestmark = pytest.mark.filterwarnings("ignore:These were skipped")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "export.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "export.csv", **options)

    return read


def assert_same(frame, expected):
    def in_utc(table):
        times = table.index.tz_convert("UTC") if table.index.tz else table.index
        return table.set_axis(times.as_unit("us").rename("time")).sort_index()

    pd.testing.assert_frame_equal(
        in_utc(frame),
        in_utc(expected),
        check_freq=False,
        check_names=False,
        check_column_type=False,
    )


@pytest.mark.parametrize("layout", EXPORTS)
def test_export_is_read_without_options(read, layout):
    assert_same(read(EXPORTS[layout].text), EXPORTS[layout].streams)


def is_simple(text):
    """Whether pandas can read it: a header on the first line, and only data below."""
    lines = text.strip().splitlines()
    return len({line.count(",") for line in lines}) == 1 and all(
        re.search(r"\d", line) and ";" not in line and "\t" not in line for line in lines[1:]
    )


# pandas renames a repeated heading, and these have rows that are not data.
NOT_FOR_PANDAS = (
    r"total|summar|mean|twice|header|each value|spaces|dated note|one column|in a sentence"
)
FRAMES = [
    name
    for name, export in EXPORTS.items()
    if is_simple(export.text) and not re.search(NOT_FOR_PANDAS, name) and "%m.%Y" not in name
]


@pytest.mark.parametrize("layout", FRAMES)
def test_a_dataframe_is_read_as_its_file_is(layout):
    frame = pd.read_csv(io.StringIO(EXPORTS[layout].text), skipinitialspace=True)
    assert_same(as_frame(frame, None, field="data"), EXPORTS[layout].streams)


LONG = streams(HOURS, ["a", "b"]).rename_axis("ds").reset_index()
LONG = LONG.melt("ds", var_name="unique_id", value_name="y")


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.sample(frac=1, random_state=3).sort_values("unique_id"),
        LONG.astype({"ds": str, "unique_id": "category"}),
        LONG.set_index("ds"),
        LONG.set_index(["unique_id", "ds"]),
        LONG.set_index(["ds", "unique_id"]).y.rename_axis([None, None]),
        pl.from_pandas(LONG),
        LONG.pivot(index="ds", columns="unique_id", values="y").reset_index(),
        LONG.pivot(index="ds", columns="unique_id", values="y").assign(state="open"),
    ],
)
def test_each_shape_of_frame_gives_the_same_streams(frame):
    assert_same(as_frame(frame, None, field="data"), streams(HOURS, ["a", "b"]))


def test_a_frame_of_numbers_on_times_is_taken_as_it_is():
    frame = pd.DataFrame(np.ones((14, 24)), DAYS)
    pd.testing.assert_frame_equal(as_frame(frame, None, field="data"), frame)


def test_chosen_times_of_day_stay_streams_when_uploaded(read):
    hours = ["06:00", "07:00", "08:00"]
    text = export("date," + ",".join(hours), "{t:%F},{a},{b},{c}", DAYS, hours).text
    assert list(read(text)) == ["value"]
    frame = as_frame(read(text, value_columns=hours), None, field="data")
    assert_same(frame, streams(DAYS, hours))


def test_what_is_skipped_is_reported_and_can_be_silenced(read):
    text = "Region,from,to,MW,flag\nN,2024-01-01,2024-01-02,1,A\nN,2024-01-02,2024-01-03,2,E\n,,,3,"
    with pytest.warns(UserWarning, match="skipped") as caught:
        read(text)
    (warning,) = caught
    for item in ("'Region' (text)", "'to' (another time)", "'flag' (text)", "line 4 (a total)"):
        assert item in str(warning.message)
    assert warning.filename == __file__
    with warnings.catch_warnings(action="error"):
        frame = read(text.removesuffix(",,,3,"), ignore_columns=["Region", "to", "flag"])
    assert frame["MW"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "note", ["The value for missing source data: -999", "# -999 = no data", "Missing value,-999.0"]
)
def test_a_gap_mark_that_the_notes_name(read, note):
    assert read(f"{note}\ntime,a\n2024-01-01,-999.00\n2024-01-02,3\n")["a"].dropna().tolist() == [3]


def test_a_likely_gap_mark_is_pointed_out(read):
    text = "time,a\n2024-01-01,-999\n2024-01-02,3\n"
    with pytest.warns(UserWarning, match=r"missing_values=\['-999'\]"):
        assert read(text)["a"].tolist() == [-999, 3]
    assert read(text, missing_values=["-999"])["a"].count() == 1


@pytest.mark.parametrize(
    "head", ["time (UTC),a", "time_utc,a", "time,a\nUTC,m/s", "Time zone: UTC\ntime,a"]
)
def test_a_stated_zone_wins_over_the_callers(read, head):
    frame = read(f"{head}\n2024-07-01 12:00,1\n", timezone="Asia/Tokyo")
    assert str(frame.index[0]) == "2024-07-01 21:00:00+09:00"


def test_a_long_file_keeps_both_passes_of_the_repeated_hour(read):
    written = export("time,name,v", "{t:%F %R},{id},{a}", BERLIN_AUTUMN, ["a", "b"], ids=["a", "b"])
    assert read(written.text)["b"].tolist() == written.streams["b"].tolist()
    assert_same(read(written.text, timezone="Europe/Berlin"), written.streams)


def numbered_days(zone, start, days, minutes, heading):
    """Periods counted from each local midnight."""
    first = pd.Timestamp(start, tz=zone)
    last = first + pd.DateOffset(days=days)
    times = pd.date_range(first, last, freq=f"{minutes}min", inclusive="left")
    return export(f"Date,{heading},a", "{t:%F},{period},{a}", times, ["a"])


SPANISH_HOURS = numbered_days("Europe/Madrid", "2024-10-26", 3, 60, "Hora")
SPANISH_HOURS.streams.index += HOUR
UNEVEN = pd.DatetimeIndex(["2024-02-14"]).repeat(12) + pd.to_timedelta(np.arange(12) ** 3, "min")
AT_UNEVEN_TIMES = Export(
    "time,mode,a\n" + "".join(f"{t},{'xxy'[n % 3]},{value(n)}\n" for n, t in enumerate(UNEVEN)),
    streams(UNEVEN, ["a"]),
)
FIRST_DAYS = pd.date_range("2024-03-01", periods=5)
SHOPS = [str(number) for number in range(1, 25)]
CHICAGO = local("2024-02-14", "America/Chicago")
SKIPPED = streams(local("2024-03-31 01:00", "Europe/Berlin", 1), ["a"])
TWO_TABLES = PLAIN.text + "\n" + export("date,c", "{t:%F},{a}", DAYS, ["c"]).text

# The file, and the mend exactly as its refusal must spell it.
MENDS = {
    "50 half-hours": (
        numbered_days("Europe/London", "2024-10-26", 3, 30, "Period"),
        "timezone='Europe/London'",
    ),
    "46 half-hours": (
        numbered_days("Europe/London", "2024-03-30", 3, 30, "Period"),
        "timezone='Europe/London'",
    ),
    "part of a day": (
        export("Date,Period,a", "{t:%F},{period},{a}", HALF_HOURS[:9], ["a"]),
        "period_minutes=30",
    ),
    "periods or shops": (
        export("Date,N,a", "{t:%F},{period},{a}", HALF_HOURS, ["a"]),
        "time_column=['Date', 'N']",
    ),
    "shops or periods": (
        export("Date,N,a", "{t:%F},{id},{a}", DAYS, SHOPS, ids=SHOPS),
        "name_column='N'",
    ),
    "a flag at uneven times": (AT_UNEVEN_TIMES, "ignore_columns=['mode']"),
    "an ambiguous zone": (
        export("Time (CST),a", "{t:%F %R},{a}", CHICAGO, ["a"]),
        "timezone='America/Chicago'",
    ),
    "an ambiguous zone in each cell": (
        export("time,a", "{t:%F %R %Z},{a}", CHICAGO, ["a"]),
        "timezone='America/Chicago'",
    ),
    "a zone in other words": (
        export("Zone: x\nTimezone: Prairie\nt,a", "{t:%F %R},{a}", CHICAGO, ["a"]),
        "timezone='America/Chicago'",
    ),
    "the first of two tables": (Export(TWO_TABLES, PLAIN.streams), "header_line=1"),
    "the second of two tables": (Export(TWO_TABLES, streams(DAYS, ["c"])), "header_line=51"),
    "several marks for a gap": (
        Export(PLAIN.text + "2024-02-14 00:00,M,T\n2024-02-14 00:00,T,M\n", PLAIN.streams),
        "missing_values=['M', 'T']",
    ),
    "day first": (export("d,a", "{t:%d/%m/%Y},{a}", FIRST_DAYS, ["a"]), "day_first=True"),
    "year first, with a clock": (
        export("t,a", "{t:%y-%m-%d %H:%M},{a}", HOURS, ["a"]),
        "time_format='%y-%m-%d'",
    ),
    "year first, with a column of hours": (
        export("date,hour,a", "{t:%y-%m-%d,%H},{a}", HOURS, ["a"]),
        "time_format='%y-%m-%d'",
    ),
    "a column without a name": (
        export("t,a,", "{t},{a},{b}", HOURS, ["a"]),
        "ignore_columns=['']",
    ),
    "a skipped hour": (
        Export("t (CET/CEST),a\n2024-03-31 01:00,0.25\n2024-03-31 02:30,9\n", SKIPPED),
        "drop_unclear_times=True",
    ),
}


@pytest.mark.parametrize("fault", MENDS)
def test_following_a_refusal_gives_the_right_streams(read, fault):
    written, mend = MENDS[fault]
    with pytest.raises(InvalidInputError, match=re.escape(mend)) as refusal:
        read(written.text)
    assert re.fullmatch(r"[A-Z].*\.", refusal.value.message)
    option, _, setting = mend.partition("=")
    frame = read(written.text, **{option: ast.literal_eval(setting)})
    assert_same(frame.dropna(how="all"), written.streams)


def test_a_last_stream_called_max_is_no_summary(read):
    assert list(read("ts,name,v\n1710633600,7,1\n1710633600,b,2\n1710633600,max,3\n")) == [
        "7",
        "b",
        "max",
    ]


def test_a_column_of_small_counts_is_not_taken_for_ids(read):
    rows = "".join(f"{t:%F},G1,{n % 2}\n{t:%F},G2,{1 - n % 2}\n" for n, t in enumerate(DAYS))
    assert read("date,unit,on\n" + rows).sum().to_dict() == {"G1": 7, "G2": 7}


def test_hours_counted_to_25(read):
    with pytest.raises(InvalidInputError, match="timezone="):
        read(SPANISH_HOURS.text)
    assert_same(read(SPANISH_HOURS.text, timezone="Europe/Madrid"), SPANISH_HOURS.streams)


def test_hours_stamped_by_their_end_across_a_clock_change(read):
    ends = NEW_YORK_AUTUMN + HOUR
    stamps = NEW_YORK_AUTUMN.tz_localize(None) + HOUR
    text = "Hour Ending,a\n" + "".join(f"{t},{value(n)}\n" for n, t in enumerate(stamps))
    assert_same(read(text, timezone="America/New_York"), streams(ends, ["a"]))


@pytest.mark.parametrize(
    ("head", "row", "names"),
    [
        ("time,name,value", "{t},door,{a}", ["door"]),
        ("time,station,temp", "{t},Oslo,{a}", ["Oslo"]),
        ("time,store,station", "{t},{n},1{t.day}", ["store", "station"]),
        ("time,year,month,latitude,empty", "{t},{t.year},{t.month},52,", None),
        ("time,weather_id,weather_code,temp", "{t},80{t.day_of_week},3,{a}", None),
        ("time,number of customers,wave period", "{t},{n},{t.day}", None),
        ("time,2001,2002,2003", "{t},{a},{b},{c}", None),
        ("date,9am temp,3pm temp,sun hours", "{t:%F},{a},{b},{n}", None),
        ("Report\n,index,a", "{n},{t},{a}", ["a"]),
        ("time,meter,value,other", "{t},{t.day_of_week},{a},{b}", None),
        ("timestamp,year,month", "{epoch},{t.year},{t.month}", None),
        (",North,,\ntime,a,b,c", "{t},{a},{b},{c}", ["a", "b", "c"]),
    ],
)
def test_plain_tables_keep_every_stream_and_its_name(read, head, row, names):
    with warnings.catch_warnings(action="error"):
        frame = read(export(head, row, DAYS, ["a"]).text)
    assert list(frame) == (names or head.split(",")[1:])
