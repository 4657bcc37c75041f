"""Many buyers at once, and quick calls beside slow orders."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from gainmarket import Buyer
from support.wire import channel_to

from .markets import auckland_data, served
from .measure import Row, show, side_by_side, timed

_ORDERS = 96


def _meanwhile(running: Future[object], *calls: Callable[[], object]) -> list[list[float]]:
    """Each call's times, taken again and again until `running` is done."""
    times: list[list[float]] = [[] for _ in calls]
    while not running.done():
        for call, seconds in zip(calls, times, strict=True):
            seconds.append(timed(call))
        time.sleep(0.02)
    running.result()
    return times


def _spread(seconds: Sequence[float]) -> str:
    return f"median {show(statistics.median(seconds))}, worst {show(max(seconds))}"


def eight_buyers() -> Iterator[Row]:
    # Without divisions, which would give the lone buyer's server work for its second core.
    with served(auckland_data(), no_divide=None) as market, ThreadPoolExecutor(9) as pool:
        buyers = [market.new_buyer(str(number)) for number in range(8)]

        def rush(crowd: Sequence[Buyer]) -> float:
            def shop(buyer: Buyer) -> None:
                for _ in range(_ORDERS // len(crowd)):
                    market.buy(buyer)

            return timed(lambda: list(pool.map(shop, crowd)))

        memory = market.memory()
        many, one = side_by_side(7, partial(rush, buyers), partial(rush, buyers[:1]))
        rates = f"{_ORDERS / many:.1f} orders/s", f"one buyer: {_ORDERS / one:.1f} orders/s"
        yield Row("8 buyers at once", *rates, one / many, 1.6, at_least=True, megabytes=memory.peak)
        with channel_to(market.server.address) as channel:
            check = partial(HealthStub(channel).Check, HealthCheckRequest(), timeout=10)
            check()
            balance, health = _meanwhile(pool.submit(rush, buyers), market.seller.balance, check)
        yield Row("balance meanwhile", _spread(balance))
        yield Row("health meanwhile", _spread(health))


def amid_trees() -> Iterator[Row]:
    with served(auckland_data()) as market, ThreadPoolExecutor(1) as pool:
        other = market.new_buyer("other")
        (alone,) = side_by_side(9, market.time_buy)

        def buy_and_rest() -> None:
            linear.append(timed(partial(market.buy, other)))
            time.sleep(0.4)

        linear: list[float] = []
        _meanwhile(
            pool.submit(lambda: [market.buy(model="gradient_boosting") for _ in range(5)]),
            buy_and_rest,
        )
        ratio = statistics.median(linear) / alone
        yield Row(
            "a linear `buy` amid tree orders", _spread(linear), f"alone: {show(alone)}", ratio
        )
