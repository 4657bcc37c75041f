"""A period is billed once, and one that cannot be billed holds up no other."""

import urllib.request

import pytest

from gainmarket import SettlementError
from gainmarket_server.market.subscriptions import outcomes
from gainmarket_server.storage import periods
from support.live import METER, Clock, Live
from support.processes import wait_until

TERMS = {"horizon": 1, "bid": 1000, "pay_on_outcomes": "1h"}


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def live(open_market, database_url, clock):
    live = Live(open_market(database_url=database_url, clock=clock, metrics_port=0))
    live.witness()
    return live


def failing_periods(market):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{market._server.metrics_port}/metrics") as page:
        lines = page.read().decode().splitlines()
    (line,) = (line for line in lines if line.startswith('gainmarket_failing{work="periods"}'))
    return float(line.split()[-1])


@pytest.mark.parametrize("outcome", ["prediction", "baseline"])
def test_a_period_that_was_settled_since_it_was_listed_is_left_alone(live, monkeypatch, outcome):
    # The other keeps money held, which a second settlement could hand back.
    ending, other = (live.buyer.subscribe(METER, max_unread=1, **TERMS) for _ in range(2))
    ending.cancel()
    live.tick(live.buyer.order(live.buyer.orders().index[0]).to_frame()[outcome].item())
    live.assert_sound()
    (bill,) = live.buyer.periods(ending.id).itertuples()
    assert bill.payment == (bill.most if outcome == "prediction" else 0)

    monkeypatch.setattr(periods, "ready", lambda *_: {1: ending.id})
    live.assert_sound()
    held = live.buyer.periods(other.id).most.item()
    assert live.market.operator.accounts().held["depot"] == held > 0
    assert live.buyer.balance() == 10_000 - bill.payment - held


def test_a_failing_period_holds_up_nothing_and_is_seen(live, clock, monkeypatch):
    operator = live.market.operator
    doomed, sound = (live.buyer.subscribe(METER, max_unread=1, **TERMS) for _ in range(2))
    score = outcomes._score

    def fail_one(connection, subscription, *rest):
        if subscription.subscription_id == doomed.id:
            raise ZeroDivisionError("a seller's value")
        return score(connection, subscription, *rest)

    monkeypatch.setattr(outcomes, "_score", fail_one)
    assert (operator.status().failures, failing_periods(live.market)) == ((), 0)
    live.tick(live.buyer.order(live.buyer.orders().index[0]).predictions.item())
    clock.add("1h")

    # With no call from the operator.
    wait_until(lambda: operator.status().failures)
    (failure,) = operator.status().failures
    assert failure.startswith("periods: 1 period(s) cannot be billed")
    assert (doomed.id in failure, "seller's value" in failure) == (True, False)
    assert failing_periods(live.market) == 1
    with pytest.raises(SettlementError, match=f"{doomed.id}: It raised ZeroDivisionError"):
        operator.settle()
    paid = live.buyer.periods(sound.id).payment.item()
    assert operator.audit().payouts == paid > 0
    assert not live.buyer.periods(doomed.id).settled.item()

    monkeypatch.undo()
    live.assert_sound()
    wait_until(lambda: not operator.status().failures)
    assert (operator.audit().payouts, failing_periods(live.market)) == (2 * paid, 0)
