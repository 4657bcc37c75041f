"""The ledger under random workloads, against a model that only adds and subtracts."""

from collections import Counter
from contextlib import closing, nullcontext
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from gainmarket import InsufficientFundsError
from gainmarket.shared.money import from_millionths, to_millionths
from gainmarket_server.market.settlement.payouts import apportion
from gainmarket_server.storage import accounts, ledger
from gainmarket_server.storage.database import Database
from gainmarket_server.storage.ledger import CASH, UNDIVIDED, Entry, Kind, available_book, held_book

people, amounts, orders = st.integers(0, 2), st.integers(0, 60), st.sampled_from("ab")


class Books(RuleBasedStateMachine):
    def __init__(self, connection):
        super().__init__()
        self.connection, self.whole_run = connection, connection.begin_nested()
        self.ids = [accounts.add(connection, name, 0).id for name in "xyz"]
        self.money, self.held, self.pot = [0, 0, 0], [0, 0, 0], 0
        self.made = set()

    def move(self, affordable, kind, debit, credit, amount, reference=None):
        """Whether the money moves: only if it is there, and only once for one identity."""
        reference = reference or f"new {len(self.made)}"
        identity = kind, debit, credit, reference
        is_repeat = amount and identity in self.made
        refusal = pytest.raises(sa.exc.IntegrityError) if is_repeat else nullcontext()
        if not affordable:
            refusal = pytest.raises(InsufficientFundsError)
        with refusal, self.connection.begin_nested():
            ledger.post(self.connection, [Entry(kind, debit, credit, amount, reference)], 0)
        has_moved = affordable and amount and not is_repeat
        if has_moved:
            self.made.add(identity)
        return has_moved

    @rule(who=people, amount=amounts)
    def deposit(self, who, amount):
        self.move(True, Kind.DEPOSIT, CASH, available_book(self.ids[who]), amount)
        self.money[who] += amount

    @rule(who=people, amount=amounts)
    def withdraw(self, who, amount):
        book = available_book(self.ids[who])
        if self.move(amount <= self.money[who], Kind.WITHDRAWAL, book, CASH, amount):
            self.money[who] -= amount

    @rule(who=people, order=orders, amount=amounts)
    def hold(self, who, order, amount):
        books = available_book(self.ids[who]), held_book(self.ids[who])
        if self.move(amount <= self.money[who], Kind.HOLD, *books, amount, order):
            self.money[who] -= amount
            self.held[who] += amount

    @rule(who=people, order=orders, amount=amounts)
    def release(self, who, order, amount):
        books = held_book(self.ids[who]), available_book(self.ids[who])
        if self.move(amount <= self.held[who], Kind.RELEASE, *books, amount, order):
            self.held[who] -= amount
            self.money[who] += amount

    @rule(who=people, order=orders, amount=amounts)
    def charge(self, who, order, amount):
        book = available_book(self.ids[who])
        if self.move(amount <= self.money[who], Kind.PAYMENT, book, UNDIVIDED, amount, order):
            self.money[who] -= amount
            self.pot += amount

    @rule(who=people, amount=amounts)
    def pay_out(self, who, amount):
        if self.move(
            amount <= self.pot, Kind.PAYOUT, UNDIVIDED, available_book(self.ids[who]), amount
        ):
            self.money[who], self.pot = self.money[who] + amount, self.pot - amount

    @invariant()
    def the_books_and_the_journal_match_the_model(self):
        expected = Counter({UNDIVIDED: self.pot})
        expected.update(dict(zip(map(available_book, self.ids), self.money, strict=True)))
        expected.update(dict(zip(map(held_book, self.ids), self.held, strict=True)))
        replayed = Counter()
        for entry in ledger.all_entries(self.connection):
            replayed.update({entry.credit: entry.amount, entry.debit: -entry.amount})
        assert replayed == Counter({**expected, CASH: -expected.total()})
        assert Counter(ledger.all_balances(self.connection)) == Counter(
            {**expected, CASH: expected.total()}
        )

    def teardown(self):
        self.whole_run.rollback()


def test_the_ledger_follows_its_model(database_url):
    with closing(Database(database_url)) as database, database.write() as connection:
        effort = settings(max_examples=25, stateful_step_count=30)
        run_state_machine_as_test(lambda: Books(connection), settings=effort)


@pytest.fixture
def traded(open_market, database_url, world):
    """A market with one order divided, and its database."""
    market = open_market(database_url=database_url, fee="0.1")
    world.stock(market)
    world.buy(market.buyer("depot", funds=100))
    market.operator.settle()
    with closing(Database(database_url)) as database:
        yield market, database


def test_the_database_refuses_to_rewrite_the_journal_or_go_below_zero(traded):
    market, database = traded
    for change in (
        "UPDATE journal SET amount = 1",
        "DELETE FROM journal",
        "UPDATE books SET balance = -1",
    ):
        with (
            pytest.raises(sa.exc.DatabaseError, match=r"append-only|not_negative"),
            database.write() as writer,
        ):
            writer.exec_driver_sql(change)
    assert market.operator.audit().ok


def test_the_database_refuses_each_movement_a_second_time(traded):
    market, database = traded
    with database.read() as connection:
        entries = list(ledger.all_entries(connection))
    assert {entry.kind for entry in entries} == {"deposit", "payment", "fee", "payout"}
    for entry in entries:
        # Whatever its amount, and though the money is there.
        funding = Entry(Kind.DEPOSIT, CASH, entry.debit, int(entry.debit != CASH), "funding")
        with pytest.raises(sa.exc.IntegrityError), database.write() as writer:
            ledger.post(writer, [funding, replace(entry, amount=1)], 0)
    assert market.operator.audit().ok


def test_the_audit_catches_tampering(traded):
    from gainmarket_server.market.accounts.audit import audit

    market, database = traded
    one_payout = "id = (SELECT max(id) FROM journal WHERE kind = 'payout')"
    add = "INSERT INTO journal VALUES"
    tricks = [
        ("balance of", ["UPDATE books SET balance = balance + 1 WHERE name = 'account:4'"]),
        ("balance of", ["UPDATE journal SET amount = amount + 1 WHERE kind = 'deposit'"]),
        ("balance of", ["DELETE FROM journal WHERE kind = 'fee'"]),
        ("payout for", [f"UPDATE journal SET credit = 'account:7' WHERE {one_payout}"]),
        ("payout for", ["UPDATE payouts SET earned = earned + 1"]),
        ("payment for", ["UPDATE orders SET payment = payment - 1"]),
        ("open holds", [f"{add} (999, 0, 'hold', 'account:4', 'held:4', 1, 'r', 0)"]),
        ("well-formed reversal", [f"{add} (999, 0, 'reversal', 'account:4', 'cash', 1, '1', 0)"]),
        ("undivided part", ["INSERT INTO divisions SELECT id, false, 0, NULL FROM orders"]),
        (
            "not a well-formed",
            [
                f"{add} (999, 0, 'payout', 'account:4', 'account:5', 1, 'r', 0)",
                "UPDATE books SET balance = balance - 1 WHERE name = 'account:4'",
                "UPDATE books SET balance = balance + 1 WHERE name = 'account:5'",
            ],
        ),
    ]
    with database.write() as writer:
        if database.is_sqlite:
            writer.exec_driver_sql("DROP TRIGGER journal_no_update")
            writer.exec_driver_sql("DROP TRIGGER journal_no_delete")
        else:
            writer.exec_driver_sql("DROP TRIGGER journal_append_only ON journal")
        for problem, statements in tricks:
            attempt = writer.begin_nested()
            for statement in statements:
                writer.exec_driver_sql(statement)
            assert problem in "\n".join(audit(writer).problems), statements
            attempt.rollback()
        assert not audit(writer).problems
        writer.exec_driver_sql(tricks[0][1][0])
    assert not market.operator.audit().ok


@given(st.integers(0, 4 * 10**18), st.lists(st.floats(0, 1), min_size=1).filter(any))
def test_apportioning_is_exact_and_within_one_of_each_quota(total, weights):
    parts = apportion(total, weights)
    assert sum(parts) == total
    whole = sum(map(Fraction, weights))
    assert all(
        abs(p - total * Fraction(w) / whole) < 1 for p, w in zip(parts, weights, strict=True)
    )


@given(st.integers(0, 2**63 - 1))
def test_money_round_trips(millionths):
    assert to_millionths(from_millionths(millionths), field="amount") == millionths
    assert from_millionths(millionths) == Decimal(millionths).scaleb(-6)
