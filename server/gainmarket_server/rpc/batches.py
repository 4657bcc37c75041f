"""The messages of a call on many series."""

from collections.abc import Callable, Iterator

from gainmarket.errors import InvalidInputError, LimitError, MarketError
from gainmarket.shared.series import check_name
from gainmarket.v1 import buyer_pb2 as pb

from ..market.buying.batch import SentSeries
from ..market.buying.order_form import OrderParts
from ..market.buying.terms import Terms
from ..settings import Settings

# About the memory that a message takes once it is read, however little it holds.
_LEAST_MESSAGE_BYTES = 2000

_GatherOne = Callable[[Iterator[pb.PurchaseRequest]], tuple[str, OrderParts, Terms]]


def gather_batch(
    requests: Iterator[pb.PurchaseManyRequest], gather_one: _GatherOne, settings: Settings
) -> tuple[pb.BatchTerms, list[SentSeries]]:
    series: dict[str, SentSeries] = {}
    parts: list[pb.PurchaseRequest] = []
    for request in _within_limit(requests, settings.max_batch_megabytes):
        if request.HasField("terms"):
            if parts:
                raise InvalidInputError(
                    "The last series has no terms. Send them as its last part.", field="terms"
                )
            return request.terms, list(series.values())
        parts.append(request.series)
        if request.series.HasField("terms"):
            name = check_name(request.series.terms.name, field="name")
            if name in series:
                raise InvalidInputError(f"Two series are named {name!r}. Rename one.", field="name")
            series[name] = _sent_series(name, parts, gather_one)
            parts = []
    raise InvalidInputError("The batch has no terms. Send them as its last part.", field="terms")


def _sent_series(name: str, parts: list[pb.PurchaseRequest], gather_one: _GatherOne) -> SentSeries:
    try:
        _, data, terms = gather_one(iter(parts))
    except MarketError as error:
        return SentSeries(name, error)
    return SentSeries(name, (data, terms))


def _within_limit(
    requests: Iterator[pb.PurchaseManyRequest], megabytes: int
) -> Iterator[pb.PurchaseManyRequest]:
    size = 0
    for request in requests:
        size += max(request.ByteSize(), _LEAST_MESSAGE_BYTES)
        if size > megabytes << 20:
            raise LimitError(
                f"This market takes {megabytes:,} MB of series in one call. Send fewer at once, "
                "under the same request id if they share a cap.",
                field="labels",
            )
        yield request
