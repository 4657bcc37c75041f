"""Tables as CSV files."""

import io
from collections.abc import Iterable

import pandas as pd
from flask import Response, send_file

from gainmarket import Purchase

from ..csv_export import BYTE_ORDER_MARK, as_csv


def download(stem: str, frame: pd.DataFrame, timezone: str | None = None) -> Response:
    """`stem` names the file, and is never a user's text. The index is left out."""
    columns = {}
    for name, cells in frame.items():
        is_moved = timezone and isinstance(cells.dtype, pd.DatetimeTZDtype)
        columns[str(name)] = (cells.dt.tz_convert(timezone) if is_moved else cells).tolist()
    content = io.BytesIO((BYTE_ORDER_MARK + as_csv(columns)).encode())
    return send_file(content, "text/csv", as_attachment=True, download_name=f"{stem}.csv")


def download_predictions(purchases: Iterable[Purchase]) -> Response:
    """A row for each order and time, in the order's own zone."""
    tables = [
        pd.DataFrame({"name": its.name, "order_id": its.order_id, "time": its.predictions.index})
        .astype({"time": object})
        .join(its.to_frame().reset_index(drop=True))
        for its in purchases
    ]
    nothing = pd.DataFrame(columns=["name", "order_id", "time", "prediction", "baseline"])
    return download("forecasts", pd.concat(tables) if tables else nothing)
