"""A program on a released SDK trades with today's server."""

import pytest


@pytest.mark.parametrize("prefix", ["", "Async"], ids=["blocking", "async"])
def test_every_method_works(release, open_market, prefix):
    market = open_market(fee="0.1")
    unused = release.run(
        "use_every_method",
        address=market.address,
        operator_key=market.operator.api_key,
        prefix=prefix,
    )
    assert unused == {prefix + kind: [] for kind in ("Operator", "Seller", "Feed", "Buyer")}
    assert market.operator.audit().payments > 0
