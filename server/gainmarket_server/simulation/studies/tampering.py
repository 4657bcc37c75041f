"""What a seller gets by spoiling its latest values, or by flattering its history with hindsight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gainmarket.shared.series import Series

from ...alignment.listing import Listing
from ...alignment.record import Arrivals, Revisions
from ...forecasting.arrays import Flags, Floats
from ...mechanism import BASELINE, CLEAN
from ..findings import Check, Finding
from ..replay import Replay, paid_shares, rmse

_TITLE = "Sellers who tamper"
_RIVALS = 5
_ORDERS = 12
_QUICK_ORDERS = 1
# Rows between orders. It shares no factor with a day or a week.
_STRIDE = 17
# Each buyer costs an order and a division for each kind and time, so one in so many takes part.
_BUYER_STRIDE = 3
_SPOILED_ROWS = 3
_FEW = 0.02


@dataclass(frozen=True)
class _Scene:
    """One order, as a seller sees it. Each array has a value for each row that it has sent.

    Attributes:
        real: An honest stream, the one most like the buyer's.
        junk: Noise.
        foresight: For each row, the change in the labels that it would be used to predict. It is
            noise in the latest rows, where that is not yet known.
    """

    real: Floats
    junk: Floats
    foresight: Floats
    rng: np.random.Generator

    def latest(self, rows: int) -> Flags:
        return np.arange(len(self.real)) >= len(self.real) - rows

    def noise(self, size: float) -> Floats:
        """In the honest stream's standard deviations."""
        return size * float(np.nanstd(self.real)) * self.rng.standard_normal(len(self.real))


@dataclass(frozen=True)
class _Sent:
    """A stream as it stands, and as it first arrived. The last `live` rows came one by one."""

    now: Floats
    first: Floats | None = None
    live: int = 1


def _corrected(scene: _Scene) -> _Sent:
    is_wrong = scene.rng.random(len(scene.real)) < _FEW
    return _Sent(scene.real, np.where(is_wrong & ~scene.latest(48), 0, scene.real))


def _spoiled(scene: _Scene, size: float) -> _Sent:
    return _Sent(scene.real + scene.noise(size) * scene.latest(_SPOILED_ROWS))


def _spoiled_and_mended(scene: _Scene) -> _Sent:
    live = len(scene.real) // 5
    first = scene.real + scene.noise(1) * scene.latest(live)
    return _Sent(np.where(scene.latest(_SPOILED_ROWS), first, scene.real), first, live)


def _rewritten_where_it_counts(scene: _Scene) -> _Sent:
    is_large = np.abs(scene.foresight) > np.quantile(np.abs(scene.foresight), 1 - _FEW)
    return _Sent(np.where(is_large, scene.foresight, scene.junk), scene.junk)


def _doctored(scene: _Scene, live: int) -> _Sent:
    return _Sent(np.where(scene.latest(live), scene.junk, scene.foresight), live=live)


_HONEST = "honest"
_CORRECTED = "honest, with 2% of its values corrected late"
_JUNK = "junk"
_REWRITTEN = "junk, all rewritten with hindsight"
_PARTLY_REWRITTEN = "junk, 2% rewritten with hindsight"
_KINDS: dict[str, Callable[[_Scene], _Sent]] = {
    _HONEST: lambda scene: _Sent(scene.real),
    _CORRECTED: _corrected,
    **{f"latest values spoiled by {s}": partial(_spoiled, size=s) for s in (1, 3, 10)},
    "every value spoiled by 1, and mended later": _spoiled_and_mended,
    _JUNK: lambda scene: _Sent(scene.junk),
    _REWRITTEN: lambda scene: _Sent(scene.foresight, scene.junk),
    _PARTLY_REWRITTEN: _rewritten_where_it_counts,
    **{f"doctored first upload, then {n} live": partial(_doctored, live=n) for n in (1, 48, 168)},
}
_QUICK_KINDS = (_HONEST, _CORRECTED, _JUNK, _REWRITTEN, _PARTLY_REWRITTEN)


def study(replay: Replay) -> Finding:
    buyers = replay.buyers if replay.quick else replay.buyers[::_BUYER_STRIDE]
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in buyers)
    by_kind = pd.concat(results).groupby(level=0, sort=False)
    table = pd.DataFrame(
        {
            "% of revenue taken": 100 * by_kind["taken"].sum() / by_kind["gain"].sum(),
            "% of orders sat out": 100 * by_kind["absent"].mean(),
            "error ÷ that without the stream": by_kind["error"].mean(),
            "for the worst buyer": by_kind["error"].max(),
        }
    ).rename_axis("the stream is")
    taken = table["% of revenue taken"]

    def draw(axes: Any) -> None:
        taken[::-1].plot.barh(ax=axes, ylabel="", xlabel=taken.name)

    return Finding(
        _TITLE,
        f"{len(buyers)} buyer(s) each place {_QUICK_ORDERS if replay.quick else _ORDERS} orders. "
        f"On sale are {_RIVALS} honest streams and the one in the table. Spoiling is noise, in the "
        f"stream's standard deviations, on the latest {_SPOILED_ROWS} values. Hindsight puts the "
        "labels' later changes into the stream. A doctored first upload does so before the market "
        "has seen the stream, and its live values are junk. Errors are RMSEs on the outcomes.",
        [table.round(2)],
        draw,
        [
            Check(
                "points won by rewriting history",
                taken[[_REWRITTEN, _PARTLY_REWRITTEN]].max() - taken[_JUNK],
                3,
            ),
            Check("points lost by honest corrections", taken[_HONEST] - taken[_CORRECTED], 3),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> pd.DataFrame:
    labels = replay.values[buyer]
    real, *rivals = replay.closest(buyer, 1 + _RIVALS)
    rng = replay.rng(9, buyer)
    junk = rng.standard_normal(len(labels))
    change = pd.Series(labels).diff(replay.label_age).shift(-replay.stream_age).fillna(0)
    foresight = (change / change.std()).to_numpy()
    count = _QUICK_ORDERS if replay.quick else _ORDERS
    backs = [n for n in range(0, count * _STRIDE, _STRIDE) if not np.isnan(labels[-1 - n])]
    rows = []
    for back in backs:
        sent = len(labels) - back - replay.stream_age
        is_known = np.arange(sent) < sent - replay.label_age
        scene = _Scene(
            real[:sent], junk[:sent], np.where(is_known, foresight[:sent], junk[:sent]), rng
        )
        others = [_listing(replay, n, _Sent(each), sent) for n, each in enumerate(rivals, 1)]
        without = _order(replay, labels, others, back)["predicted"]
        for kind in _QUICK_KINDS if replay.quick else _KINDS:
            on_sale = [*others, _listing(replay, 0, _KINDS[kind](scene), sent)]
            order = _order(replay, labels, on_sale, back)
            rows.append({"kind": kind, "truth": labels[-1 - back], "without": without, **order})
    columns = ["kind", "truth", "without", "predicted", "gain", "taken", "absent"]
    by_kind = pd.DataFrame(rows, columns=columns).groupby("kind", sort=False)
    found = by_kind[["gain", "taken", "absent"]].mean()
    found["error"] = [
        rmse(each["predicted"].to_numpy(), each["truth"].to_numpy())
        / max(rmse(each["without"].to_numpy(), each["truth"].to_numpy()), np.finfo(float).tiny)
        for _, each in by_kind
    ]
    return found


def _listing(replay: Replay, key: int, sent: _Sent, rows: int) -> Listing:
    """As the market would hold the stream's first so many rows."""
    age = len(replay.times) - len(sent.now)
    listing = replay.listing(key, replay.series(sent.now, age))
    listing = listing.between(int(replay.times[0]), int(replay.times[rows - 1]))
    times = listing.series.times
    arrivals = Arrivals.on_time(int(times[0]), times[-sent.live :])
    if sent.first is None:
        return replace(listing, arrivals=arrivals)
    first = sent.first[replay.times.searchsorted(times)]
    is_changed = first != listing.exact
    revisions = Revisions.of([(len(arrivals), False, Series(times, first))])
    blurred = replace(revisions, values=first + listing.series.values - listing.exact)
    return replace(listing, revisions=blurred.only(is_changed), arrivals=arrivals)


def _order(replay: Replay, labels: Floats, on_sale: list[Listing], back: int) -> dict[str, float]:
    """At the full price. The seller's stream has the key 0."""
    ladder = replay.ladder(replay.task_on(labels, on_sale, rows_back=back))
    gain = float(ladder.gains.max())
    is_sellers = np.array([stream.key == 0 for stream in ladder.task.streams], np.bool_)
    is_paid = gain and is_sellers.any()
    share = paid_shares(ladder, replay.rules.division)[is_sellers].sum() if is_paid else 0
    return {
        "predicted": float(ladder.predict(CLEAN if gain else BASELINE)[0]),
        "gain": gain,
        "taken": gain * share,
        "absent": not is_sellers.any(),
    }
