"""The wire itself. CI also runs this file on the oldest gRPC and protobuf that are declared."""

import tomllib
from pathlib import Path

import grpc
import numpy as np
import pandas as pd
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from gainmarket.v1 import (
    buyer_pb2_grpc,
    operator_pb2,
    operator_pb2_grpc,
    seller_pb2,
    seller_pb2_grpc,
)
from support import wire
from support.data import make_world

ROOT = Path(__file__).parents[2]


@pytest.fixture
def channel(market):
    with wire.channel_to(market.address) as opened:
        yield opened


def test_the_generated_stubs_trade_as_the_sdk_does(market, channel, world):
    seller, buyer = market.seller("shop"), market.buyer("depot", funds=1000)
    uploads = iter(wire.upload_requests(world.streams))
    (receipt,) = seller_pb2_grpc.SellerServiceStub(channel).Upload(
        uploads, metadata=wire.bearer(seller.api_key)
    )
    parts = iter(wire.purchase_requests(world))
    order, part = buyer_pb2_grpc.BuyerServiceStub(channel).Purchase(
        parts, metadata=wire.bearer(buyer.api_key)
    )

    purchase = world.buy(buyer)
    assert receipt.added == world.streams.size
    assert order.order.payment_millionths == purchase.payment * 10**6 > 0
    assert part.predictions.times == wire.times(world.times)
    assert list(part.predictions.predicted.values) == purchase.predictions.tolist()


def test_errors_have_a_canonical_code_and_machine_readable_details(market, channel, world):
    api_key = market.buyer("depot").api_key
    requests = wire.purchase_requests(world, bid_millionths=-1)
    code, error = wire.outcome(channel, wire.method_named("buyer", "Purchase"), requests, api_key)
    assert code == "INVALID_ARGUMENT"
    assert (wire.detail(error).reason, wire.detail(error).domain) == ("INVALID_INPUT", "gainmarket")
    (fault,) = wire.detail(error, error_details_pb2.BadRequest).field_violations
    assert (fault.field, fault.description) == ("bid", "The amount is negative. Give 0 or more.")


def test_lists_come_in_pages(market, channel):
    names = [f"account {number}" for number in range(7)]
    for name in names:
        market.operator.open_account(name)
    stub, metadata = (
        operator_pb2_grpc.OperatorServiceStub(channel),
        wire.bearer(market.operator.api_key),
    )
    pages, token = [], ""
    while token or not pages:
        request = operator_pb2.ListAccountsRequest(page={"size": 3, "token": token})
        reply = stub.ListAccounts(request, metadata=metadata)
        pages.append([account.name for account in reply.accounts])
        token = reply.next_page_token
    assert pages == [names[:3], names[3:6], names[6:]]
    with pytest.raises(grpc.RpcError, match=r"page\.token"):
        stub.ListAccounts(operator_pb2.ListAccountsRequest(page={"token": "x"}), metadata=metadata)


def test_the_sdk_reads_every_page(market):
    wide = pd.DataFrame(np.ones((1, 1200)), pd.date_range("2024", periods=1))
    seller = market.seller("shop")
    seller.upload(wide)
    assert list(seller.streams().index) == [str(number) for number in range(1200)]


def test_health_and_reflection_need_no_key(channel):
    for service in ("", "gainmarket.v1.BuyerService"):
        reply = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=service)
        )
        assert reply.status == reply.SERVING
    reflection = ProtoReflectionDescriptorDatabase(channel)
    assert {service.full_name for service in wire.SERVICES.values()} < set(
        reflection.get_services()
    )
    assert reflection.FindFileContainingSymbol("gainmarket.v1.Terms").name.endswith("buyer.proto")


def test_no_task_meets_the_message_limit(market):
    world = make_world(rows=300_000, ahead=300_000, freq="min")
    market.seller("shop").upload(world.streams.strong)
    buyer = market.buyer("depot", funds=100)
    purchase = world.buy(buyer, features=world.streams[["weak"]])
    # The blurred stream leaves 1 + 9 / 5 of a variance of 10.
    assert purchase.gain == pytest.approx(1 - np.sqrt(2.8 / 10), abs=0.01)
    np.testing.assert_array_equal(buyer.order(purchase.order_id).predictions, purchase.predictions)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([slice(0, 9), slice(4, 12)], "goes back"),
        ([slice(0, 9), slice(8, 12)], "conflicting values"),
    ],
)
def test_the_server_checks_an_upload_across_its_chunks(market, channel, world, rows, problem):
    seller = market.seller("shop")
    first, second = world.streams.iloc[rows[0]], world.streams.iloc[rows[1]] + 1
    requests = [seller_pb2.UploadRequest(chunk=wire.frame(first)), *wire.upload_requests(second)]
    code, error = wire.outcome(
        channel, wire.method_named("seller", "Upload"), requests, seller.api_key
    )
    assert (code, problem in error.details()) == ("INVALID_ARGUMENT", True)
    assert seller.streams().empty


def test_a_call_without_its_last_message_changes_nothing(market, channel, world):
    seller, buyer = market.seller("shop"), market.buyer("depot", funds=100)
    for client, method, requests in [
        (seller, wire.method_named("seller", "Upload"), wire.upload_requests(world.streams)),
        (buyer, wire.method_named("buyer", "Purchase"), wire.purchase_requests(world)),
    ]:
        assert wire.outcome(channel, method, requests[:-1], client.api_key)[0] == "INVALID_ARGUMENT"
    assert (len(seller.streams()), len(buyer.orders())) == (0, 0)


def test_no_message_for_a_buyer_has_a_place_for_a_sellers_values():
    def arrays(message):
        for field in message.fields:
            if field.message_type and field.message_type.name in ("Values", "Frame", "Column"):
                yield field.full_name.removeprefix("gainmarket.v1.")
            elif field.message_type:
                yield from arrays(field.message_type)
            else:
                assert field.type != field.TYPE_BYTES

    found = {
        name for method in wire.SERVICES["buyer"].methods for name in arrays(method.output_type)
    }
    results = "predicted baseline probabilities baseline_probabilities lower upper"
    bounds = {"Intervals.lower", "Intervals.upper", "Quantiles.predicted", "Quantiles.baseline"}
    assert found == {f"Predictions.{name}" for name in results.split()} | bounds


def test_the_declared_minimums_are_those_that_ci_runs():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pinned = (ROOT / "scripts/oldest-grpc.txt").read_text().splitlines()
    minimums = [name for name in declared if name.startswith(("grpcio", "protobuf"))]
    assert len(minimums) == 5
    assert {name.replace(">=", "==") for name in minimums} <= set(pinned)
