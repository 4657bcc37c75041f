"""A program on a released SDK trades with today's server."""

import pytest

FIXED = {"price": 100, "noise_scale": 20, "default_blur": 0}


@pytest.mark.parametrize("prefix", ["", "Async"], ids=["blocking", "async"])
def test_every_method_works(release, open_market, prefix):
    market = open_market(fee="0.1", **FIXED)
    unused = release.run(
        "use_every_method",
        address=market.address,
        operator_key=market.operator.api_key,
        prefix=prefix,
    )
    assert unused == {kind: [] for kind in unused}
    assert unused.keys() >= {prefix + kind for kind in ("Operator", "Seller", "Feed", "Buyer")}
    audit = market.operator.audit()
    assert audit.ok
    assert audit.payments > 0


def test_an_order_with_newer_options_can_be_fetched(release, open_market, world):
    market = open_market(**FIXED)
    buyer = market.buyer("depot")
    purchase = world.buy(buyer, 0, holidays="NZ", interval=[0.5, 0.9])
    fetched = release.run(
        "fetch_order", address=market.address, api_key=buyer.api_key, order_id=purchase.order_id
    )
    assert fetched == purchase.predictions.tolist()
