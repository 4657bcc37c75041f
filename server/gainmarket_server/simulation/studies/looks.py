"""What a buyer learns from a real server without paying."""

from typing import Any

import pandas as pd

from gainmarket import Buyer, Purchase

from ...local import LocalMarket
from ...settings import MechanismSettings
from ..findings import Check, Finding
from ..replay import Replay

_TITLE = "Free looks"
_ROWS = 1000
_RATION = 3
_TRIES = 6
_LOOKS: dict[str, dict[str, Any]] = {
    "a bid of 0": {"bid": 0},
    "a max_spend of 0": {"bid": 1000, "max_spend": 0},
    "a max_spend of one millionth": {"bid": 1000, "max_spend": "0.000001"},
}


def study(replay: Replay) -> Finding:
    table = replay.table.iloc[-_ROWS:]
    # One buyer's labels follow a stream exactly, and another's follow nothing.
    noise = replay.rng(13).normal(size=(2, len(table)))
    helped, unhelped = (pd.Series(values, table.index)[:-1] for values in noise)
    settings = {name: getattr(replay.settings, name) for name in MechanismSettings.model_fields}
    with LocalMarket(**settings, divide=False, max_estimates_per_hour=_RATION) as market:
        market.seller("seller").upload(pd.Series(noise[0], table.index, name="stream"))
        rows = {}
        for look, terms in _LOOKS.items():
            buyer = market.buyer(look, funds=1)
            # The order that takes from the ration comes second, so that both meet the same one.
            pairs = [
                [buyer.buy(labels, table.index[-1:], **terms) for labels in (unhelped, helped)]
                for _ in range(_TRIES)
            ]
            rows[look] = {
                "pairs told apart": sum(_cause(one) != _cause(other) for one, other in pairs),
                "prices shown": sum(bool(each.price) for pair in pairs for each in pair),
            }
        answers = _backtest_answers(market.buyer("tester"), helped)
    told = pd.DataFrame(rows).T.rename_axis("order")
    checks = [
        Check(
            "most looks at the gain, on a ration of 3", int(told["pairs told apart"].max()), _RATION
        ),
        Check("answers to the spellings of one backtest", answers, 1),
    ]
    if replay.settings.price is None:
        checks.append(Check("learned prices shown", int(told["prices shown"].sum()), 0))
    return Finding(
        _TITLE,
        f"Each account places {_TRIES} pairs of orders that can pay nothing: one on labels that a "
        "stream would help, and one on labels that none would. Another runs one backtest in five "
        "spellings, which name the default model or metric, or an `as_of` that hides nothing.",
        [told],
        None,
        checks,
    )


def _cause(purchase: Purchase) -> str:
    """The rest of the note is about the buyer's own labels."""
    return purchase.note.partition("These predictions")[0]


def _backtest_answers(buyer: Buyer, labels: "pd.Series[float]") -> int:
    late = labels.index[-1] + pd.Timedelta(days=1000)
    spellings: tuple[dict[str, Any], ...]
    spellings = {}, {"model": "linear"}, {"metric": "rmse"}, {"as_of": late}, {"task": "regression"}
    trials = [buyer.backtest(labels[:-4], horizon=4, windows=1, **each) for each in spellings]
    return len({tuple(trial.to_frame().gain) for trial in trials})
