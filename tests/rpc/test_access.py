"""Nobody gets where they do not belong."""

import json
import logging
import re
import struct
import urllib.request

import numpy as np
import pytest

from gainmarket import (
    AuthenticationError,
    Buyer,
    FitError,
    InvalidInputError,
    Operator,
    Seller,
    Tls,
    UnavailableError,
)
from gainmarket.v1 import buyer_pb2
from gainmarket_server.rpc.listening import credentials
from gainmarket_server.rpc.server import Server
from gainmarket_server.settings import make_settings
from support import wire
from support.certificates import Authority
from support.data import World
from support.estimators import Controlled


def requests_naming(method, ids):
    """One request for each id, put in every text field."""
    kind = wire.request_class(method)
    texts = [field.name for field in kind.DESCRIPTOR.fields if field.type == field.TYPE_STRING]
    if kind is buyer_pb2.GetOrderRequest:
        return [kind(**{name: each}) for name in texts for each in ids]
    return [kind(**dict.fromkeys(texts, each)) for each in ids]


def test_every_rpc_needs_a_key_with_its_role(market):
    keys = {"buyer": market.buyer("x"), "seller": market.seller("x"), "operator": market.operator}
    revoked = market.operator.create_key("@operator", "operator")
    market.operator.revoke_key(revoked.key_id)
    assert len(wire.METHODS) >= 22
    with wire.channel_to(market.address) as channel:
        for role, method in wire.METHODS:

            def code(api_key, method=method):
                return wire.outcome(channel, method, [wire.request_class(method)()], api_key)[0]

            assert {code(key) for key in (None, "", "guess", revoked.api_key)} == {
                "UNAUTHENTICATED"
            }
            for other, client in keys.items():
                assert (code(client.api_key) == "PERMISSION_DENIED") == (other != role), method.name


def test_another_accounts_ids_lead_nowhere(market, world):
    victim = market.seller("victim")
    victim.upload(world.streams, request_id="their upload")
    purchase = world.buy(market.buyer("their-depot", funds=100), request_id="their order")
    market.operator.settle()
    ids = [purchase.order_id, "their order", "their upload", "strong", "victim", "their-depot"]
    keys = {"buyer": market.buyer("stranger").api_key, "seller": market.seller("stranger").api_key}
    market.operator.set_witness("stranger")
    with wire.channel_to(market.address) as channel:
        for role, method in wire.METHODS:
            for request in requests_naming(method, ids) if role in keys else ():
                code, replies = wire.outcome(channel, method, [request], keys[role])
                if method.name == "GetPrice":
                    assert (
                        replies[0].price.high_millionths
                        == market.buyer("stranger").price().high * 10**6
                    )
                elif code == "OK":
                    # An empty list, or a balance of nothing.
                    assert sum(reply.ByteSize() for reply in replies) <= 2, method.name
                else:
                    assert code in ("NOT_FOUND", "INVALID_ARGUMENT"), method.name
    assert len(victim.streams()) == 3


def test_marked_values_reach_no_other_party_no_log_and_no_metric(
    open_market, world, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    market = open_market(metrics_port=0, models={"broken": Controlled(str(tmp_path))})
    (tmp_path / "broken").touch()
    streams = world.streams.rename(columns=lambda name: f"secret-{name}") + 731_731_000
    marked = World(streams, world.truth + 846_846_000, world.ahead)
    seller, rival = market.seller("shop"), market.seller("rival")
    seller.upload(streams.iloc[:, :1])
    rival.upload(world.streams.weak)
    buyer = market.buyer("depot", funds=1000)
    with pytest.raises(FitError) as failure:
        marked.buy(buyer, model="broken")
    with pytest.raises(InvalidInputError):
        seller.withdraw_stream("secret-strong", request_id="x" * 300)
    purchase = marked.buy(buyer, 80)
    market.operator.settle()

    def all_that_is_said(role, client):
        said = b""
        with wire.channel_to(market.address) as channel:
            for method in wire.SERVICES[role].methods:
                calls = [[r] for r in requests_naming(method, ["", purchase.order_id])]
                if method.name in ("Purchase", "Estimate", "Backtest"):
                    kind = wire.request_class(method)
                    calls += [wire.purchase_requests(marked, kind, model=m) for m in ("", "broken")]
                for requests in calls:
                    code, result = wire.outcome(channel, method, requests, client.api_key)
                    messages = [m.SerializeToString() for m in result] if code == "OK" else []
                    said += b"".join(messages) + repr(result).encode()
        return said

    def holds(said, values):
        as_text = str(int(np.median(values)) // 1000).encode() in said
        return as_text or any(struct.pack("<d", value) in said for value in values)

    to_buyer = all_that_is_said("buyer", buyer) + str(failure.value).encode()
    to_seller, to_rival = all_that_is_said("seller", seller), all_that_is_said("seller", rival)
    to_operator = all_that_is_said("operator", market.operator)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics = opener.open(f"http://127.0.0.1:{market._server.metrics_port}/metrics").read()
    logs = caplog.text.encode()

    # The search does find what rightly is there.
    assert holds(to_buyer, marked.labels)
    assert b"secret-strong" in to_seller
    assert purchase.order_id.encode() in logs
    # Random ids and timings could spell any six digits.
    logs, metrics = (re.sub(rb"\d*\.\d+(?![\d,\]])", b"", text) for text in (logs, metrics))
    for said in (to_buyer, to_rival, to_operator, metrics, logs):
        assert not holds(said, streams.iloc[:, 0])
        assert b"secret-" not in said
    for said in (to_seller, to_rival, to_operator, metrics, logs):
        assert not holds(said, marked.labels)
    assert not any(c.api_key.encode() in logs + metrics for c in (buyer, seller, market.operator))


def test_keys_are_rotated_and_revoked(market, world):
    operator = market.operator
    operator.open_account("shop")
    old, new = (operator.create_key("shop", "seller") for _ in range(2))
    with Seller(market.address, old.api_key) as seller, seller.feed() as feed:
        feed.send(world.streams[:1])
        operator.revoke_key(old.key_id)
        for call in (seller.balance, lambda: feed.send(world.streams[:2])):
            with pytest.raises(AuthenticationError, match="revoked"):
                call()
    with Seller(market.address, new.api_key) as seller:
        assert seller.streams().rows.tolist() == [1, 1, 1]
    assert operator.keys("shop").revoked.to_dict() == {old.key_id: True, new.key_id: False}
    assert new.api_key not in repr(new) + repr(seller)

    (own,) = operator.keys("@operator").index
    with pytest.raises(InvalidInputError, match="the key making this call"):
        operator.revoke_key(own)
    with Operator(
        market.address, operator.create_key("@operator", "operator").api_key
    ) as successor:
        successor.revoke_key(own)
    with pytest.raises(AuthenticationError):
        operator.status()


@pytest.mark.parametrize("mutual", [False, True])
def test_tls(tmp_path, mutual, monkeypatch):
    authority, stranger = Authority(tmp_path, "authority"), Authority(tmp_path, "stranger")
    certificate, key = authority.issue("server")
    files = {"tls_certificate": certificate, "tls_key": key}
    files |= {"tls_client_ca": authority.certificate} if mutual else {}
    server = Server(make_settings(data_dir=tmp_path / "data", port=0, **files))
    api_key = server.market.accounts.new_operator_key()

    def connects(tls):
        try:
            with Operator(server.address, api_key, tls=tls, retry_seconds=0) as operator:
                return operator.audit().ok
        except UnavailableError:
            return False

    try:
        assert connects(Tls(authority.certificate, *authority.issue("client")))
        assert connects(Tls(authority.certificate)) != mutual
        assert connects(Tls(authority.certificate, *stranger.issue("impostor"))) != mutual
        assert not connects(Tls(stranger.certificate))
        assert not connects(None)
        monkeypatch.setenv("GAINMARKET_CA", str(authority.certificate))
        assert connects(None) != mutual
    finally:
        server.stop()
    with pytest.raises(
        InvalidInputError, match=r"tls_key: The file .* is not the unencrypted private key"
    ):
        credentials(make_settings(**files | {"tls_key": authority.issue("other")[1]}))


def test_plain_text_off_loopback_needs_an_explicit_flag():
    # Neither side opens a socket here.
    with pytest.raises(InvalidInputError, match="allow_plaintext"):
        credentials(make_settings(host="0.0.0.0"))
    assert credentials(make_settings(host="0.0.0.0", allow_plaintext=True)) is None
    for address, options, is_plain in [
        ("market.invalid:443", {}, False),
        ("127.0.0.1.invalid:443", {}, False),
        ("market.invalid:443", {"allow_plaintext": True}, True),
        ("localhost:1", {}, True),
        ("[::1]:1", {}, True),
    ]:
        assert (Buyer(address, "key", **options)._endpoint.tls is None) == is_plain


def test_logs_and_metrics_describe_an_order(open_market, world, caplog):
    caplog.set_level(logging.INFO, "gainmarket")
    market = open_market(metrics_port=0, divide=False)
    world.stock(market)
    purchase = world.buy(market.buyer("depot", funds=100), request_id="monday")

    (line,) = (line for line in map(json.loads, caplog.messages) if line["event"] == "order")
    assert (line["order_id"], line["request_id"]) == (purchase.order_id, "monday")
    value = market._server.metrics.registry.get_sample_value
    assert value("gainmarket_orders_total") == value("gainmarket_queue_depth") == 1
    assert 0 < value("gainmarket_money_lock_seconds_total") < 60
    assert value("gainmarket_revenue_total") == float(purchase.payment)
    assert value("gainmarket_call_seconds_count", {"method": "SellerService.Upload"}) == 3
