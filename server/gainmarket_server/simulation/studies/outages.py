"""What a buyer is billed for, and what it gets, while its best stream holds a fill value."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alignment.outages import find_outages
from ...forecasting.arrays import Floats
from ...mechanism import BASELINE, CLEAN
from ..findings import Check, Finding
from ..replay import Replay, rmse

_TITLE = "Outages"
_ORDERS = 24
_QUICK_ORDERS = 1
# Rows between orders. It shares no factor with a day or a week.
_STRIDE = 17
# Each buyer costs an order for each kind and time, so one in so many takes part.
_BUYER_STRIDE = 3


class _Kind(NamedTuple):
    """The latest `rows` values are `fill`: NaN if none is sent, or `None` if the last repeats."""

    rows: int
    fill: float | None

    def __str__(self) -> str:
        if not self.rows:
            return "sound"
        if self.fill is None:
            return f"stuck for {self.rows}"
        return f"{'silent' if np.isnan(self.fill) else f'reading {self.fill:g}'} for {self.rows}"

    def applied(self, values: Floats, sent: int) -> Floats:
        values = values.copy()
        first = max(sent - self.rows, 1)
        values[first:] = values[first - 1] if self.fill is None else self.fill
        return values


_FILLS = (np.nan, 0, -999, None)
_KINDS = (_Kind(0, 0), *(_Kind(rows, fill) for rows in (6, 72) for fill in _FILLS))


def study(replay: Replay) -> Finding:
    buyers = replay.buyers if replay.quick else replay.buyers[::_BUYER_STRIDE]
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in buyers)
    table = pd.concat(results).groupby(level=0, sort=False).mean().rename_axis("the stream is")
    charged = table["charged for"]
    excess = [
        charged[str(kind)] - charged[str(_Kind(kind.rows, np.nan))]
        for kind in _KINDS
        if kind.rows and kind.fill is not None
    ]

    def draw(axes: Any) -> None:
        table[["charged for", "realised"]][::-1].plot.barh(ax=axes, ylabel="", xlabel="gain")

    return Finding(
        _TITLE,
        f"{len(buyers)} buyer(s) each place {_QUICK_ORDERS if replay.quick else _ORDERS} orders. "
        "On sale is the one stream that is most like the buyer's, with so many of its latest rows "
        "replaced. A silent stream has sent nothing for them, and an outage should cost no more. "
        "A zero is not found at an hour when the stream is near 0 anyway. The gains are means over "
        "the buyers, and the realised one is the cut in RMSE on the outcomes.",
        [table.round(3)],
        draw,
        [
            Check("gain charged for 0 or −999, beyond that for silence", max(excess), 0.04),
            Check("% of the table's own values taken for outages", _flagged(replay), 1),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> pd.DataFrame:
    labels = replay.values[buyer]
    (stream,) = replay.closest(buyer, 1)
    count = _QUICK_ORDERS if replay.quick else _ORDERS
    # On a short table, the earliest order still needs most of the labels.
    backs = np.arange(0, min(count * _STRIDE, len(labels) // 4), _STRIDE)
    backs = backs[~np.isnan(labels[-1 - backs])]
    found = {}
    for kind in _KINDS if len(backs) else ():
        orders = [_order(replay, labels, stream, kind, back) for back in backs.tolist()]
        gains, bought, alone, is_out = np.transpose(orders)
        errors = [rmse(each, labels[-1 - backs]) for each in (bought, alone)]
        found[str(kind)] = [
            100 * is_out.mean(),
            gains.mean(),
            1 - errors[0] / errors[1] if errors[1] else 0,
        ]
    columns = ["% of orders with an outage found", "charged for", "realised"]
    return pd.DataFrame.from_dict(found, "index", columns=columns)


def _order(replay: Replay, labels: Floats, stream: Floats, kind: _Kind, back: int) -> list[float]:
    """At the full price: its gain, its prediction, its baseline, and whether it found an outage."""
    age = back + replay.stream_age
    listing = replay.listing(0, replay.series(kind.applied(stream, len(stream) - age), age))
    ladder = replay.ladder(replay.task_on(labels, [listing], rows_back=back), is_clean_only=True)
    gain = float(ladder.gains.max())
    predicted = [float(ladder.predict(rung)[0]) for rung in (CLEAN if gain else BASELINE, BASELINE)]
    outages = find_outages(listing.series, listing.blurs)
    return [gain, *predicted, any(outage.stop == len(listing.series) for outage in outages)]


def _flagged(replay: Replay) -> float:
    shares = []
    for key, values in enumerate(replay.values):
        listing = replay.listing(key, replay.series(values))
        outages = find_outages(listing.series, listing.blurs)
        rows = {row for outage in outages for row in range(outage.start, outage.stop)}
        shares.append(len(rows) / max(len(listing.series), 1))
    return 100 * float(np.mean(shares))
