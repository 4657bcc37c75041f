"""How a command that runs until it is told to stop is told, and made to."""

import math
import os
import signal
import threading
import time

from .failures import ExitCode

# SIGBREAK is Ctrl-Break, which only Windows has.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]
# The longest that a signal goes unnoticed.
_POLL_SECONDS = 0.1
# To close down once calls have drained. That takes a moment, unless something else has frozen.
_CLOSING_SECONDS = 15


class StopSignal:
    """Notes Ctrl-C and SIGTERM from the moment it is made."""

    def __init__(self) -> None:
        self._has_come = False
        for number in _SIGNALS:
            signal.signal(number, self._note)

    def comes_within(self, seconds: float) -> bool:
        end = time.monotonic() + seconds
        # On Windows a signal does not interrupt a wait for a lock or an event.
        while not self._has_come and time.monotonic() < end:
            time.sleep(_POLL_SECONDS)
        return self._has_come

    def wait(self, drain_seconds: float) -> None:
        """Return once a signal has come. If the process then fails to end in time, end it."""
        self.comes_within(math.inf)
        deadline = threading.Timer(drain_seconds + _CLOSING_SECONDS, _exit_now)
        deadline.daemon = True
        deadline.start()

    def _note(self, *_: object) -> None:
        self._has_come = True


def _exit_now() -> None:
    """As safe as a kill: all that was acknowledged is stored."""
    from ..logs import log

    log.error("work in progress did not stop; exiting without it")
    os._exit(ExitCode.UNEXPECTED)
