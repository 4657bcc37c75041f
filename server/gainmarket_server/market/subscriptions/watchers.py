"""Wakes the calls that wait for a subscription's news, whichever process made it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...storage import subscriptions
from ...storage.database import Database


@dataclass(eq=False)
class Watcher:
    """One call. `seen` is as from `subscriptions.progress`, when it last looked."""

    subscription: int
    seen: tuple[int, bool, bool] | None = None
    has_news: threading.Event = field(default_factory=threading.Event)


class Watchers:
    """The calls that wait in this process."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: set[Watcher] = set()

    @contextmanager
    def add(self, subscription: int) -> Iterator[Watcher]:
        watcher = Watcher(subscription)
        self._waiting.add(watcher)
        try:
            yield watcher
        finally:
            self._waiting.discard(watcher)

    def wake(self, subscription: int | None = None) -> None:
        """Those of one subscription, or all."""
        for watcher in self._waiting.copy():
            if subscription in (None, watcher.subscription):
                watcher.has_news.set()

    def poll(self) -> None:
        """Other processes cannot signal this one, so one query looks for all their news."""
        if waiting := self._waiting.copy():
            with self._database.read() as connection:
                progress = subscriptions.progress(connection, {w.subscription for w in waiting})
            for watcher in waiting:
                if progress[watcher.subscription] != watcher.seen:
                    watcher.has_news.set()
