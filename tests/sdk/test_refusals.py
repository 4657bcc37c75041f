"""A refusal reaches the caller as itself, though the client is still writing when it comes."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from gainmarket import AsyncBuyer, AsyncSeller, AuthenticationError, LimitError

TIMES = pd.date_range("2000", periods=1_000_000, freq="s")
LONG = pd.Series(np.arange(len(TIMES), dtype=float), TIMES)
# The race was lost about every other time.
TRIES = 12


async def upload(address, api_key):
    async with AsyncSeller(address, api_key, retry_seconds=0) as seller:
        await seller.upload(LONG)


async def feed(address, api_key):
    # A feed retries until its timeout, so a lost refusal would show as a second call.
    async with AsyncSeller(address, api_key) as seller, seller.feed() as live:
        await live.send(LONG)


async def buy(address, api_key):
    async with AsyncBuyer(address, api_key, retry_seconds=0) as buyer:
        await buyer.buy(LONG, predict_at=["2001"], bid=1)


@pytest.mark.parametrize(("act", "role"), [(upload, "seller"), (feed, "seller"), (buy, "buyer")])
def test_an_async_client_hears_why_it_was_refused(open_market, act, role):
    market = open_market(max_upload_values=1000, max_order_rows=1000)
    api_key = getattr(market, role)("shop").api_key
    for _ in range(TRIES):
        with pytest.raises(LimitError, match="1,000"):
            asyncio.run(act(market.address, api_key))
    with pytest.raises(AuthenticationError):
        asyncio.run(act(market.address, "gm_unknown"))

    counted = market._server.metrics.registry.get_sample_value
    method = "SellerService.Upload" if role == "seller" else "BuyerService.Purchase"
    refused = {"method": method, "code": "RESOURCE_EXHAUSTED"}
    assert counted("gainmarket_calls_total", refused) == TRIES
