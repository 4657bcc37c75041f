"""SellerService."""

from collections.abc import Iterator, Mapping
from typing import Any

from grpc import ServicerContext

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import check_name
from gainmarket.shared.wire import timestamp
from gainmarket.v1 import seller_pb2 as pb
from gainmarket.v1.seller_pb2_grpc import SellerServiceServicer

from ..market.market import Market
from ..market.selling.batch import Batch
from ..runtime.rate_limit import RateLimit
from .interceptor import caller, note_request
from .messages import balance_message, columns, cursor, grant_message, next_token, time_of


class SellerServicer(SellerServiceServicer):
    """Turns a seller's messages into calls on the market, and its answers into replies."""

    def __init__(self, market: Market, rate: RateLimit) -> None:
        self._ingest = market.ingest
        self._accounts = market.accounts
        self._terms = market.terms
        self._grants = market.grants
        self._rate = rate

    def Upload(
        self, request_iterator: Iterator[pb.UploadRequest], context: ServicerContext
    ) -> Iterator[pb.UploadResponse]:
        is_first = True
        while (reply := self._one_batch(request_iterator, is_first)) is not None:
            yield reply
            is_first = False

    def _one_batch(
        self, requests: Iterator[pb.UploadRequest], is_first: bool
    ) -> pb.UploadResponse | None:
        # gRPC can report a cancelled stream as one that ended, so only a commit stores anything.
        with self._ingest.batch() as batch:
            request = None
            for request in requests:
                is_commit = request.HasField("commit")
                for name, times, values in columns(
                    (request.commit if is_commit else request).chunk
                ):
                    batch.add(name, times, values)
                if is_commit:
                    return self._commit(request.commit, batch, is_first)
        if request is not None:
            raise InvalidInputError(
                "The last chunks had no commit, so they were not stored. "
                "Send them again, then a commit.",
                field="commit",
            )
        return None

    def _commit(self, commit: pb.Commit, batch: Batch, is_first: bool) -> pb.UploadResponse:
        request_id = commit.request_id
        note_request(request_id)
        # The first was counted when the call opened.
        if not is_first:
            self._rate.spend(caller().account_id)
        issued_at = time_of(commit, "issue_time", field="issued_at")
        stored = self._ingest.commit(caller(), request_id, batch, issued_at)
        return pb.UploadResponse(request_id=request_id, takes_chunk_in_commit=True, **vars(stored))

    def ListStreams(
        self, request: pb.ListStreamsRequest, context: ServicerContext
    ) -> pb.ListStreamsResponse:
        page = self._ingest.streams(caller(), cursor(request.page))
        streams = [
            pb.Stream(
                name=stream.name,
                value_count=stream.size,
                first_time=timestamp(stream.first_time),
                last_time=timestamp(stream.last_time),
            )
            for stream in page.items
        ]
        return pb.ListStreamsResponse(streams=streams, next_page_token=next_token(page))

    def WithdrawStream(
        self, request: pb.WithdrawStreamRequest, context: ServicerContext
    ) -> pb.WithdrawStreamResponse:
        self._ingest.withdraw(caller(), request.request_id, request.name)
        return pb.WithdrawStreamResponse()

    def ListStreamEarnings(
        self, request: pb.ListStreamEarningsRequest, context: ServicerContext
    ) -> pb.ListStreamEarningsResponse:
        page = self._ingest.earnings_by_stream(caller(), cursor(request.page))
        earnings = [
            pb.StreamEarnings(
                stream=item.stream,
                order_count=item.orders,
                earned_millionths=item.earned,
                withheld_millionths=item.withheld,
            )
            for item in page.items
        ]
        return pb.ListStreamEarningsResponse(earnings=earnings, next_page_token=next_token(page))

    def ListOrderEarnings(
        self, request: pb.ListOrderEarningsRequest, context: ServicerContext
    ) -> pb.ListOrderEarningsResponse:
        page = self._ingest.earnings_by_order(caller(), cursor(request.page))
        earnings = [
            pb.OrderEarnings(
                order_id=item.order_id,
                order_time=timestamp(item.placed_at),
                stream=item.stream,
                rule=item.rule,
                share=item.share,
                share_error=item.share_error,
                earned_millionths=item.earned,
                withheld_millionths=item.withheld,
            )
            for item in page.items
        ]
        return pb.ListOrderEarningsResponse(earnings=earnings, next_page_token=next_token(page))

    def SetTerms(
        self, request: pb.SetTermsRequest, context: ServicerContext
    ) -> pb.SetTermsResponse:
        # An empty name must not pass for the whole account.
        name = check_name(request.stream, field="stream") if request.HasField("stream") else ""
        changes = _changes(request.terms)
        shown = self._terms.set(caller(), request.request_id, name, changes, request.reset)
        return pb.SetTermsResponse(terms=_terms_message(shown.terms))

    def ListTerms(
        self, request: pb.ListTermsRequest, context: ServicerContext
    ) -> pb.ListTermsResponse:
        page = self._terms.page(caller(), cursor(request.page))
        streams = [
            pb.TermsOfStream(stream=item.stream, terms=_terms_message(item.terms))
            for item in page.items
        ]
        return pb.ListTermsResponse(streams=streams, next_page_token=next_token(page))

    def ListParticipation(
        self, request: pb.ListParticipationRequest, context: ServicerContext
    ) -> pb.ListParticipationResponse:
        page = self._ingest.participation(caller(), cursor(request.page))
        streams = [
            pb.Participation(
                stream=item.stream,
                **{f"{outcome}_count": count for outcome, count in item.orders.items()},
            )
            for item in page.items
        ]
        return pb.ListParticipationResponse(streams=streams, next_page_token=next_token(page))

    def GetDemand(
        self, request: pb.GetDemandRequest, context: ServicerContext
    ) -> pb.GetDemandResponse:
        groups = [
            pb.Demand(
                pace=group.pace,
                fewest_steps=group.fewest_steps,
                most_steps=group.most_steps,
                buyer_count=group.buyers,
                order_count=group.orders,
                bid_millionths=group.bid,
                paid_millionths=group.paid,
            )
            for group in self._ingest.demand(caller())
        ]
        return pb.GetDemandResponse(groups=groups)

    def CreateGrant(
        self, request: pb.CreateGrantRequest, context: ServicerContext
    ) -> pb.CreateGrantResponse:
        self._grants.grant(caller(), request.request_id, request.stream, request.buyer)
        return pb.CreateGrantResponse()

    def RevokeGrant(
        self, request: pb.RevokeGrantRequest, context: ServicerContext
    ) -> pb.RevokeGrantResponse:
        self._grants.revoke(caller(), request.request_id, request.stream, request.buyer)
        return pb.RevokeGrantResponse()

    def ListGrants(
        self, request: pb.SellerServiceListGrantsRequest, context: ServicerContext
    ) -> pb.SellerServiceListGrantsResponse:
        page = self._grants.given(caller(), cursor(request.page))
        grants = map(grant_message, page.items)
        return pb.SellerServiceListGrantsResponse(grants=grants, next_page_token=next_token(page))

    def GetBalance(
        self, request: pb.SellerServiceGetBalanceRequest, context: ServicerContext
    ) -> pb.SellerServiceGetBalanceResponse:
        balance = balance_message(self._accounts.balance(caller()))
        return pb.SellerServiceGetBalanceResponse(balance=balance)


def _changes(terms: pb.StreamTerms) -> dict[str, Any]:
    """The terms that are set, by the names that the market has for them."""
    changes = {}
    for field, value in terms.ListFields():
        is_list = isinstance(value, pb.AccountNames)
        changes[field.name.removesuffix("_millionths")] = sorted(value.names) if is_list else value
    return changes


def _terms_message(terms: Mapping[str, Any]) -> pb.StreamTerms:
    return pb.StreamTerms(
        blur=terms["blur"],
        min_payment_millionths=terms["min_payment"],
        only=pb.AccountNames(names=terms["only"]),
        never=pb.AccountNames(names=terms["never"]),
        witnessed_only=terms["witnessed_only"],
        on_sale=terms["on_sale"],
    )
