"""Real `gainmarket` processes on loopback."""

import os
import random
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

COMMAND = [sys.executable, "-m", "gainmarket_server"]


def clean_environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith("GAINMARKET_")} | extra


def run_command(*arguments, env=None, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=clean_environment(**(env or {})),
        **options,
    )


def free_port():
    """Below the ports that the system hands out, so that no connection takes it before its use."""
    for port in random.SystemRandom().sample(range(15_000, 32_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError("no port is free")


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def freeze(process):
    """Stops a child process, and returns once all its threads have stopped."""
    process.send_signal(signal.SIGSTOP)
    # One thread takes the signal when it next gets a core. Until then, the others run on.
    _, status = os.waitpid(process.pid, os.WUNTRACED)
    assert os.WIFSTOPPED(status), "The process ended before it could be frozen."


def flags(**settings):
    """A value of `None` makes a bare flag."""
    spelled = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    return [flag if value is None else f"{flag}={value}" for flag, value in spelled.items()]


def open_client(kind, address, operator, name, **options):
    operator.open_account(name)
    return kind(address, operator.create_key(name, kind.__name__.lower()).api_key, **options)


class Process:
    """`gainmarket serve`, `worker` or `console`, which can be killed and started again."""

    def __init__(self, *arguments, env=None, cwd=None, command=COMMAND, **settings):
        self._command = [*command, *map(str, arguments), *flags(**settings)]
        self._options = {"env": clean_environment(**(env or {})), "cwd": cwd}
        self._folder = tempfile.TemporaryDirectory()
        self._output, self._log = Path(self._folder.name, "out"), Path(self._folder.name, "log")
        self.address = self.operator_key = None
        self.start()

    def start(self):
        with self._output.open("w") as output, self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stdout=output, stderr=log, **self._options
            )
        ready = re.compile(r"(?:Serving on|console is at) (\S+)\n|Dividing\n")
        wait_until(lambda: ready.search(self.output) or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log
        self.address = ready.search(self.output)[1]
        if shown := re.search(r"gm_operator_\w+", self.output):
            self.operator_key = shown[0]

    @property
    def output(self):
        return self._output.read_text()

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    @contextmanager
    def frozen(self):
        """As in a paused container: it does nothing, and its connections stay open."""
        freeze(self.process)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()
