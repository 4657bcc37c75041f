"""A failed gRPC call as a `MarketError` in plain words."""

from typing import Any

import grpc

from ._endpoint import KEY_SOURCE_HINT, KEY_VARIABLE, Endpoint
from .errors import DeadlineError, LimitError, MarketError, OverloadedError, UnavailableError
from .shared.status import from_trailers

# A connection that breaks mid-call shows up under any of these.
_CONNECTION_CODES = ("UNAVAILABLE", "CANCELLED", "INTERNAL", "UNKNOWN")

# gRPC tells why it could not connect only in its text. The first entry with a phrase in it counts.
_CAUSES_BY_PHRASES = {
    ("status: 504",): (
        "a proxy on the way gave up waiting for it. Ask the operator to raise the proxy's timeout, "
        "which in nginx is grpc_read_timeout."
    ),
    ("status: 502", "status: 503"): (
        "a proxy answers there, but no server behind it does. Ask the operator whether the "
        "server is running."
    ),
    ("connection refused",): (
        "nothing is listening there. Check the address, and that the server is running."
    ),
    ("errors resolving", "dns resolution", "address lookup failed"): (
        "the host's name cannot be resolved. Check its spelling, and your network."
    ),
    ("wrong_version_number",): (
        "the client uses TLS and the server does not. Ask the operator to turn TLS on. Or, on a "
        "network that you trust, give no certificates and pass allow_plaintext=True."
    ),
    ("hostname verification", "peer name"): (
        "the server's certificate is for another host. Use the host name that it was issued for."
    ),
    ("certificate_verify_failed",): (
        "the server's certificate is not trusted, or has expired. Ask the operator for the "
        "certificate of the authority that signed it, and set GAINMARKET_CA to that file."
    ),
    ("timed out", "timeout", "no route to host", "unreachable"): (
        "nothing answers there. Check the address, your network, and any firewall on the way."
    ),
}


def from_rpc_error(failure: Any, endpoint: Endpoint) -> MarketError:
    """The market's own error if it sent one. Otherwise gRPC's is explained, and is the cause."""
    error = from_trailers(failure.trailing_metadata() or ())
    if error is None:
        error = _explain(failure.code(), (failure.details() or "").lower(), endpoint)
        error.__cause__ = failure
    elif error.field == "api_key" and endpoint.key_is_in_environment:
        error.message += f" {KEY_SOURCE_HINT}"
    elif error.field == "api_key" and not endpoint.api_key:
        error.message += f" Pass it as api_key, or set the environment variable {KEY_VARIABLE}."
    return error


def feed_timed_out(address: str) -> DeadlineError:
    return DeadlineError(
        f"The market at {address} did not answer in time. Send the rows again: any that it has "
        "already stored stay as they are."
    )


def feed_ended(address: str) -> UnavailableError:
    return UnavailableError(
        f"The market at {address} ended the feed. Check that the server is running, and send the "
        "rows again."
    )


def _explain(code: grpc.StatusCode, details: str, endpoint: Endpoint) -> MarketError:
    address = endpoint.address
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeadlineError(
            f"The market at {address} did not answer in time, and may have acted. "
            "Raise the timeout, and repeat the call with this error's request_id."
        )
    if "status: 413" in details:
        return LimitError(
            f"A proxy in front of the market at {address} refuses so large a call. Send less at "
            "once, or ask the operator to lift its limit, which in nginx is client_max_body_size."
        )
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        if "larger than max" in details:
            return LimitError("A message is too large for the connection. Send less at once.")
        return OverloadedError(f"The market at {address} is overloaded. Wait, and try again.")
    if code.name in _CONNECTION_CODES:
        cause = _why_unreachable(details, endpoint)
        return UnavailableError(f"The client cannot reach the market at {address}: {cause}")
    return MarketError(
        f"The server at {address} answered with the status {code.name}. Check that the address "
        "is a market's, and that its version is not older than this client's."
    )


def _why_unreachable(details: str, endpoint: Endpoint) -> str:
    # A host may be called anything, such as "timeout.example".
    details = details.replace(endpoint.address.lower(), "")
    for phrases, cause in _CAUSES_BY_PHRASES.items():
        if any(phrase in details for phrase in phrases):
            return cause
    # A server that stops and one that wants TLS or a certificate both just hang up.
    if endpoint.tls is None:
        wanted = "If it uses TLS, set GAINMARKET_CA to the certificate of its authority."
    else:
        wanted = "Ask the operator whether it uses TLS, and which client certificate it accepts."
    return f"the connection was closed. Check that the server is running. {wanted}"
