"""The flows for a seller's terms and grants, and for what became of its streams."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ._flow import Client, Flow, new_request_id
from ._replies import fields_of, frame_of, grants_frame
from .errors import InvalidInputError
from .results import StreamTerms
from .shared.money import Money, to_millionths
from .shared.series import check_name
from .v1 import seller_pb2 as pb

Names = str | Iterable[str]
"""One name, or several."""

_TERMS = {
    "blur": "terms.blur",
    "min_payment": "terms.min_payment_millionths",
    "only": "terms.only.names",
    "never": "terms.never.names",
    "witnessed_only": "terms.witnessed_only",
    "on_sale": "terms.on_sale",
}
_OUTCOMES = (
    "entered",
    "stale",
    "short_overlap",
    "copy",
    "terms",
    "suspect",
    "no_gain",
    "not_shortlisted",
)


# `Seller.set_terms` passes on all its arguments, `self` included, as `**locals()`.
def set_terms(
    self: Client,
    *,
    stream: str | None,
    blur: float | None,
    min_payment: Money | None,
    only: Names | None,
    never: Names | None,
    witnessed_only: bool | None,
    on_sale: bool | None,
    reset: Names,
    request_id: str | None,
) -> Flow[StreamTerms]:
    chosen = pb.StreamTerms(
        blur=_blur(blur),
        only=None if only is None else pb.AccountNames(names=_names(only, "only")),
        never=None if never is None else pb.AccountNames(names=_names(never, "never")),
        witnessed_only=_flag(witnessed_only, "witnessed_only"),
        on_sale=_flag(on_sale, "on_sale"),
    )
    if min_payment is not None:
        chosen.min_payment_millionths = to_millionths(min_payment, field="min_payment")
    request = pb.SetTermsRequest(
        request_id=new_request_id(request_id),
        stream=None if stream is None else str(stream),
        terms=chosen,
        reset=_names(reset, "reset"),
    )
    reply = yield from self._call("SetTerms", request)
    return StreamTerms(**fields_of(reply, **_TERMS))


def terms(client: Client) -> Flow[pd.DataFrame]:
    items = yield from client._pages("ListTerms", pb.ListTermsRequest(), "streams")
    return frame_of(items, stream="stream", **_TERMS).set_index("stream")


def participation(client: Client) -> Flow[pd.DataFrame]:
    items = yield from client._pages("ListParticipation", pb.ListParticipationRequest(), "streams")
    counts = {outcome: f"{outcome}_count" for outcome in _OUTCOMES}
    return frame_of(items, stream="stream", **counts).set_index("stream")


def demand(client: Client) -> Flow[pd.DataFrame]:
    reply = yield from client._call("GetDemand", pb.GetDemandRequest())
    frame = frame_of(
        reply.groups,
        pace="pace",
        buyers="buyer_count",
        orders="order_count",
        bid="bid_millionths",
        paid="paid_millionths",
    )
    frame.insert(1, "horizon", [_horizon(group) for group in reply.groups])
    return frame


def grant(client: Client, stream: str, buyer: str, request_id: str | None) -> Flow[None]:
    request = pb.CreateGrantRequest(
        request_id=new_request_id(request_id), stream=str(stream), buyer=str(buyer)
    )
    yield from client._call("CreateGrant", request)


def revoke_grant(client: Client, stream: str, buyer: str, request_id: str | None) -> Flow[None]:
    request = pb.RevokeGrantRequest(
        request_id=new_request_id(request_id), stream=str(stream), buyer=str(buyer)
    )
    yield from client._call("RevokeGrant", request)


def grants(client: Client) -> Flow[pd.DataFrame]:
    items = yield from client._pages("ListGrants", pb.SellerServiceListGrantsRequest(), "grants")
    return grants_frame(items).drop(columns="witness")


def _horizon(group: pb.Demand) -> str:
    if not group.HasField("most_steps"):
        return f"{group.fewest_steps} steps or more"
    return (
        "1 step" if group.most_steps == 1 else f"{group.fewest_steps} to {group.most_steps} steps"
    )


def _blur(blur: object) -> float | None:
    # False can only mean off, but True could mean any size.
    if blur is not None and (blur is True or not isinstance(blur, Real)):
        raise InvalidInputError(
            f"The blur {blur!r:.40} is not a number. Give one such as 1.0, or 0 for none.",
            field="blur",
        )
    return None if blur is None else float(blur)


def _flag(value: object, field: str) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InvalidInputError(f"{value!r:.40} is not True or False. Give either.", field=field)
    return None if value is None else bool(value)


def _names(given: Any, field: str) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InvalidInputError(
            f"{given!r:.40} is not a list of names. Give each name as text.", field=field
        )
    return [check_name(name, field=field) for name in names]
