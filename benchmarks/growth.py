"""How an order's cost grows with the orders before it, with rows, and with streams."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from .markets import served, synthetic_data
from .measure import Row, show, side_by_side, timed

_ROUNDS = 100


def orders() -> Iterator[Row]:
    # A small market, where the books are most of an order's cost.
    data = synthetic_data(4, 1200)
    data.table[0] += data.table[1].shift(1, fill_value=0)
    with served(data) as young, served(data) as old:
        for market, count in ((young, 100), (old, 10_000)):
            for _ in range(count - _ROUNDS // 2):
                market.buy()
            market.operator.settle()
        memory = old.memory()
        late, early = side_by_side(_ROUNDS, old.time_buy, young.time_buy)
        beside = f"order 100: {show(early)}"
        yield Row("Order 10,000", show(late), beside, late / early, 1.1, megabytes=memory.peak)


def size() -> Iterator[Row]:
    shapes = [(100, 8760), (100, 87_600), (1000, 8760)]
    with ExitStack() as stack:
        markets = [stack.enter_context(served(synthetic_data(*s), no_divide=None)) for s in shapes]
        gauges = [market.memory() for market in markets]
        usual, longer, wider = side_by_side(5, *(partial(timed, market.buy) for market in markets))
        base, long, wide = (gauge.growth for gauge in gauges)
        beside, room = f"100 × 8,760: {show(usual)}", f"+{base:.0f} MB"
        yield Row("10× the rows", show(longer), beside, longer / usual, 12)
        yield Row(
            "its memory over idle",
            f"+{long:.0f} MB",
            room,
            long / base,
            12,
            megabytes=gauges[1].peak,
        )
        yield Row("10× the streams", show(wider), beside, wider / usual)
        yield Row(
            "its memory over idle", f"+{wide:.0f} MB", room, wide / base, megabytes=gauges[2].peak
        )
