"""A command that runs until it is told to stop does stop."""

import subprocess
import sys

from support.processes import clean_environment

# As on Windows, `interrupt_main` leaves the handler to run when the main thread next runs Python.
PROGRAM = """
import _thread, threading
from gainmarket_server.cli import stopping

stopping._CLOSING_SECONDS = 0.2
stop_signal = stopping.StopSignal()
threading.Timer(0.2, _thread.interrupt_main).start()
stop_signal.wait(drain_seconds=0)
print("told to stop", flush=True)
threading.Event().wait()
"""


def test_a_signal_that_interrupts_no_wait_is_noticed_and_stuck_work_is_left():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        capture_output=True,
        text=True,
        timeout=60,
        env=clean_environment(),
    )
    assert (done.stdout, done.returncode) == ("told to stop\n", 1)
    assert "work in progress did not stop" in done.stderr
