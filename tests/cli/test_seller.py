from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gainmarket_server.cli.flag_wording import as_flags
from support.data import BEYOND_ONE_STREAM


def test_upload_reads_a_file_as_its_flags_say(cli, seller):
    Path("a.csv").write_text("when;door;note\n01/02/2024 06:00;1,5;x\n02/02/2024 06:00;-999;y\n")
    flags = "--day-first --ignore-columns=note --missing-values=-999 --timezone=Europe/Berlin"
    result = cli(seller, "seller", "upload", "a.csv", *flags.split(), "--json")
    assert result.json == {"added": 1, "corrected": 0, "unchanged": 0}
    (row,) = cli(seller, "seller", "streams", "--json").json
    assert (row["stream"], row["start"]) == ("door", "2024-02-01T05:00:00+00:00")
    assert "2024-02-01 14:00" in cli(seller, "seller", "streams", "--timezone=Asia/Tokyo").out
    cli(seller, "seller", "withdraw-stream", "door")
    assert seller.streams().empty


def test_upload_loads_an_archive_by_its_column_of_issue_times(cli, seller):
    Path("a.csv").write_text(
        "made;valid;site;heat\n"
        "02/01/2024 12:00;03/01/2024 00:00;north;2,5\n"
        "02/01/2024 00:00;03/01/2024 00:00;north;1,5\n"
        "02/01/2024 00:00;03/01/2024 00:00;south;7,5\n"
    )
    upload = ["seller", "upload", "a.csv", "--day-first", "--name-column=site"]
    assert "north" in cli(seller, *upload, "--issued-at=made", "--dry-run").out
    result = cli(seller, *upload, "--issued-at=made")
    assert ("in 'north', 'south': 2 added, 1 corrected" in result.out, result.err) == (True, "")
    assert "--issued-at" in cli(seller, *upload, "--issued-at=run", code=2).err
    Path("b.csv").write_text("time,north\n2024-01-03,3\n")
    refusal = cli(seller, "seller", "upload", "b.csv", "--issued-at=2024-01-02T06:00", code=2)
    assert "2024-01-02 12:00:00" in " ".join(refusal.err.split())


def test_upload_names_the_streams(cli, seller):
    Path("a.csv").write_text("time,door,empty,till\n2024-01-01,1,,2\n")
    assert "in 'door', 'till': 2 added" in cli(seller, "seller", "upload", "a.csv").out


def test_a_wide_upload_counts_the_streams_that_it_does_not_name(cli, market):
    times = pd.date_range("2024-01-01", periods=2)
    pd.DataFrame(1.5, times, range(42)).add_prefix("door").to_csv("a.csv", index_label="time")
    shown = cli(market.seller("mall"), "seller", "upload", "a.csv").out
    assert "'door29' and 12 more: 84 added" in shown


def test_participation_fits_a_terminal_by_showing_only_the_causes_met(cli, market, world):
    seller = market.seller("shop")
    seller.upload(world.labels.rename("30 Queen Street"))
    seller.set_terms(on_sale=False)
    world.buy(market.buyer("depot", funds=100), 100)
    heading, row = cli(seller, "seller", "participation").out.splitlines()
    assert heading.split() == ["stream", "entered", "terms"]
    assert row.split()[-2:] == ["0", "1"]
    assert cli(seller, "seller", "participation", "--json").json[0]["stale"] == 0


EXPORT = "Site,Time (UTC),Rain,Heat\nDock,2024-01-01,0.5,7\nDock,2024-01-02,1.5,8\n,,2,15\n"


def test_a_dry_run_shows_what_is_read_and_skipped_without_a_market(cli):
    Path("a.csv").write_text(EXPORT)
    words = ("seller", "upload", "a.csv", "--dry-run", "--address=127.0.0.1:1")
    shown = cli(None, *words).out
    assert "Skipped: column 'Site' (text)\nSkipped: line 4 (a total)" in shown
    assert "Zone: UTC" in shown
    (read,) = cli(None, *words, "--json").json["files"]
    assert [(s["stream"], s["rows"], s["first_value"]) for s in read["streams"]] == [
        ("Rain", 2, 0.5),
        ("Heat", 2, 7),
    ]
    assert read["streams"][0]["end"] == "2024-01-02T00:00:00+00:00"


def test_a_dry_run_stores_nothing_and_refuses_as_an_upload_would(cli, seller):
    Path("a.csv").write_text(EXPORT)
    cli(seller, "seller", "upload", "a.csv", "--dry-run")
    assert seller.streams().empty
    Path("a.csv").write_text("t,a\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n")
    refusal = cli(seller, "seller", "upload", "a.csv", "--dry-run", code=2).err
    assert "--timezone 'Europe/Berlin'" in refusal
    cli(seller, "seller", "upload", "a.csv", "--dry-run", "--timezone", "Europe/Berlin")


def test_upload_warns_of_what_it_skips_and_overwrites(cli, seller):
    Path("a.csv").write_text(EXPORT)
    assert "skipped in 'a.csv': column 'Site'" in cli(seller, "seller", "upload", "a.csv").err
    cli(seller, "seller", "upload", "a.csv", "--value-columns=Heat")
    result = cli(seller, "seller", "upload", "a.csv", "--value-columns=Rain")
    assert "Warning: This upload replaced most of the stored values" in result.err


def test_feed_never_takes_a_bad_value_for_a_column_of_text(cli, seller):
    rows = "time,a,b\n2024-01-01,1,2\n2024-01-02,oops,2\n"
    assert "'oops'" in cli(seller, "seller", "feed", stdin=rows, code=2).err


def test_simulate_takes_the_same_flags(cli):
    days = pd.date_range("2024-01-01", periods=260, freq="h")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(260, 3)), days).add_prefix("s")
    frame.to_csv("t.csv", date_format="%d/%m/%Y %H:%M")
    words = ("simulate", "t.csv", "--quick", "--label-age=1", "--buyers=1", "--only=gain")
    assert "pass --day-first or --no-day-first" in cli(None, *words, code=2).err
    assert "Figures and plots are in" in cli(None, *words, "--day-first").out


def test_one_bad_file_stores_none(cli, seller):
    Path("good.csv").write_text("time,door\n2024-01-01,1\n")
    result = cli(seller, "seller", "upload", "good.csv", "missing.csv", code=2)
    assert "Error: The file 'missing.csv' cannot be read" in result.err
    assert seller.streams().empty


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("time,a\n01/02/2024,1\n", "pass --day-first or --no-day-first"),
        ("time,a\n2024-01-01,1\n2024-01-02,off\n", "--missing-values 'off'"),
        ("t,a\n2024-01-01,M\n2024-01-02,T\n", "--missing-values 'M' --missing-values 'T'"),
        ("time,sheet=x\n2024-01-01,1\n2024-01-02,off\n", "--ignore-columns 'sheet=x'"),
    ],
)
def test_errors_name_flags(cli, seller, text, advice):
    Path("a.csv").write_text(text)
    assert advice in cli(seller, "seller", "upload", "a.csv", code=2).err


def test_plain_words_and_quoted_names_are_not_made_flags():
    flags = {"model": "--model", "max_spend": "--max-spend"}
    text = as_flags("the labels' model 'max_spend' isn't within max_spend", flags)
    assert text == "the labels' model 'max_spend' isn't within --max-spend"


def test_warnings_name_flags(cli, seller):
    Path("a.csv").write_bytes("time,café\n2024-01-01,1\n".encode("cp1252"))
    (warning,) = cli(seller, "seller", "upload", "a.csv").err.splitlines()
    assert warning.startswith("Warning: The file is not UTF-8")
    assert "pass --encoding to" in warning
    assert list(seller.streams().index) == ["café"]


def test_feed_takes_long_rows_and_a_last_line_without_an_end(cli, seller):
    rows = "\ufefftime,name,value\r\n2024-01-01,a,1\r\n\r\n2024-01-01,b,2\r\n2024-01-02,a,3"
    assert cli(seller, "seller", "feed", "--json", stdin=rows).json["added"] == 3
    assert seller.streams()["rows"].to_dict() == {"a": 2, "b": 1}
    assert cli(seller, "seller", "feed", "--json", stdin="").json["added"] == 0


def test_feed_stops_at_a_bad_row_with_the_earlier_ones_stored(cli, seller):
    rows = "".join(f"2024-01-{day:02},{'oops' if day == 6 else day}\n" for day in range(1, 10))
    result = cli(seller, "seller", "feed", stdin=f"time,door\n{rows}", code=2)
    assert "line 7, column 'door', the value 'oops'" in result.err
    assert seller.streams()["rows"].to_dict() == {"door": 5}


def test_feed_refuses_a_wrong_key_before_any_row(cli, buyer):
    assert "buyer role" in cli(buyer, "seller", "feed", code=3).err


def test_earnings_agree_in_every_form(cli, market, world):
    seller = market.seller("shop")
    seller.upload(world.streams)
    purchase = world.buy(market.buyer("depot", funds=100))
    assert cli(market.operator, "operator", "settle", "--json").json == {"settled": True}
    assert Decimal(cli(seller, "seller", "balance").out) == purchase.payment > 0
    earnings = cli(seller, "seller", "earnings", "--json").json
    assert sum(Decimal(row["earned"]) for row in earnings) == purchase.payment
    cli(seller, "seller", "statement", "--csv", "statement.csv")
    statement = pd.read_csv("statement.csv", converters={"earned": Decimal})
    assert statement.earned.sum() == purchase.payment
    assert statement.share.sum() == pytest.approx(1)
    heading, first, *_ = cli(seller, "seller", "statement").out.splitlines()
    assert heading.split() == ["order", "id", "time", "stream", "share", "earned"]
    assert first.startswith(purchase.order_id)
    result = cli(seller, "seller", "report", "--title=Shop", "--credit=Counts: us", "--json")
    page = Path(result.json["output"]).read_text("utf-8")
    assert "<h1>Shop</h1>" in page
    assert "Counts: us" in page


def test_terms_grants_and_participation(cli, market, world):
    grid, buyer = market.seller("grid"), market.buyer("depot", funds=100)
    seller = world.stock(market)["strong"]
    cli(market.operator, "operator", "set-witness", "grid")
    grid.upload(world.labels)
    assert "granted to depot" in cli(grid, "seller", "grant", "demand", "depot").out
    assert cli(buyer, "buyer", "grants", "--json").json[0]["witness"] == "grid"

    cli(seller, "seller", "set-terms", "--min-payment", "2.5")
    terms = ["strong", "--witnessed-only", "--only", "depot", "--only", "grid", "--blur", "0.25"]
    assert "depot, grid" in cli(seller, "seller", "set-terms", *terms).out
    rows = cli(seller, "seller", "terms", "--csv", "-").out.splitlines()
    assert rows[1] == 'strong,0.25,2.5,"depot, grid",,True,True'
    assert " all " in cli(grid, "seller", "terms").out

    order = ["buyer", "buy", "demand", "--witness", "grid", "--horizon", "6h", "--bid", 100]
    assert cli(buyer, *order, "--json").json["gain"] > BEYOND_ONE_STREAM
    assert cli(seller, "seller", "participation", "--json").json[0]["entered"] == 1
    assert "five buyers" in cli(seller, "seller", "demand").out
    cli(grid, "seller", "revoke-grant", "demand", "depot")
    assert "no grants" in cli(grid, "seller", "grants").out
    after = cli(seller, "seller", "set-terms", "strong", "--reset", "witnessed-only", "--json")
    assert after.json["witnessed_only"] is False
