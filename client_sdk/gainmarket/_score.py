"""A buyer's orders, scored by name. The outcomes never leave this process."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ._flow import Flow, checked_count
from ._warnings import warn
from .errors import InvalidInputError
from .results import Purchase
from .shared.outcomes import outcomes_by_name
from .shared.scoring import Score, are_of_several_quantities, overall, possible_classes, scores_of
from .shared.tables import Table


def score_table(
    orders: pd.DataFrame,
    fetch: Callable[[str], Flow[Purchase]],
    outcomes: Table,
    zone: str | None,
    latest: int | None,
) -> Flow[pd.DataFrame]:
    """`orders` is as `Buyer.orders` lists them. Only those whose name has outcomes are fetched."""
    count = len(orders) if latest is None else checked_count(latest)
    ids = {str(name): its.index[-count:] for name, its in orders.groupby("name", sort=False)}
    scores: dict[str, list[Score]] = {}
    for name, series in outcomes_by_name(outcomes, ids, zone, field="outcomes").items():
        purchases = []
        for order_id in ids[name]:
            purchase = yield from fetch(order_id)
            purchases.append(purchase)
        _check(name, purchases, series)
        scores[name] = scores_of(purchases, series)
    total = "all"
    while total in ids:
        total = f"({total})"
    scores[total] = [score for its in scores.values() for score in its]
    return pd.DataFrame(list(map(overall, scores.values())), pd.Index(list(scores), name="name"))


def _check(name: str, purchases: Sequence[Purchase], outcomes: "pd.Series[Any]") -> None:
    if not possible_classes(purchases, outcomes):
        orders = f"named {name!r}" if name else "without a name"
        raise InvalidInputError(
            f"The orders {orders} predict neither numbers nor classes like these outcomes, which "
            f"include {outcomes.dropna().unique()[:3].tolist()}. Give values like the labels.",
            field="outcomes",
        )
    if are_of_several_quantities(purchases):
        warn(
            "Your orders without a name seem to be of several quantities, and all are scored "
            "against one series. Give each order a name, or score only the latest."
        )
