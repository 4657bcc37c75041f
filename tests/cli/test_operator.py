import csv
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest
from rich.cells import cell_len

from gainmarket import Buyer


@pytest.fixture
def operator(shared_market):
    return shared_market.operator


def test_one_command_opens_keys_and_funds_an_account_once(cli, operator):
    words = ["operator", "open-account", "depot", "--role=buyer", "--deposit=10.000001"]
    key = cli(operator, *words, "--request-id=first").out.strip()
    again = cli(operator, *words, "--request-id=first", "--json").json
    assert (again["api_key"], again["role"], again["balance"]) == (key, "buyer", "10.000001")
    with Buyer(operator.address, key) as buyer:
        assert buyer.balance() == Decimal("10.000001")


def test_a_second_deposit_on_opening_says_that_there_was_a_first(cli, operator):
    words = ["operator", "open-account", "twice", "--deposit=10"]
    assert "already" not in cli(operator, *words).out
    assert "balance of 20. It already held 10" in " ".join(cli(operator, *words).out.split())


def test_a_bad_deposit_opens_no_account(cli, operator):
    result = cli(operator, "operator", "open-account", "never", "--deposit=lots", code=2)
    assert result.err.startswith("Error: --deposit: The value 'lots'")
    assert "never" not in operator.accounts().index


def test_deposits_and_withdrawals_are_exact(cli, operator):
    assert cli(operator, "operator", "open-account", "till", "--json").json["api_key"] is None
    cli(operator, "operator", "deposit", "till", "9007199254.740993")
    result = cli(operator, "operator", "withdraw", "till", "0.000001", "--json")
    assert result.json == {"account": "till", "balance": "9007199254.740992"}
    assert "9007199254.740992" in cli(operator, "operator", "accounts").out


def test_a_key_is_made_listed_and_revoked(cli, operator):
    operator.open_account("rotating")
    key = cli(operator, "operator", "create-key", "rotating", "--role=buyer", "--json").json
    assert cli(operator, "buyer", "balance", "--api-key", key["api_key"]).out == "0\n"
    cli(operator, "operator", "revoke-key", key["key_id"])
    (row,) = cli(operator, "operator", "keys", "rotating", "--json").json
    assert (row["key_id"], row["revoked"]) == (key["key_id"], True)
    cli(operator, "buyer", "balance", "--api-key", key["api_key"], code=3)


@pytest.mark.parametrize(
    ("words", "code", "reason", "field"),
    [
        ("operator deposit known 1.0000001", 2, "INVALID_INPUT", "AMOUNT"),
        ("operator status --timezone Mars/Base", 2, "INVALID_INPUT", "--timezone"),
        ("operator status --timeout 0", 2, "INVALID_INPUT", "--timeout"),
        ("operator status --address nowhere", 2, "INVALID_INPUT", "--address"),
        ("operator status --ca missing.pem", 2, "INVALID_INPUT", "--ca"),
        ("operator open-account \udcff", 2, "INVALID_INPUT", None),
        ("operator sales --csv -", 2, "INVALID_INPUT", "--csv"),
        ("operator report -o .", 2, "INVALID_INPUT", "--output"),
        ("operator status --api-key wrong", 3, "BAD_KEY", "--api-key"),
        ("seller balance", 3, "WRONG_ROLE", "--api-key"),
        ("operator deposit nobody 1", 4, "NOT_FOUND", "ACCOUNT"),
        ("operator withdraw known 5", 5, "INSUFFICIENT_FUNDS", ...),
        ("operator deposit known 1 --request-id used", 6, "REQUEST_ID_REUSED", "--request-id"),
    ],
)
def test_failures_have_exit_codes_and_json(cli, operator, words, code, reason, field):
    operator.open_account("known", request_id="used")
    error = cli(operator, *words.split(), "--json", code=code).json["error"]
    assert (error["reason"], error["exit_code"]) == (reason, code)
    assert field is ... or error["field"] == field


def test_an_error_names_the_flag_or_the_variable_that_gave_the_value(cli, operator, monkeypatch):
    monkeypatch.setenv("GAINMARKET_ADDRESS", operator.address)
    monkeypatch.setenv("GAINMARKET_API_KEY", "wrong")
    status = ("operator", "status")
    refusal = "The API key is not this market's."
    error = cli(None, *status, code=3).err
    assert error.startswith(f"Error: GAINMARKET_API_KEY: {refusal}")
    assert error.count("GAINMARKET_API_KEY") == 1
    for flag in (["--api-key", "bad"], ["--api-key=bad"]):
        assert cli(None, *status, *flag, code=3).err.startswith(f"Error: --api-key: {refusal}")
    monkeypatch.setenv("GAINMARKET_ADDRESS", "nowhere")
    assert cli(None, *status, code=2).err.startswith("Error: GAINMARKET_ADDRESS: ")


def test_an_error_has_no_placeholder_for_a_heading(cli, operator):
    error = cli(operator, "operator", "deposit", "nobody", "1", code=4).err
    assert error == "Error: No account is named 'nobody'. Check the name, or open it first.\n"


def test_a_stopped_market_says_how_to_repeat(cli, market):
    market.close()
    result = cli(market.operator, "operator", "deposit", "a", "1", "--retry-seconds=0", code=7)
    assert "cannot reach" in result.err
    assert "That address is the one in GAINMARKET_ADDRESS." in result.err
    assert "add `--request-id " in result.err


def test_a_failed_audit_is_not_a_success(cli, open_market, tmp_path):
    market = open_market(tmp_path / "market")
    market.buyer("depot", funds=5)
    assert cli(market.operator, "operator", "audit", "--json").json["cash"] == "5"
    with closing(sqlite3.connect(tmp_path / "market" / "market.db")) as database, database:
        database.execute("UPDATE books SET balance = balance + 1 WHERE balance > 0")
    assert "Problem: " in cli(market.operator, "operator", "audit", code=8).err
    assert cli(market.operator, "operator", "audit", "--json", code=8).json["ok"] is False
    cli(market.operator, "operator", "report")
    assert "<b>Failed</b>" in Path("operator-report.html").read_text("utf-8")


@pytest.mark.parametrize("width", [80, 30])
def test_tables_keep_ids_whole_and_names_literal(cli, market, monkeypatch, width):
    names = ["[red]x[/]", ":smile:", "a\u202eb", "店" * 60]
    for name in names:
        market.seller(name)
    monkeypatch.setenv("COLUMNS", str(width))
    text = cli(market.operator, "operator", "keys").out
    for expected in ("[red]x[/]", ":smile:", r"a\u202eb", *market.operator.keys().index):
        assert expected in text
    assert text.count("店") == 60
    assert width < 80 or max(map(cell_len, text.splitlines())) <= 80


def test_an_error_cannot_carry_terminal_escapes(cli):
    result = cli(None, "operator", "status", "--\x1b[2J", code=2)
    assert "\x1b" not in result.err


def test_csv_keeps_text_as_text_and_numbers_as_numbers(cli, market):
    guarded = ["=1+1", "+1", "-1", " =1", "007", "1-2", "1e5", "TRUE", "MARCH1", "'quoted"]
    plain = ["Café 店", 'a,"b"', "Market Street"]
    for name in [*guarded, *plain, "a;=1+1"]:
        market.buyer(name, funds="0.000001")
    cli(market.operator, "operator", "accounts", "--csv", "out.csv")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbfname,balance,")
    rows = list(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert {row["name"] for row in rows} == {*(f"'{n}" for n in guarded), *plain, "a;'=1+1"}
    assert {row["balance"] for row in rows} == {"0.000001"}


def test_status_and_an_empty_list(cli, operator):
    status = cli(operator, "operator", "status", "--json").json
    assert status["price"] == str(operator.status().price)
    assert (status["orders"], status["set_aside"]) == (0, [])
    assert "division     weighted" in cli(operator, "operator", "status").out
    assert cli(operator, "operator", "sales").out == "There are no sales yet.\n"
    assert cli(operator, "operator", "sales", "--json").json == []
    header = "order_id,time,account,price,gain,payment\r\n"
    assert cli(operator, "operator", "sales", "--csv", "-").out == header


def test_an_account_is_renamed_suspended_resumed_and_closed(cli, operator):
    key = cli(operator, "operator", "open-account", "dpeot", "--role=buyer", "--deposit=5").out
    balance = ("buyer", "balance", "--api-key", key.strip())
    cli(operator, "operator", "rename-account", "dpeot", "leaver")
    cli(operator, "operator", "suspend-account", "leaver")
    assert "is suspended" in cli(operator, *balance, code=3).err
    assert "is suspended" in cli(operator, "operator", "open-account", "leaver").out
    cli(operator, "operator", "resume-account", "leaver")
    assert cli(operator, *balance).out == "5\n"
    assert "pass --withdraw to" in cli(operator, "operator", "close-account", "leaver", code=2).err
    closed = cli(operator, "operator", "close-account", "leaver", "--withdraw", "--json").json
    assert closed == {"account": "leaver", "state": "closed", "withdrawn": "5"}
    rows = cli(operator, "operator", "accounts", "--json").json
    assert [row["state"] for row in rows if row["name"] in ("dpeot", "leaver")] == ["closed"]


def test_trust_is_taken_away_and_given_back(cli, market):
    operator = market.operator
    operator.open_account("shop")
    assert "caught out" in str(cli(operator, "operator", "catches"))
    for flags, is_trusted in ((["--no-trusted"], False), ([], True)):
        cli(operator, "operator", "set-trust", "shop", *flags)
        assert cli(operator, "operator", "accounts", "--json").json[0]["trusted"] is is_trusted
