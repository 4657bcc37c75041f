"""Errors to and from gRPC statuses with machine-readable details."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from ..errors import MarketError, OverloadedError
from ..v1.buyer_pb2 import Failure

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
        retry = error_details_pb2.RetryInfo()
        retry.retry_delay.FromTimedelta(timedelta(seconds=error.retry_after))
        status.details.add().Pack(retry)
    return rpc_status.to_status(status)


def from_trailers(trailers: Iterable[tuple[str, Any]]) -> MarketError | None:
    """The error that `to_status` put in a call's trailing metadata, if there is one."""
    sent = [value for key, value in trailers if key == _DETAILS]
    try:
        return _from_status(status_pb2.Status.FromString(sent[0])) if sent else None
    except DecodeError:
        return None


def to_failure(error: MarketError) -> Failure:
    """For one series of many, whose error does not end the call."""
    return Failure(reason=error.reason, message=error.message, field=error.field or "")


def from_failure(failure: Failure) -> MarketError:
    return _KINDS.get(failure.reason, MarketError)(failure.message, field=failure.field or None)


def _clipped(text: str) -> str:
    return text.encode()[:_LONGEST_MESSAGE].decode(errors="ignore")


def _from_status(status: Any) -> MarketError:
    info = error_details_pb2.ErrorInfo()
    request = error_details_pb2.BadRequest()
    retry = error_details_pb2.RetryInfo()
    for detail in status.details:
        for kind in (info, request, retry):
            if detail.Is(kind.DESCRIPTOR):
                detail.Unpack(kind)
    error = _KINDS.get(info.reason, MarketError)(status.message)
    for fault in request.field_violations:
        error.field = fault.field
        error.message = fault.description
    if isinstance(error, OverloadedError):
        error.retry_after = retry.retry_delay.ToTimedelta().total_seconds()
    return error
