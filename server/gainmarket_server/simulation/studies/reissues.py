"""Whether gain is measured on the data as it stood: a reissued forecast, and a late feed."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ...forecasting.arrays import Floats
from ..clocked import ClockedMarket
from ..findings import Check, Finding
from ..replay import Replay, rmse

_TITLE = "Data as it stood"
_BUYER_STRIDE = 5
_ROWS = 2000
_QUICK_ROWS = 400
_QUICK_ORDERS = 2
# Of hours, a forecast for two days that is issued twice a day, and an order for one day.
_REACH = 48
_PERIOD = 12
_HORIZON = 24
# A forecast's error, at no lead and at its reach, in standard deviations of the labels' change
# over the horizon. Each error keeps so much of the one before.
_ERRORS = (0.05, 1.2)
_MEMORY = 0.8
_COVERAGE = 0.8
_LATE_ROWS = 6
# More than any release has kept the arrivals of.
_LATER_COMMITS = 4200
_QUICK_LATER_COMMITS = 20
_KEPT = "each issue is kept"
_OVERWRITTEN = "only the latest issue is kept"


def study(replay: Replay) -> Finding:
    buyers = replay.buyers[:1] if replay.quick else replay.buyers[::_BUYER_STRIDE]
    results = replay.each(partial(_reissued, replay, buyer) for buyer in buyers)
    table = pd.concat(results).groupby(level=0, sort=False).mean().rename_axis("where")
    late = _late_feed(replay, buyers[0])
    gains = late["gain charged"]
    overcharges = table["gain charged"] - table["gain realised"]

    def draw(axes: Any) -> None:
        table[["gain charged", "gain realised"]].plot.bar(ax=axes, rot=0, xlabel="")

    return Finding(
        _TITLE,
        f"For each of {len(buyers)} buyer(s), a seller forecasts the labels {_REACH} rows ahead, "
        f"and reissues that every {_PERIOD}. Its made-up errors grow with the lead. After each "
        f"issue in the latest two fifths, the buyer orders {_HORIZON} rows on up-to-date labels. "
        "To keep only the latest issue, the stream is withdrawn and uploaded afresh. In the second "
        f"table, a feed sends the labels themselves, {_LATE_ROWS} rows late. Both use a real "
        "server.",
        [table.round(3), late.round(3)],
        draw,
        [
            Check("gap between gain charged and realised", abs(overcharges[_KEPT]), 0.04),
            Check("gain added by ordering as of then", gains.iloc[1] - gains.iloc[0], 0.04),
        ],
    )


def _latest(replay: Replay, buyer: int, rows: int) -> "pd.Series[float]":
    return replay.table.iloc[-rows:, buyer].astype(float)


def _reissued(replay: Replay, buyer: int) -> pd.DataFrame:
    labels = _latest(replay, buyer, _QUICK_ROWS if replay.quick else _ROWS)
    sizes = np.linspace(*_ERRORS, _REACH) * labels.diff(_HORIZON).std()
    rng = replay.rng(10, buyer)
    origins = range(0, len(labels) - _REACH, _PERIOD)
    # Those in the labels on which the last order measures its gain.
    ordered = origins[-_QUICK_ORDERS:] if replay.quick else origins[len(origins) * 3 // 5 :]
    found: dict[str, list[pd.DataFrame]] = {_KEPT: [], _OVERWRITTEN: []}
    times = pd.DatetimeIndex(labels.index)
    with ClockedMarket(replay, times) as kept, ClockedMarket(replay, times) as overwritten:
        markets = {_KEPT: kept, _OVERWRITTEN: overwritten}
        buyers = {name: market.funded("buyer") for name, market in markets.items()}
        reissuer, replacer = kept.seller("seller"), overwritten.seller("seller")
        latest = pd.Series(np.nan, times, name="forecast")
        for origin in origins:
            kept.row = overwritten.row = origin
            ahead = slice(origin + 1, origin + 1 + _REACH)
            latest.iloc[ahead] = labels.iloc[ahead] + sizes * _errors(rng)
            reissuer.upload(latest.iloc[ahead])
            if origin not in ordered:
                continue
            replacer.upload(latest)
            rows = range(origin + 1, origin + 1 + _HORIZON)
            for name, market in markets.items():
                known = labels.iloc[: origin + 1]
                purchase = market.order(buyers[name], known, rows, interval=_COVERAGE)
                found[name].append(purchase.to_frame().assign(gain=purchase.gain, truth=labels))
            replacer.withdraw_stream("forecast")
    return pd.DataFrame({name: _scores(pd.concat(frames)) for name, frames in found.items()}).T


def _errors(rng: np.random.Generator) -> Floats:
    draws = rng.standard_normal(2 * _REACH)
    errors: Floats = lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], draws)[_REACH:]
    return errors


def _scores(orders: pd.DataFrame) -> dict[str, float]:
    orders = orders.dropna()
    truth = orders["truth"]
    bought, free = (
        rmse(orders[k].to_numpy(), truth.to_numpy()) for k in ("prediction", "baseline")
    )
    return {
        "gain charged": orders["gain"].mean(),
        "gain realised": 1 - bought / max(free, np.finfo(float).tiny),
        f"held by {_COVERAGE:.0%} intervals": truth.between(
            orders["lower"], orders["upper"]
        ).mean(),
    }


def _late_feed(replay: Replay, buyer: int) -> pd.DataFrame:
    later = min(_QUICK_LATER_COMMITS if replay.quick else _LATER_COMMITS, len(replay.table) // 2)
    labels = _latest(replay, buyer, _QUICK_ROWS + later)
    now = len(labels) - later
    known = labels.iloc[: now + 1 - _LATE_ROWS]
    with ClockedMarket(replay, pd.DatetimeIndex(labels.index)) as market:
        seller, client = market.seller("seller"), market.funded("buyer")
        order = partial(market.order, client, known, range(now, now + 1))
        market.row = now
        seller.upload(known)
        gains = {"at the time": order().gain}
        market.feed({seller: labels}, range(len(known), len(labels) - _LATE_ROWS), _LATE_ROWS)
        gains[f"as of then, {later - 1:,} commits later"] = order(as_of=market.times[now]).gain
        gains["later, without as_of"] = order().gain
    return pd.Series(gains).rename_axis("the order is placed").to_frame("gain charged")
