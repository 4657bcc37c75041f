"""Lists that are asked for their latest rows only."""

import pandas as pd
import pytest

from gainmarket import InvalidInputError, _flow
from gainmarket_server.rpc import messages
from gainmarket_server.storage.paging import Cursor


@pytest.fixture
def lists(open_market, database_url, world, monkeypatch):
    monkeypatch.setattr(_flow, "_PAGE_SIZE", 2)
    market = open_market(database_url=database_url)
    seller = market.seller("shop")
    seller.upload(world.streams)
    buyers = [market.buyer(name, funds=1000) for name in ("depot", "rival")]
    for number in range(7):
        buyers[number % 2].buy(world.labels, horizon=1, bid=100, name="ab"[number % 4 // 2])
    market.operator.settle()
    return [
        buyers[0].orders,
        lambda **options: buyers[0].orders("a", **options),
        seller.statement,
        market.operator.sales,
    ]


def test_the_latest_rows_are_the_tail_of_the_whole_list(lists, monkeypatch):
    def check():
        for fetch in lists:
            for count in (1, 3, 10**30):
                expected = fetch().tail(min(count, 100)).reset_index()
                found = fetch(latest=count).reset_index()
                columns = expected.columns.difference(["index"])
                pd.testing.assert_frame_equal(found[columns], expected[columns])

    check()
    for bad in (0, -1, 1.5, "3"):
        with pytest.raises(InvalidInputError, match="not a number of rows"):
            lists[0](latest=bad)

    pages = []
    monkeypatch.setattr(messages, "Cursor", lambda *given: pages.append(given) or Cursor(*given))
    lists[-1](latest=2)
    assert len(pages) == 1
    # A server of the first release does not know the field.
    monkeypatch.setattr(messages, "Cursor", lambda after, size, latest: Cursor(after, size))
    check()
