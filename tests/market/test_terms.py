"""Sellers' terms and witnessed labels, through a real server."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest

from gainmarket import (
    InvalidInputError,
    NotFoundError,
    RequestConflictError,
    StreamTerms,
    Witnessed,
    WrongRoleError,
)

METER = Witnessed("grid", "demand")


def seen(purchase):
    return purchase.gain, purchase.payment, purchase.note, purchase.predictions.tolist()


def answers(buyer, world):
    """All that a buyer can learn."""
    return [seen(world.buy(buyer, bid)) for bid in (100, 120)], buyer.estimate(
        world.labels, world.times
    )


def test_terms_change_one_at_a_time_over_the_accounts_defaults(open_market, database_url, world):
    market = open_market(database_url=database_url)
    seller = market.seller("shop")
    for name in ("fund", "rival"):
        market.operator.open_account(name)
    seller.set_terms(min_payment="2.5", never="rival")
    seller.upload(world.streams)
    seller.set_terms("strong", blur=1, only=["fund"], witnessed_only=True, request_id="a")
    expected = {"blur": 1, "min_payment": Decimal(5), "only": ("fund",), "never": ("rival",)}
    expected |= {"witnessed_only": True, "on_sale": True}
    assert seller.set_terms("strong", min_payment=5) == StreamTerms(**expected)
    assert seller.terms().loc["strong"].to_dict() == expected
    assert seller.terms().loc["weak"].tolist() == [0.5, Decimal("2.5"), (), ("rival",), False, True]

    seller.withdraw_stream("strong")
    seller.upload(world.streams)
    after = seller.set_terms("strong", only=[], reset=["min_payment", "blur"])
    assert (after.blur, after.min_payment, after.only, after.witnessed_only) == (0.5, 2.5, (), True)
    seller.set_terms("strong", blur=1, only=["fund"], witnessed_only=True, request_id="a")
    assert seller.set_terms("strong") == after
    with pytest.raises(RequestConflictError):
        seller.set_terms("strong", blur=2, request_id="a")


def test_wrong_terms_are_refused_whole(market, world):
    seller = market.seller("shop")
    seller.upload(world.streams)
    before = seller.terms()
    for error, field, terms in [
        (NotFoundError, "stream", {"stream": "typo"}),
        (InvalidInputError, "stream", {"stream": ""}),
        (NotFoundError, "never", {"never": ["nobody"]}),
        (NotFoundError, "only", {"only": ["@fees"]}),
        (InvalidInputError, "only", {"only": [7]}),
        (InvalidInputError, "never", {"only": ["shop"], "never": ["shop"]}),
        (InvalidInputError, "min_payment", {"min_payment": -1}),
        (InvalidInputError, "witnessed_only", {"witnessed_only": "no"}),
        (InvalidInputError, "reset", {"reset": ["price"]}),
        *((InvalidInputError, "blur", {"blur": b}) for b in (-1, 101, float("nan"), True, "1")),
    ]:
        with pytest.raises(error) as refusal:
            seller.set_terms(**{"stream": "strong", "on_sale": False} | terms)
        assert refusal.value.field == field
    assert seller.terms().equals(before)


@pytest.mark.parametrize("others", [["weak"], []])
def test_a_buyer_that_is_shut_out_sees_a_market_without_the_stream(market, world, others):
    for name in others:
        market.seller(name).upload(world.streams[name])
    buyer, fund = market.buyer("rival", funds=10_000), market.buyer("fund", funds=1000)
    without = answers(buyer, world)
    seller = market.seller("shop")
    seller.upload(world.streams.strong)
    for terms in [
        {"never": ["rival"]},
        {"only": ["fund"]},
        {"min_payment": 500},
        {"min_payment": 10**6},
        {"witnessed_only": True},
        {"on_sale": False},
    ]:
        seller.set_terms("strong", **terms)
        assert answers(buyer, world) == without, terms
        if terms.keys() & {"never", "only"}:
            assert world.buy(fund).gain > without[0][0][0] + 0.2
        seller.set_terms("strong", reset=list(terms))
    assert seller.participation().loc["strong", ["entered", "terms"]].tolist() == [2, 12]


def test_a_minimum_is_met_exactly_by_the_lowest_bid_that_can(market, world):
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=10_000)
    plain = world.buy(buyer)
    sellers["strong"].set_terms("strong", min_payment=1)
    assert world.buy(buyer).gain == plain.gain
    sellers["strong"].set_terms("strong", min_payment=300)
    cheap = world.buy(buyer)
    assert 0 < cheap.gain < 0.2
    needed = (300 - float(cheap.payment)) / (plain.gain - cheap.gain)
    assert seen(world.buy(buyer, needed - 1)) == seen(cheap)
    assert seen(world.buy(buyer, 1000, max_spend=299)) == seen(cheap)
    for bid in (needed + 1, 1000):
        assert seen(world.buy(buyer, bid)) == (
            plain.gain,
            300,
            plain.note,
            plain.predictions.tolist(),
        )
    market.operator.settle()
    assert (len(sellers["strong"].statement()), market.operator.audit().ok) == (4, True)


def test_orders_that_race_for_the_funds_to_meet_a_minimum_all_succeed(market, world):
    world.stock(market)["strong"].set_terms("strong", min_payment=300)
    buyer = market.buyer("depot", funds=590)
    with ThreadPoolExecutor(3) as pool:
        payments = sorted(pool.map(lambda _: world.buy(buyer, 1000).payment, range(3)))
    assert (payments[2], payments[1] < 100, buyer.balance()) == (300, True, 590 - sum(payments))


@pytest.fixture
def grid(market, world):
    witness = market.seller("grid")
    market.operator.set_witness("grid")
    witness.upload(world.labels)
    market.operator.open_account("depot")
    witness.grant("demand", "depot")
    return witness


def test_witnessed_labels_buy_what_the_same_labels_would_and_more(market, world, grid):
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    own = world.buy(buyer)
    sellers["strong"].set_terms(witnessed_only=True)
    assert world.buy(buyer).gain < 0.2
    for when in [{"horizon": 24}, {"horizon": "1D"}, {"horizon": timedelta(days=1)}]:
        witnessed = buyer.buy(METER, bid=100, **when)
        assert seen(witnessed) == seen(own)
        assert witnessed.predictions.index.tolist() == world.times.tolist()
    assert buyer.estimate(METER, world.times).low == 0.3
    assert buyer.grants().iloc[0, :3].tolist() == ["grid", "demand", 600]


def test_a_retry_is_the_same_order_after_the_witness_has_sent_more(market, world, grid):
    buyer = market.buyer("depot", funds=1000)
    first = buyer.buy(METER, world.times, 100, request_id="monday")
    grid.upload(world.truth)
    assert buyer.buy(METER, world.times, 100, request_id="monday").order_id == first.order_id
    with pytest.raises(InvalidInputError, match="the labels run to"):
        buyer.buy(METER, world.times, 100)


def test_a_buyer_cannot_alter_witnessed_labels_by_the_side(market, world, grid):
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    honest = buyer.buy(METER, world.times, 100)
    market.seller("depot").upload(world.truth.rename("leak"))
    assert seen(buyer.buy(METER, world.times, 100)) == seen(honest)
    with pytest.raises(InvalidInputError, match="takes no labels or features"):
        buyer.buy(METER, world.times, 100, features=world.truth)
    with pytest.raises(InvalidInputError, match="its own labels"):
        grid.grant("demand", "grid")
    with pytest.raises(WrongRoleError, match="Only a witness"):
        market.seller("depot").grant("leak", "strong")


def test_a_witnessed_series_reaches_only_its_buyers(market, world, grid):
    grid.upload(world.truth)
    buyer, stranger = market.buyer("depot", funds=1000), market.buyer("stranger", funds=1000)

    def is_refused(client):
        try:
            client.buy(METER, horizon=1, bid=1)
        except NotFoundError:
            return True
        return False

    assert (is_refused(buyer), is_refused(stranger), world.buy(stranger).gain) == (False, True, 0)
    market.operator.set_witness("grid", False)
    assert (is_refused(buyer), world.buy(stranger).gain) == (True, 0)
    market.operator.set_witness("grid")
    grid.revoke_grant("demand", "depot")
    assert (is_refused(buyer), len(grid.grants())) == (True, 0)
    grid.set_terms("demand", on_sale=True, blur=0)
    assert world.buy(stranger).gain > 0.9
