"""Which streams an order may have, by their sellers' terms. Nothing here reads the bid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from gainmarket.shared.series import Times

from ...storage.participation import Outcome
from ...storage.streams import StreamInfo
from ..context import Context
from ..selling.term_book import StreamTerms, TermBook
from .order_form import OrderForm


@dataclass(frozen=True)
class Shortlist:
    """The streams that the index found for an order, by id.

    Attributes:
        sure: They match the labels better than chance explains.
        doubtful: Others, which must still show that they add something, each with the number of
            streams that it must stand out among.
        left_out: What became of some others that matched.
    """

    sure: frozenset[int]
    doubtful: Mapping[int, int]
    left_out: Mapping[int, Outcome]


@dataclass(frozen=True)
class Offering:
    """The market's streams as one order finds them.

    Attributes:
        admitted: Other accounts' streams whose terms admit the order, oldest listing first.
        terms: Those streams' terms, by id.
        own: The buyer's own streams.
        left_out: What became of the other accounts' other streams, by id.
        hindsight_ends: For the admitted and own streams that may hold what came after the times
            to predict, by id: how far they reach.
        shortlist: In a large market, the only streams that the fields above cover.
    """

    admitted: Sequence[StreamInfo]
    terms: Mapping[int, StreamTerms]
    own: Sequence[StreamInfo]
    left_out: Mapping[int, Outcome]
    hindsight_ends: Mapping[int, int] = field(default_factory=dict)
    shortlist: Shortlist | None = None

    def covered_times(self, keys: Sequence[int], wanted: Times) -> int:
        """How many times to predict one of these streams, or the buyer's own, has seen happen."""
        ends = self.hindsight_ends
        read = [ends[key] for key in (*keys, *(stream.id for stream in self.own)) if key in ends]
        return int(wanted.searchsorted(max(read), side="right")) if read else 0


def offering_of(
    context: Context,
    connection: Connection,
    listed: Sequence[StreamInfo],
    form: OrderForm,
    last: int,
) -> Offering:
    """`last` is the latest time that the order can read."""
    book = TermBook(connection, context.settings, listed)
    buyer_id = form.account_id
    is_witnessed = form.witnessed_id is not None
    # A bill on outcomes may come to nothing, so it can promise no seller a minimum.
    most_payment = 0 if form.is_billed_on_outcomes else context.rules.offers.max_bid
    admitted = []
    terms = {}
    own = []
    left_out = {}
    for stream in listed:
        if stream.account_id == buyer_id:
            # Through its own streams, a buyer could alter what a witness has vouched for.
            if not is_witnessed and stream.first_time <= last:
                own.append(stream)
            continue
        if stream.id == form.witnessed_id:
            continue
        its_terms = book.of(stream)
        is_admitted = its_terms.admits(buyer_id, is_witnessed=is_witnessed)
        if not is_admitted or its_terms.min_payment > most_payment:
            left_out[stream.id] = Outcome.TERMS
        elif stream.first_time > last:
            left_out[stream.id] = Outcome.SHORT_OVERLAP
        else:
            admitted.append(stream)
            terms[stream.id] = its_terms
    return Offering(admitted, terms, own, left_out)
