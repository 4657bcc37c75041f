"""How a command fails: its exit code, and its message for people or for scripts."""

import os
import sys
from collections.abc import Mapping
from enum import IntEnum

from gainmarket import InvalidInputError, MarketError, UnavailableError
from gainmarket.shared.network import DEFAULT_ADDRESS

from .flag_wording import as_flags
from .json_output import print_json
from .terminal import printable

AUDIT_ADVICE = "Pay nothing out until the cause is found. A backup may hold sound books."


class ExitCode(IntEnum):
    """What a script can tell from the way that a command ended."""

    OK = 0
    UNEXPECTED = 1
    INVALID = 2
    KEY = 3
    NOT_FOUND = 4
    FUNDS = 5
    REFUSED = 6
    TRY_AGAIN = 7
    BOOKS = 8
    SOME_FAILED = 9
    # As a shell reports SIGINT and SIGPIPE.
    INTERRUPTED = 130
    CLOSED_PIPE = 141


_EXIT_CODES = {
    "INVALID_INPUT": ExitCode.INVALID,
    "BAD_KEY": ExitCode.KEY,
    "WRONG_ROLE": ExitCode.KEY,
    "NOT_FOUND": ExitCode.NOT_FOUND,
    "INSUFFICIENT_FUNDS": ExitCode.FUNDS,
    "REQUEST_ID_REUSED": ExitCode.REFUSED,
    "FIT_FAILED": ExitCode.REFUSED,
    "LIMIT_EXCEEDED": ExitCode.REFUSED,
    "OVERLOADED": ExitCode.TRY_AGAIN,
    "UNAVAILABLE": ExitCode.TRY_AGAIN,
    "DEADLINE_EXCEEDED": ExitCode.TRY_AGAIN,
    "SETTLEMENT_FAILED": ExitCode.BOOKS,
    "INTERRUPTED": ExitCode.INTERRUPTED,
}


class InterruptError(MarketError):
    """The user pressed Ctrl-C."""

    code = "CANCELLED"
    reason = "INTERRUPTED"

    def __init__(self) -> None:
        super().__init__("The command was interrupted.")


class SettingError(InvalidInputError):
    """A setting is wrong, and `source` is the variable or the file that gave it."""

    def __init__(self, error: InvalidInputError, source: str) -> None:
        super().__init__(error.message, field=error.field)
        self.source = source


def report_failure(
    error: MarketError, flags: Mapping[str, str], sources: Mapping[str, str], *, as_json: bool
) -> ExitCode:
    """For each name that the SDK may use, `flags` has its spelling and `sources` its origin."""
    code = _EXIT_CODES.get(error.reason, ExitCode.UNEXPECTED)
    field = flags.get(error.field, error.field) if error.field else None
    message = as_flags(error.message, flags)
    source = sources.get(error.field, error.field) if error.field else None
    if isinstance(error, SettingError):
        source = error.source
    lines = [f"{source}: {message}" if source else message]
    if isinstance(error, UnavailableError) and "address" in sources:
        lines += _address_origin(error, sources["address"])
    lines += getattr(error, "__notes__", ())
    if as_json:
        details = {"reason": error.reason, "message": "\n".join(lines), "field": field}
        print_json({"error": details | {"request_id": error.request_id, "exit_code": code}})
    else:
        print("Error:", "\n".join(map(printable, lines)), file=sys.stderr)
    return code


def _address_origin(error: UnavailableError, source: str) -> list[str]:
    """Where the address that the error quotes came from, if the user may not have typed it."""
    if source in os.environ and os.environ[source].strip() in error.message:
        return [f"That address is the one in {source}."]
    if DEFAULT_ADDRESS in error.message:
        return ["That address is the default. For another, set --address or GAINMARKET_ADDRESS."]
    return []
