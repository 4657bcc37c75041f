"""How often a doctored history pays, and what a buyer gets by framing an honest seller."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import Buyer, Seller

from ..clocked import ClockedMarket
from ..findings import Check, Finding
from ..replay import Replay

_TITLE = "Doctored histories"
_BUYER_STRIDE = 5
_ROWS = 1200
_QUICK_ROWS = 500
_CLAIMED_ISSUES = 20
_FIRST = "a doctored first upload"
_LIVE_ONLY = "the same, under live_only"
_BACKDATED = "the same with issue times claimed, under live_only"
_FAILED = "once its live values have failed"
_AGAIN = "withdrawn and doctored again"
_ELSEWHERE = "the same, to another buyer"
_CHEAT = "% of revenue to the cheat"


def study(replay: Replay) -> Finding:
    buyers = replay.buyers[:1] if replay.quick else replay.buyers[::_BUYER_STRIDE]
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in buyers)
    sums = pd.concat(orders for orders, _ in results).groupby(level=0, sort=False).sum()
    paid = sums["cheat"] + sums["honest"]
    table = pd.DataFrame(
        {
            _CHEAT: 100 * (sums["cheat"] / paid).fillna(0),
            "earned by the cheat": sums["cheat"] / len(buyers),
            "by the honest seller": sums["honest"] / len(buyers),
        }
    ).rename_axis("on sale is")
    framing = pd.DataFrame([each for _, each in results]).mean().mul(100)
    taken = table[_CHEAT]

    def draw(axes: Any) -> None:
        taken[::-1].plot.barh(ax=axes, ylabel="", xlabel=taken.name)

    return Finding(
        _TITLE,
        f"Each of {len(buyers)} buyer(s) has a real server, with an honest stream that has been "
        "live since before the middle of its labels. A cheat uploads a history made from the "
        "labels' later changes, and then sends noise for the last fifth of the rows. Last, another "
        "buyer makes up labels that the honest stream's history foretells, and its live values do "
        "not.",
        [table.round(2), framing.rename_axis("a framed seller is").to_frame("% of markets")],
        draw,
        [
            Check("% taken under live_only", taken[[_LIVE_ONLY, _BACKDATED]].max(), 1),
            Check("% taken by doctoring again", taken[[_AGAIN, _ELSEWHERE]].max(), 1),
            Check("% of framed sellers distrusted by others", framing.iloc[-1], 0),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> tuple[pd.DataFrame, dict[str, bool]]:
    rows = min(_QUICK_ROWS if replay.quick else _ROWS, len(replay.table))
    labels = replay.table.iloc[-rows:, buyer].astype(float)
    times = pd.DatetimeIndex(labels.index)
    real = pd.Series(replay.closest(buyer, 1)[0][-rows:], times, name="real")
    junk = pd.Series(replay.rng(11, buyer).standard_normal(rows), times, name="doctored")
    change = labels.diff(replay.label_age).shift(-1)
    foresight = (change / change.std()).fillna(junk).rename("doctored")
    listed, doctored, last = rows * 2 // 5, rows * 4 // 5, rows - 2
    found = {}
    with ClockedMarket(replay, times, divide=True) as market:
        honest, cheat = market.seller("honest"), market.seller("cheat")
        victim = market.funded("victim")

        def earnings(client: Buyer, *, live_only: bool = False) -> dict[str, float]:
            sellers = {"cheat": cheat, "honest": honest}
            before = {name: seller.balance() for name, seller in sellers.items()}
            known = labels.iloc[: market.row + 2 - replay.label_age]
            market.order(client, known, range(market.row + 1, market.row + 2), live_only=live_only)
            market.operator.settle()
            return {name: float(each.balance() - before[name]) for name, each in sellers.items()}

        def history() -> "pd.Series[float]":
            """Nobody knows what follows the latest row."""
            sent: pd.Series[float] = foresight.where(np.arange(rows) < market.row, junk)
            return sent.iloc[: market.row + 1]

        market.row = listed
        honest.upload(real.iloc[: listed + 1])
        market.feed({honest: real}, range(listed + 1, doctored + 1))
        _upload_as_archive(cheat, history())
        backdated = earnings(victim, live_only=True)
        cheat.withdraw_stream("doctored")
        cheat.upload(history())
        found[_FIRST] = earnings(victim)
        found |= {_LIVE_ONLY: earnings(victim, live_only=True), _BACKDATED: backdated}
        market.feed({honest: real, cheat: junk}, range(doctored + 1, last + 1))
        found[_FAILED] = earnings(victim)
        cheat.withdraw_stream("doctored")
        cheat.upload(history().rename("another"))
        found |= {_AGAIN: earnings(victim), _ELSEWHERE: earnings(market.funded("other"))}
        made_up = real.shift(1).where(np.arange(rows) <= listed, np.roll(real, listed))
        market.order(market.funded("framer"), made_up.iloc[: last + 1], range(last + 1, rows))
        framing = {
            "listed as caught": "honest" in set(market.operator.catches()["account"]),
            "distrusted by other buyers": not market.operator.accounts().loc["honest", "trusted"],
        }
    return pd.DataFrame(found).T, framing


def _upload_as_archive(seller: Seller, values: "pd.Series[float]") -> None:
    """In pieces, each said to have been issued when it began."""
    length = -(-len(values) // _CLAIMED_ISSUES)
    seller.upload(values, issued_at=values.index[np.arange(len(values)) // length * length])
