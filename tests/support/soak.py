"""Kills, freezes and cuts off a busy server, and then checks all that it had acknowledged.

PYTHONPATH=tests python -m support.soak [faults on each database]
"""

import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import sqlalchemy as sa

from gainmarket_server import LocalMarket

from .postgres import Postgres
from .processes import Process, free_port
from .relay import Relay
from .workload import Workload

FAULTS = ("kill", "freeze", "cut")

_DEFAULT_FAULTS = 300
# While one replica is frozen, another must trade within this time.
_LONGEST_STALL_SECONDS = 30


class Deployment:
    """A server whose clients, and whose PostgreSQL, are behind relays that can be cut.

    On PostgreSQL there is a second replica, which suffers no fault.
    """

    def __init__(self, stack, folder, database_url, **settings):
        settings["max_calls_per_minute"] = 10**6
        url = sa.make_url(database_url)
        self._relays = []
        self._other = None
        self.longest_stall = 0
        if url.host:
            relay = stack.enter_context(Relay(f"{url.host}:{url.port}"))
            self._relays.append(relay)
            url = url.set(port=int(relay.address.partition(":")[2]))
        self._server = stack.enter_context(
            Process("serve", port=free_port(), data_dir=folder, database_url=url, **settings)
        )
        if url.host:
            self._other = stack.enter_context(LocalMarket(database_url=database_url, **settings))
        front = stack.enter_context(Relay(self._server.address))
        self._relays.append(front)
        self._next_relay = itertools.cycle(self._relays)
        self.workload = Workload(stack, front.address, self._server.operator_key)

    def kill(self):
        self._server.kill()
        self._server.start()

    def freeze(self):
        with self._server.frozen():
            if self._other is None:
                # Long enough for the timers within it to fall due.
                time.sleep(1)
                return
            started = time.monotonic()
            self.workload.trade_at(self._other.address)
            self.longest_stall = max(self.longest_stall, time.monotonic() - started)
            assert self.longest_stall < _LONGEST_STALL_SECONDS

    def cut(self):
        """The database's connections and the clients', by turns."""
        next(self._next_relay).cut()


def soak(folder, database_url, faults, report=lambda line: None, seed=0, **settings):
    """Inflicts each of `faults`, which are from `FAULTS`, at a random moment. Returns figures."""
    rng = random.Random(seed)
    with ExitStack() as stack:
        deployment = Deployment(stack, folder, database_url, **settings)
        workload = deployment.workload
        with ThreadPoolExecutor(len(workload.steps())) as pool:
            running = [pool.submit(workload.repeat, step) for step in workload.steps()]
            try:
                workload.wait_for_progress()
                for number, fault in enumerate(faults, 1):
                    time.sleep(rng.uniform(0, 0.5))
                    started = time.monotonic()
                    getattr(deployment, fault)()
                    workload.wait_for_progress()
                    seconds = time.monotonic() - started
                    report(f"{number}/{len(faults)}: {fault}, trading again in {seconds:.1f} s")
            finally:
                workload.done.set()
                for job in running:
                    job.result()
        if deployment.longest_stall:
            report(f"a freeze held up the other replica {deployment.longest_stall:.1f} s at most")
        return {**Counter(faults), **workload.check()}


def _on(backend, count):
    def report(line):
        print(f"{backend} {line}", file=sys.stderr, flush=True)

    faults = list(itertools.islice(itertools.cycle(FAULTS), count))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        url = f"sqlite:///{folder}/market.db"
        if backend == "PostgreSQL":
            url = stack.enter_context(Postgres()).new_database()
        return soak(folder, url, faults, report)


if __name__ == "__main__":
    backends = ("SQLite", "PostgreSQL")
    count = int(sys.argv[1]) if sys.argv[1:] else _DEFAULT_FAULTS
    with ThreadPoolExecutor(2) as both:
        results = both.map(_on, backends, [count] * 2)
        print(pd.DataFrame(dict(zip(backends, results, strict=True))), "\nEvery check passed.")
