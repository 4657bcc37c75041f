"""The protocol without the SDK, as another language would use it."""

import grpc
from google.protobuf.message_factory import GetMessageClass
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_status import rpc_status

from gainmarket.v1 import buyer_pb2, common_pb2, operator_pb2, seller_pb2, subscription_pb2

SERVICES = {
    "buyer": buyer_pb2.DESCRIPTOR.services_by_name["BuyerService"],
    "seller": seller_pb2.DESCRIPTOR.services_by_name["SellerService"],
    "operator": operator_pb2.DESCRIPTOR.services_by_name["OperatorService"],
}
METHODS = [(role, method) for role, service in SERVICES.items() for method in service.methods]
METHODS += [
    ("buyer", m)
    for m in subscription_pb2.DESCRIPTOR.services_by_name["SubscriptionService"].methods
]


def method_named(role, name):
    return SERVICES[role].methods_by_name[name]


def request_class(method):
    return GetMessageClass(method.input_type)


def channel_to(address):
    return grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])


def is_serving(address):
    with channel_to(address) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        reply = health.Check(health_pb2.HealthCheckRequest(), timeout=5)
    return reply.status == reply.SERVING


def start_call(channel, method, requests, api_key=None):
    call = channel.stream_stream(
        f"/{method.containing_service.full_name}/{method.name}",
        request_serializer=lambda message: message.SerializeToString(),
        response_deserializer=GetMessageClass(method.output_type).FromString,
    )
    return call(iter(requests), timeout=60, metadata=bearer(api_key))


def bearer(api_key):
    return [] if api_key is None else [("authorization", f"Bearer {api_key}")]


def outcome(channel, method, requests, api_key=None):
    """The status code's name, and the replies or the error."""
    try:
        return "OK", list(start_call(channel, method, requests, api_key))
    except grpc.RpcError as error:
        return error.code().name, error


def detail(error, kind=error_details_pb2.ErrorInfo):
    message = kind()
    assert any(
        d.Is(kind.DESCRIPTOR) and d.Unpack(message) for d in rpc_status.from_call(error).details
    )
    return message


def times(index):
    return common_pb2.Times(unix_micros=index.as_unit("us").asi8.tolist())


def frame(table):
    columns = [{"name": name, "values": {"values": table[name].tolist()}} for name in table]
    return common_pb2.Frame(times=times(table.index), columns=columns)


def upload_requests(table, request_id="upload"):
    return [
        seller_pb2.UploadRequest(chunk=frame(table)),
        seller_pb2.UploadRequest(commit={"request_id": request_id}),
    ]


def purchase_requests(world, kind=buyer_pb2.PurchaseRequest, **terms):
    labels = {"times": times(world.labels.index), "values": {"values": world.labels.tolist()}}
    terms = {"request_id": "purchase", "bid_millionths": 100_000_000, **terms}
    return [kind(labels=labels), kind(predict_at=times(world.times)), kind(terms=terms)]
