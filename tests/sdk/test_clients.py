"""Uploads, feeds, the async clients, and what makes the SDK pleasant."""

import asyncio
import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gainmarket
from gainmarket import (
    AsyncBuyer,
    AsyncOperator,
    AsyncSeller,
    Buyer,
    InvalidInputError,
    NotFoundError,
    Purchase,
    Receipt,
    Seller,
    UnavailableError,
    WrongRoleError,
)
from support.processes import free_port
from support.relay import Relay


def test_append_correct_list_and_withdraw(market, world):
    seller, streams = market.seller("shop"), world.streams
    assert seller.upload(streams[:100]) == Receipt(added=300)
    corrected = streams[90:110].copy()
    corrected.iloc[0, 0], corrected.iloc[1, 1] = 99, np.nan
    assert seller.upload(corrected) == Receipt(added=30, corrected=1, unchanged=28)
    first, last = streams.index[[0, 109]].tz_localize("UTC")
    assert seller.streams().loc["weak"].tolist() == [110, first, last]

    seller.withdraw_stream("weak")
    assert list(seller.streams().index) == ["strong", "idle"]
    with pytest.raises(NotFoundError, match="no stream 'weak'"):
        seller.withdraw_stream("weak")
    assert seller.upload(streams.weak[:5]) == Receipt(added=5)


def test_every_kind_of_table_uploads_alike(market, world, tmp_path):
    seller, streams = market.seller("shop"), world.streams
    streams.to_csv(tmp_path / "wide.csv")
    columns = streams.rename_axis("time").reset_index()
    columns.melt("time", var_name="name").to_parquet(tmp_path / "long.parquet")
    seller.upload(streams)
    for data in [
        str(tmp_path / "wide.csv"),
        tmp_path / "long.parquet",
        pl.from_pandas(columns),
        pl.from_pandas(columns).to_arrow(),
        streams.to_period("h"),
        streams[::-1],
        (streams[name] for name in streams),
        [streams[:50], streams[50:]],
    ]:
        assert seller.upload(data) == Receipt(unchanged=streams.size)


def test_a_feed_uses_one_call_and_reconnects_by_itself(open_market, world):
    market = open_market()
    api_key, calls = market.seller("shop").api_key, market._server.metrics.registry.get_sample_value
    with Relay(market.address) as relay, Seller(relay.address, api_key).feed() as feed:
        for row in range(20):
            if row == 10:
                assert not calls(
                    "gainmarket_call_seconds_count", {"method": "SellerService.Upload"}
                )
                relay.cut()
            assert feed.send(world.streams[row : row + 1]) == Receipt(added=3)
        with pytest.raises(InvalidInputError, match="infinite"):
            feed.send(world.streams[20:21] * np.inf)
        assert feed.send(world.streams[:21]) == Receipt(added=3, unchanged=60)
    assert relay.connections == 2


def test_the_async_clients_trade_as_the_blocking_ones_do(market, world):
    expected_keys = market.seller("shop").api_key, market.buyer("depot").api_key

    async def frames():
        yield world.streams[:100]
        yield world.streams[100:-2]

    async def trade(relay):
        async with (
            AsyncOperator(market.address, market.operator.api_key) as operator,
            AsyncSeller(relay.address, expected_keys[0]) as seller,
            AsyncBuyer(market.address, expected_keys[1]) as buyer,
        ):
            await operator.deposit("depot", 1000)
            assert (await seller.upload(frames())).added == world.streams.size - 6
            async with seller.feed() as feed:
                assert (await feed.send(world.streams[-2:-1])).added == 3
                relay.cut()
                assert (await feed.send(world.streams[-1:])).added == 3
            purchases = await asyncio.gather(*(world.buy(buyer, bid) for bid in (50, 100)))
            await operator.settle()
            assert await seller.balance() == 1000 - await buyer.balance() > 0
            with pytest.raises(InvalidInputError, match="too few"):
                await buyer.buy(world.labels[:5], horizon=1, bid=1)
        async with AsyncSeller(market.address, expected_keys[1]) as impostor:
            with pytest.raises(WrongRoleError):
                await impostor.upload(
                    pd.Series(1.0, pd.date_range("2000", periods=10**6, freq="s"))
                )
        async with AsyncBuyer(f"127.0.0.1:{free_port()}", "key", retry_seconds=0) as lost:
            with pytest.raises(UnavailableError):
                await lost.balance()
        return purchases

    with Relay(market.address) as relay:
        purchases = asyncio.run(trade(relay))
    assert purchases[0].predictions.equals(world.buy(market.buyer("depot"), 50).predictions)


def test_the_public_names_and_reprs(market, world):
    assert all(getattr(gainmarket, name).__doc__ for name in gainmarket.__all__)
    assert inspect.signature(Buyer.buy).return_annotation is Purchase
    buyer = market.buyer("depot")
    assert repr(buyer) == f"Buyer('{market.address}')"
    purchase = world.buy(buyer, 0)
    assert f"24 predictions, gain=0.000, price={purchase.price}, payment=0" in repr(purchase)


def test_a_progress_bar_shows_when_asked_for(market, world, capsys):
    seller = market.seller("shop")
    seller.upload(world.streams)
    assert capsys.readouterr().err == ""
    seller.upload(world.streams, progress=True)
    assert "100%" in capsys.readouterr().err
