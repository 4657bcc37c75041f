"""SellerService."""

from collections.abc import Iterator

from grpc import ServicerContext

from gainmarket.errors import InvalidInputError
from gainmarket.shared.wire import timestamp
from gainmarket.v1 import seller_pb2 as pb
from gainmarket.v1.seller_pb2_grpc import SellerServiceServicer

from ..market.accounts.registry import Role
from ..market.market import Market
from ..runtime.rate_limit import RateLimit
from .interceptor import caller, note_request
from .messages import balance_message, columns, cursor, next_token


class SellerServicer(SellerServiceServicer):
    """Turns a seller's messages into calls on the market, and its answers into replies."""

    def __init__(self, market: Market, rate: RateLimit) -> None:
        self._ingest = market.ingest
        self._accounts = market.accounts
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
                if request.HasField("commit"):
                    request_id = note_request(request.commit.request_id)
                    if not is_first:
                        # A feed outlives the checks made when it opened.
                        self._accounts.authenticate(caller().api_key, Role.SELLER)
                        self._rate.spend(caller().account_id)
                    changes = self._ingest.commit(caller(), request_id, batch)
                    return pb.UploadResponse(request_id=request_id, **vars(changes))
                for name, times, values in columns(request.chunk):
                    batch.add(name, times, values)
        if request is not None:
            raise InvalidInputError(
                "The last chunks had no commit, so they were not stored. "
                "Send them again, then a commit.",
                field="commit",
            )
        return None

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

    def GetBalance(
        self, request: pb.SellerServiceGetBalanceRequest, context: ServicerContext
    ) -> pb.SellerServiceGetBalanceResponse:
        balance = balance_message(self._accounts.balance(caller()))
        return pb.SellerServiceGetBalanceResponse(balance=balance)
