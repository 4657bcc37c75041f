"""Jobs that repeat in the background, each on its own thread, and which of them are failing."""

import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

from gainmarket.errors import MarketError, UnavailableError

from ..logs import describe, log

_Item = TypeVar("_Item")

# So that a failing job does not spin.
_PAUSE_AFTER_FAILURE_SECONDS = 0.5


class Background:
    """Runs jobs by name. A job is failing from a round that raises until one that does not."""

    def __init__(self) -> None:
        self._failures: dict[str, str | None] = {}
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def repeat(self, name: str, job: Callable[[], object], every: float = 0) -> None:
        """Run the job again and again, so many seconds apart, until `stop`."""

        def loop() -> None:
            while not self._stopping.wait(every):
                if self.run(name, job):
                    self._stopping.wait(_PAUSE_AFTER_FAILURE_SECONDS)

        self._failures.setdefault(name, None)
        thread = threading.Thread(target=loop, name=f"gainmarket-{name}", daemon=True)
        self._threads.append(thread)
        thread.start()

    def run(self, name: str, job: Callable[[], object]) -> Exception | None:
        """Run one round of a job in this thread, and return its error if it fails."""
        try:
            job()
        except Exception as error:
            cause = cause_of(error)
            if cause != self._failures.get(name):
                level = log.warning if isinstance(error, UnavailableError) else log.error
                level("background work failed", work=name, **describe(error))
            self._failures[name] = cause
            return error
        self._failures[name] = None
        return None

    def failures(self) -> dict[str, str | None]:
        """Why each job's last round failed, or `None` if it did not."""
        return self._failures.copy()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        for thread in self._threads:
            thread.join()


def try_each(items: Iterable[_Item], act: Callable[[_Item], object]) -> dict[_Item, Exception]:
    """Act on every item, and return the errors of those that failed. An outage stops them all."""
    errors = {}
    for item in items:
        try:
            act(item)
        except UnavailableError:
            raise
        except Exception as error:
            errors[item] = error
    return errors


def cause_of(error: Exception) -> str:
    """What an operator may be told of an error. Only the market's own never quote the data."""
    if isinstance(error, MarketError):
        return error.message
    return f"It raised {type(error).__name__}, and the server's log says where."
