"""Labels and features for a subscription, checked and turned into the parts of a call."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._indicators import has_categories
from ._order_request import baseline_frame, data_parts
from .errors import InvalidInputError
from .shared import wire
from .shared.series import Series, Values
from .shared.tables import CheckedTable, Table, as_frame, numbers, tidy_series, to_micros
from .v1 import subscription_pb2 as pb


@dataclass(frozen=True)
class Addition:
    """A subscription's history, or more of it."""

    labels: Series
    tables: Mapping[str, CheckedTable]

    @classmethod
    def of(
        cls,
        labels: Table | None,
        features: Table | None,
        baseline: Table | None,
        subscription: pb.Subscription,
        zone: str | None,
    ) -> "Addition":
        if labels is None and features is None and baseline is None:
            raise InvalidInputError(
                "There is nothing to send. Give labels, features or a baseline.", field="labels"
            )
        series = Series.joined([]) if labels is None else _labels(labels, subscription, zone)
        frames = {}
        if features is not None:
            frames["features"] = numeric_features(features, zone, is_excerpt=True)
        if baseline is not None:
            frames["baseline"] = baseline_frame(baseline, zone, is_excerpt=True)
        for name, frame in frames.items():
            _check_zone(frame, subscription, field=name)
        return cls(series, {name: CheckedTable.of(f, field=name) for name, f in frames.items()})

    def parts(self, ending: pb.SubscriptionTerms | pb.SendLabelsCommit) -> Iterator[Any]:
        """As messages that each fit the size limit."""
        last: pb.SubscribeRequest | pb.SendLabelsRequest
        if isinstance(ending, pb.SubscriptionTerms):
            last = pb.SubscribeRequest(terms=ending)
        else:
            last = pb.SendLabelsRequest(commit=ending)
        yield from data_parts(type(last), self.labels, self.tables)
        yield last


def numeric_features(features: Table, zone: str | None, *, is_excerpt: bool) -> pd.DataFrame:
    """Categories are refused: their names are never sent, so later ones could not be matched."""
    frame = as_frame(features, zone, field="features", classes=True, is_excerpt=is_excerpt)
    for name, column in frame.items():
        if has_categories(column):
            raise InvalidInputError(
                f"The feature {name!r} holds categories, and a subscription takes only numbers. "
                "Give a column of 0 and 1 for each category, as pd.get_dummies() makes.",
                field="features",
            )
    return frame


def _labels(labels: Table, subscription: pb.Subscription, zone: str | None) -> Series:
    classes = [wire.class_name(name) for name in subscription.classes]
    frame = as_frame(labels, zone, field="labels", classes=bool(classes), is_excerpt=True)
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"The table has {frame.shape[1]} columns. Give only the one to predict.", field="labels"
        )
    _check_zone(frame, subscription, field="labels")
    column = frame.iloc[:, 0]
    values = _codes(column, classes) if classes else numbers(column, field="labels")
    index = pd.DatetimeIndex(frame.index)
    return tidy_series(index, to_micros(index, field="labels"), values, field="labels")


def _codes(column: "pd.Series[Any]", classes: list[wire.ClassName]) -> Values:
    positions = {name: position for position, name in enumerate(classes)}
    if unknown := set(column.dropna().tolist()) - positions.keys():
        raise InvalidInputError(
            f"The subscription began without the class {min(unknown, key=str)!r:.40}. Leave that "
            "label out, or start another subscription with the whole history.",
            field="labels",
        )
    return np.array([positions.get(label, np.nan) for label in column.tolist()], np.float64)


def _check_zone(frame: pd.DataFrame, subscription: pb.Subscription, *, field: str) -> None:
    zone = pd.DatetimeIndex(frame.index).tz
    # Times without a zone are taken as UTC, so those two agree.
    is_utc = {str(zone or "UTC"), subscription.timezone or "UTC"} == {"UTC"}
    if len(frame) and not is_utc and (zone is None) != (not subscription.timezone):
        raise InvalidInputError(
            "These times and the subscription's must both have a time zone or both lack one. "
            "To set the zone, use tz_localize(), or give the client timezone=.",
            field=field,
        )
