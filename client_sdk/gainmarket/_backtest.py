"""The flows of `Buyer.backtest` and `Buyer.price`."""

from collections.abc import Mapping
from itertools import chain
from numbers import Integral
from typing import Any

import pandas as pd

from ._flow import Client, Flow
from ._keywords import check_keywords
from ._many_requests import order_requests, report_failures
from ._order_request import OrderRequest, Witnessed, order_request
from ._progress import series_bar
from ._replies import fields_of
from .errors import FitError, InvalidInputError, LimitError, MarketError, NotFoundError
from .results import Backtest, Backtests, Price
from .shared.options import TrialOptions
from .v1 import buyer_pb2 as pb

# After any other error, such as a spent ration, the series that follow would fail alike.
_ERRORS_OF_ONE_SERIES = (InvalidInputError, FitError, LimitError, NotFoundError)
_LARGEST_INT32 = 2**31 - 1


def backtest(
    self: Client,
    *,
    labels: Any,
    windows: int,
    progress: bool | None,
    options: TrialOptions,
    **wanted: Any,
) -> Flow[Backtest | Backtests]:
    check_keywords(options, TrialOptions, self, "backtest")
    if not isinstance(windows, Integral) or abs(windows) > _LARGEST_INT32:
        raise InvalidInputError(
            f"{windows!r:.40} is not a number of windows. Give one such as 20.", field="windows"
        )
    is_plain_series = isinstance(labels, pd.Series) and labels.index.nlevels == 1
    if is_plain_series or isinstance(labels, Witnessed):
        request = order_request(labels, self._timezone, options=options, **wanted)
        return (yield from _one(self, request, windows))
    requests = order_requests(labels, self._timezone, options=options, **wanted)
    if len(requests) > 1 or _names_its_series(labels):
        return (yield from _many(self, requests, windows, progress))
    (only,) = requests.values()
    if isinstance(only, MarketError):
        raise only
    return (yield from _one(self, only, windows))


def price(client: Client) -> Flow[Price]:
    reply = yield from client._call("GetPrice", pb.GetPriceRequest())
    return price_of(reply)


def price_of(reply: Any) -> Price:
    return Price(**fields_of(reply.price, "low_millionths", "high_millionths", "fixed"))


def _names_its_series(labels: Any) -> bool:
    """Such labels get the same kind of answer however many series they hold."""
    has_levels = isinstance(getattr(labels, "index", None), pd.MultiIndex)
    has_id = "unique_id" in getattr(labels, "columns", ())
    return isinstance(labels, Mapping) or has_levels or has_id


def _one(client: Client, request: OrderRequest, windows: int) -> Flow[Backtest]:
    first = pb.BacktestRequest(windows=int(windows))
    (reply,) = yield from client._stream(
        "Backtest", lambda: chain([first], request.parts(pb.BacktestRequest))
    )
    steps = [fields_of(score, "baseline_error", "gain") for score in reply.steps]
    of_quantiles = fields_of(
        reply.quantiles, quantile_gain="gain", baseline_quantile_loss="baseline_error"
    )
    return Backtest(
        **(of_quantiles if reply.HasField("quantiles") else {}),
        price=price_of(reply),
        _steps=pd.DataFrame(steps, pd.RangeIndex(1, len(steps) + 1, name="step")),
        **fields_of(reply.overall, "baseline_error", "gain"),
        **fields_of(reply, "metric", "windows", "note", labels="label_count"),
    )


def _many(
    client: Client,
    requests: Mapping[str, OrderRequest | MarketError],
    windows: int,
    progress: bool | None,
) -> Flow[Backtests]:
    trials = {}
    failures = {name: error for name, error in requests.items() if isinstance(error, MarketError)}
    pending = {name: each for name, each in requests.items() if isinstance(each, OrderRequest)}
    with series_bar("Backtesting", len(pending), progress) as show:
        for done, (name, request) in enumerate(pending.items(), start=1):
            try:
                trials[name] = yield from _one(client, request, windows)
            except _ERRORS_OF_ONE_SERIES as error:
                failures[name] = error
            except MarketError as error:
                if not trials:
                    raise
                failures |= dict.fromkeys(list(pending)[done - 1 :], error)
                break
            show(done)
    report_failures(failures, len(requests), "failed")
    return Backtests(trials, failures)
