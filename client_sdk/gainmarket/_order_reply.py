"""An order's replies, turned into a purchase."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._order_request import OrderRequest
from ._replies import fields_of, in_percent, value_of
from .results import Purchase
from .shared import wire
from .shared.series import Values, parse_zone
from .shared.tables import from_micros


def purchase_of(replies: Sequence[Any], request: OrderRequest | None) -> Purchase:
    """The replies as a purchase: on the times as `request` gave them, or else in time order."""
    order = replies[0].order
    parts = [reply.predictions for reply in replies[1:]]
    times = np.concatenate([wire.get_times(part.times) for part in parts])
    name = (order.name or None) if request is None else request.name
    if request is None or request.wanted is None:
        zone = parse_zone(order.timezone) if order.timezone else None
        index = from_micros(times, zone)
        rows = np.arange(len(times))
    else:
        index = request.wanted
        rows = np.searchsorted(times, request.wanted_micros)
    classes = pd.Index([wire.class_name(message) for message in order.classes])

    def joined(pieces: Iterable[Any]) -> Values:
        return np.concatenate([wire.get_values(piece) for piece in pieces])[rows]

    def column(field: str, class_code: int | None = None) -> Values:
        pieces = [getattr(part, field) for part in parts]
        if class_code is not None:
            pieces = [by_class[class_code] for by_class in pieces]
        return joined(pieces)

    def points(field: str) -> "pd.Series[Any]":
        values = classes[column(field).astype(int)] if len(classes) else column(field)
        return pd.Series(values, index=index, name=name)

    def probabilities(field: str) -> pd.DataFrame | None:
        by_class = [column(field, code) for code in range(len(classes))]
        return pd.DataFrame(np.transpose(by_class), index, classes) if by_class else None

    def quantiles(field: str) -> pd.DataFrame | None:
        by_level = zip(*(part.quantiles for part in parts), strict=True)
        columns = {its[0].level: joined(getattr(piece, field) for piece in its) for its in by_level}
        return pd.DataFrame(columns, index) if columns else None

    bounds = {}
    levels = []
    if order.HasField("interval"):
        bounds = {"lower": column("lower"), "upper": column("upper")}
        levels.append(order.interval)
    for at_level in zip(*(part.intervals for part in parts), strict=True):
        levels.append(at_level[0].level)
        percent = in_percent(at_level[0].level)
        bounds[f"lower_{percent}"] = joined(piece.lower for piece in at_level)
        bounds[f"upper_{percent}"] = joined(piece.upper for piece in at_level)
    return Purchase(
        time=value_of(order, "order_time"),
        as_of=value_of(order, "as_of_time") if order.HasField("as_of_time") else None,
        predictions=points("predicted"),
        baseline=points("baseline"),
        probabilities=probabilities("probabilities"),
        baseline_probabilities=probabilities("baseline_probabilities"),
        interval=pd.DataFrame(bounds, index) if bounds else None,
        quantiles=quantiles("predicted"),
        baseline_quantiles=quantiles("baseline"),
        quantile=order.quantile if order.HasField("quantile") else None,
        interval_levels=tuple(levels),
        task="classification" if len(classes) else "regression",
        **fields_of(order, "order_id", "name", "gain", "note", "metric", "model"),
        **fields_of(order, "bid_millionths", "price_millionths", "payment_millionths"),
        **fields_of(order, "floor_millionths", _given_bid="given_bid_millionths"),
    )
