"""Forms act once, and say what is wrong, with no help from a script."""

import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from gainmarket import Operator, read_table
from gainmarket_server.console import Outcomes, files
from gainmarket_server.console.reader_options import OPTIONS

ORDER = {"form": "order", "step": "buy", "horizon": "1", "bid": "100"}


def twice_at_once(visitor, path, fields):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(lambda _: visitor.post(path, fields), range(2)))


def test_a_purchase_that_is_sent_twice_is_charged_once(market, world, visit):
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    visitor = visit(buyer)
    page = visitor.drop("/buy", "demand.csv", world.labels.to_csv())
    fields = ORDER | {"request_id": visitor.get(page).request_id("order"), "name": "mine"}
    replies = twice_at_once(visitor, page, fields)
    (order_id,) = buyer.orders("mine").index
    assert all(buyer.order(order_id).bill in reply.text for reply in replies)

    changed = visitor.post(page, fields | {"bid": "90"})
    assert "already acted, with other values" in changed.text
    assert buyer.balance() == 1000 - buyer.order(order_id).payment
    visitor.post(page, fields | {"bid": "90", "request_id": changed.request_id("order")})
    assert buyer.orders()["bid"].tolist() == [100, 90]


@pytest.mark.filterwarnings("ignore::gainmarket.FailedSeriesWarning")
def test_a_refused_purchase_can_be_mended_and_a_bad_series_fails_alone(market, world, visit):
    world.stock(market)
    buyer = market.buyer("depot", funds=10)
    visitor = visit(buyer)
    table = pd.DataFrame({"good": world.labels, "short": world.labels[-3:]})
    page = visitor.drop("/buy", "stores.csv", table.to_csv())
    refused = visitor.post(page, ORDER | {"request_id": "1", "max_spend": "50"})
    assert refused.status == 422
    assert 'value="50"' in refused.body
    assert refused.request_id("order") == "1"
    bought = visitor.post(page, ORDER | {"request_id": "1", "max_spend": "10"})
    assert "Bought 1 of 2 series" in bought.text
    assert "short was not bought" in bought.text


def test_a_deposit_and_a_key_that_are_sent_twice_happen_once(market, visit):
    market.operator.open_account("depot")
    visitor = visit(market.operator)
    page = "/account?name=depot"
    twice_at_once(visitor, page, {"form": "money", "request_id": "1", "amount": "40"})
    twice_at_once(visitor, page, {"form": "key", "request_id": "2", "role": "buyer"})
    assert market.operator.accounts().loc["depot", "balance"] == 40
    assert len(market.operator.keys("depot")) == 1

    market.operator.close_account("depot", withdraw=True)
    late = visitor.post(page, {"form": "key", "request_id": "3", "role": "buyer"})
    assert "Make a key" not in late.text
    assert re.search('role="alert".*closed', late.body)


def test_a_form_that_finds_no_market_is_offered_again_with_its_id(market, visit):
    with Operator(market.address, market.operator.api_key, retry_seconds=0) as operator:
        visitor = visit(operator)
        market.close()
        reply = visitor.post("/account?name=a", {"form": "money", "request_id": "7", "amount": "4"})
    assert reply.status == 503
    assert reply.request_id("money") == "7"
    assert 'name="amount" value="4"' in reply.body


def test_every_option_of_the_reader_is_a_field():
    assert OPTIONS.keys() == inspect.signature(read_table).parameters.keys() - {"path"}


def test_a_file_is_read_with_the_options_in_its_address(market, visit):
    seller = market.seller("shop")
    visitor = visit(seller, timezone="Europe/Berlin")
    rows = "".join(f"2024-10-27 0{hour}:00|{n},5|-9\n" for n, hour in enumerate([1, 2, 2, 3]))
    page = visitor.drop("/upload", "../../meter.csv", f"time|power|spare\n{rows}")
    assert "not a whole number" in visitor.get(f"{page}&header_line=one").text
    unzoned = page.partition("?")[0]
    assert "conflicting values" in visitor.get(f"{unzoned}?decimal=,").text
    visitor.post(f"{unzoned}?decimal=,", {"form": "upload", "request_id": "1"})
    assert seller.streams().empty

    page += "&decimal=,&ignore_columns=spare"
    assert "power 27 Oct 2024, 01:00 27 Oct 2024, 03:00 4 0.5 3.5" in visitor.get(page).text
    assert "4 added" in visitor.post(page, {"form": "upload", "request_id": "1"}).text
    assert seller.streams()["start"].to_dict() == {"power": pd.Timestamp("2024-10-26 23:00Z")}
    assert "power adds to your stream" in visitor.get(page).text


def test_a_buyer_is_shown_what_an_order_would_refuse(market, visit):
    visitor = visit(market.buyer("depot"))
    page = visitor.drop("/buy", "a.csv", "time,huge,fine\n2024-01-01,1e308,1\n2024-01-02,-1e308,2")
    text = visitor.get(page).text
    assert "beyond ±1e100" in text
    assert "The latest of “fine”" in text


def test_files_that_are_empty_or_long_gone_are_explained(market, visit, monkeypatch):
    monkeypatch.setattr(files, "_MOST_FILES", 1)
    visitor = visit(market.seller("shop"))
    first = visitor.drop("/upload", "empty.csv", "")
    assert "needs a little help" in visitor.get(first).text
    visitor.drop("/upload", "other.csv", "")
    assert "Drop it again" in visitor.get(first).text
    assert "No file was chosen" in visitor.post("/upload", {"form": "drop", "request_id": "1"}).text


def test_a_file_of_outcomes_is_followed(market, world, visit, tmp_path):
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    world.buy(buyer, name="demand")
    path = tmp_path / "actuals.csv"
    world.truth.iloc[:-20].to_csv(path)
    visitor = visit(buyer, outcomes=Outcomes(path))
    assert "over 4 known outcomes" in visitor.get("/").text
    world.truth.iloc[-10:].to_csv(path)
    assert "over 14 known outcomes" in visitor.get("/").text
    path.unlink()
    text = visitor.get("/").text
    assert "could not be read again" in text
    assert "over 14 known outcomes" in text


def test_a_bought_file_is_not_taken_for_the_outcomes_of_nameless_orders(market, world, visit):
    buyer = market.buyer("depot", funds=1000)
    world.buy(buyer)
    visitor = visit(buyer)
    rival = visitor.drop("/buy", "rival.csv", (1000 - world.truth).rename("rival").to_csv())
    assert "is bought" in visitor.post(rival, ORDER | {"request_id": "1"}).text
    assert "known outcomes" not in visitor.get("/forecast?name=").text
    own = visitor.drop("/buy", "demand.csv", world.truth.to_csv())
    visitor.post(own, {"form": "order", "step": "outcomes"})
    assert "over 24 known outcomes" in visitor.get("/forecast?name=").text


def test_an_upload_takes_an_issue_time(market, visit):
    seller = market.seller("met")
    visitor = visit(seller)
    page = visitor.drop("/upload", "heat.csv", "time,heat\n2024-01-02,1.5\n")

    def upload(issued_at):
        form = {"form": "upload", "request_id": visitor.get(page).request_id("upload")}
        return visitor.post(page, form | {"issued_at": issued_at}).text

    assert "is not a time" in upload("noon")
    assert "1 added" in upload("2024-01-01 12:00")
    assert "already has an issue of 2024-01-01 12:00" in upload("2024-01-01 06:00")
