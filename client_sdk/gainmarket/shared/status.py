"""Errors to and from gRPC statuses with machine-readable details."""

from datetime import timedelta
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from ..errors import (
    DeadlineError,
    LimitError,
    MarketError,
    OverloadedError,
    UnavailableError,
)

_DOMAIN = "gainmarket"
_DETAILS = "grpc-status-details-bin"
# Statuses travel in headers, and gRPC drops a call whose headers pass 8 KB.
_LONGEST_MESSAGE = 900
_KINDS = {kind.reason: kind for kind in MarketError.__subclasses__()}


def to_status(error: MarketError) -> Any:
    code = grpc.StatusCode[error.code].value[0]
    status = status_pb2.Status(code=code, message=_clipped(str(error)))
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=error.reason, domain=_DOMAIN))
    if error.field:
        fault = {"field": error.field, "description": _clipped(error.message)}
        status.details.add().Pack(error_details_pb2.BadRequest(field_violations=[fault]))
    if isinstance(error, OverloadedError):
        delay = timedelta(seconds=error.retry_after)
        status.details.add().Pack(error_details_pb2.RetryInfo(retry_delay=delay))
    return rpc_status.to_status(status)


def from_rpc_error(failure: Any, address: str) -> MarketError:
    """The market's own error if it sent one, and otherwise what gRPC has to say."""
    try:
        sent = [value for key, value in failure.trailing_metadata() or () if key == _DETAILS]
        if sent:
            return _from_details(status_pb2.Status.FromString(sent[0]))
    except DecodeError:
        pass
    code, details = failure.code(), failure.details() or ""
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeadlineError(
            f"the market at {address} did not answer in time, and may have acted; "
            "raise the timeout and repeat the call with this error's request_id"
        )
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        if "larger than max" in details:
            return LimitError(f"a message is too large ({details}); send less at once")
        return OverloadedError(f"the market at {address} is overloaded ({details})")
    # A connection that breaks mid-call shows up under any of these.
    if code.name in ("UNAVAILABLE", "CANCELLED", "INTERNAL", "UNKNOWN"):
        return UnavailableError(
            f"cannot reach the market at {address}; check the address, that the server is "
            f"running, and that both sides use TLS or neither ({details[:200]})"
        )
    return MarketError(f"{address} answered {code.name}; is it a current market? ({details[:200]})")


def _clipped(text: str) -> str:
    return text.encode()[:_LONGEST_MESSAGE].decode(errors="ignore")


def _from_details(status: Any) -> MarketError:
    info, request = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    retry = error_details_pb2.RetryInfo()
    for detail in status.details:
        for kind in (info, request, retry):
            if detail.Is(kind.DESCRIPTOR):
                detail.Unpack(kind)
    error = _KINDS.get(info.reason, MarketError)(status.message)
    for fault in request.field_violations:
        error.field, error.message = fault.field, fault.description
    if isinstance(error, OverloadedError):
        error.retry_after = retry.retry_delay.ToTimedelta().total_seconds()
    return error
