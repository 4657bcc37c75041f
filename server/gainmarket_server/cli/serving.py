"""Commands that open the market's database themselves."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..settings import Settings
from .failures import AUDIT_ADVICE, ExitCode
from .settings_flags import STORE, with_settings
from .stopping import StopSignal

if TYPE_CHECKING:
    from ..market.accounts.audit import Audit

_WORKER_SETTINGS = (
    *STORE,
    "database_timeout_seconds",
    "models",
    "dask_scheduler",
    "dask_timeout_seconds",
    "log_format",
)


@with_settings(Settings.model_fields)
def serve(settings: Settings) -> None:
    """Serve a market. By default it admits this machine only, and is kept in ./gainmarket-data.

    The first start prints the operator's key, once. Each flag is also a GAINMARKET_* variable and a
    key in the TOML file. Flags win over variables, and variables over the file.

    Example: gainmarket serve --price 100 --fee 0.05
    """
    from ..logs import log_to_stderr
    from ..rpc.server import Server
    from ..runtime.malloc import keep_freed_memory

    log_to_stderr(settings.log_format)
    keep_freed_memory()
    stop_signal = StopSignal()
    server = Server(settings)
    try:
        if api_key := server.market.accounts.first_operator_key():
            print(f"Operator key, shown only this once: {api_key}")
        server.market.warm_up()
        # Or each full collection would walk through every imported library, and stall a call.
        gc.freeze()
        print(f"Serving on {server.address}", flush=True)
        stop_signal.wait(settings.drain_seconds)
    finally:
        server.stop()


@with_settings(_WORKER_SETTINGS)
def worker(settings: Settings) -> None:
    """Divide payments for the servers that share this database.

    Example: gainmarket worker --database-url postgresql://db.internal/market
    """
    from ..logs import log_to_stderr
    from ..market.market import Market
    from ..runtime.malloc import keep_freed_memory

    log_to_stderr(settings.log_format)
    keep_freed_memory()
    stop_signal = StopSignal()
    with closing(Market(settings, create=False)) as market:
        market.start_dividing()
        print("Dividing", flush=True)
        stop_signal.wait(drain_seconds=0)


@with_settings(STORE)
def operator_key(settings: Settings) -> None:
    """Make a new operator key, for when the first is lost. Old keys work until they are revoked.

    Example: gainmarket operator-key --data-dir gainmarket-data
    """
    from ..market.market import Market

    with closing(Market(settings, create=False)) as market:
        print(market.accounts.new_operator_key())


@with_settings(STORE)
def backup(
    file: Annotated[Path, typer.Argument(help="The new file to write.")], settings: Settings
) -> None:
    """Save the whole market as of one moment, while it serves. Keep the file private.

    Example: gainmarket backup monday.db
    """
    from ..market.store import back_up

    with _sigterm_as_interrupt():
        _report(f"The market is backed up to {file}", back_up(settings, file))


@with_settings(STORE)
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `backup` wrote.")], settings: Settings
) -> None:
    """Restore a backup into an empty folder or database, and audit it.

    Example: gainmarket restore monday.db --data-dir restored
    """
    from ..market import store

    with _sigterm_as_interrupt():
        _report(f"The market is restored from {file}", store.restore(file, settings))


@with_settings(STORE)
def move(
    url: Annotated[str, typer.Argument(help="The URL of the empty database to move to.")],
    settings: Settings,
) -> None:
    """Copy a stopped market into another database, such as PostgreSQL, and audit it.

    Example: gainmarket move postgresql://db.internal/market
    """
    from ..market import store

    with _sigterm_as_interrupt():
        _report("The market is copied", store.move(settings, url))
    print("To serve the copy, give its URL to `gainmarket serve --database-url`.")


COMMANDS = (serve, worker, operator_key, backup, restore, move)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Let a copy that is told to stop delete its draft, as it does on Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _report(done: str, audit: "Audit") -> None:
    if audit.problems:
        print(f"{done}, but the audit fails:", *audit.problems, sep="\n  ", file=sys.stderr)
        print(AUDIT_ADVICE, file=sys.stderr)
        raise typer.Exit(ExitCode.BOOKS)
    print(f"{done}. The audit of {audit.entries:,} journal entries is clean.")
