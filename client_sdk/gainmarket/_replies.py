"""Fields of replies as Python values, and lists of them as DataFrames."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import pandas as pd
from google.protobuf.timestamp_pb2 import Timestamp

from .shared.money import from_millionths


def value_of(message: Any, path: str) -> Any:
    value = attrgetter(path)(message)
    if path.endswith("_millionths"):
        return from_millionths(value)
    if isinstance(value, Timestamp):
        return pd.Timestamp(value.ToDatetime(), tz="UTC")
    return tuple(value) if path.endswith(".names") else value


def fields_of(message: Any, *paths: str, **renamed: str) -> dict[str, Any]:
    """Each field by its own name less its unit, or by the keyword that it is given under."""
    named = {path.removesuffix("_millionths"): path for path in paths} | renamed
    return {name: value_of(message, path) for name, path in named.items()}


def frame_of(messages: Sequence[Any], **columns: str) -> pd.DataFrame:
    rows = [fields_of(message, **columns) for message in messages]
    return pd.DataFrame(rows, columns=list(columns))


def grants_frame(grants: Sequence[Any]) -> pd.DataFrame:
    names = {name: name for name in ("witness", "series", "buyer")}
    return frame_of(grants, **names, rows="value_count", start="first_time", end="last_time")


def in_percent(level: float) -> str:
    """For a column's name. Twelve digits hide the rounding of a product such as 100 × 0.55."""
    return f"{100 * level:.12g}"
