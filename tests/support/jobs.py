"""Functions that tests run in other processes, which cannot import a test's own module."""

import time
from concurrent.futures import ThreadPoolExecutor

from gainmarket_server import LocalMarket
from gainmarket_server.market.buying import dispatch

from .data import make_world


def overlapping_orders():
    # Even on one core, small orders then ask for worker processes.
    dispatch.cpu_count = lambda: 2
    world = make_world()
    with LocalMarket() as market, ThreadPoolExecutor(8) as pool:
        world.stock(market)
        buyer = market.buyer("depot", funds=10_000)
        payments = list(pool.map(lambda _: world.buy(buyer).payment, range(20)))
        return payments, world.buy(buyer).payment


def where(stuck_while=None):
    """Where it runs. On a Dask cluster, it waits while the file `stuck_while` exists."""
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return "here"
    while stuck_while and stuck_while.exists():
        time.sleep(0.02)
    return "on the cluster"
