"""How a command fails: its exit code, and its message for people or for scripts."""

import sys
from collections.abc import Mapping
from enum import IntEnum

from gainmarket import MarketError

from .flag_wording import as_flags
from .json_output import print_json
from .terminal import printable


class ExitCode(IntEnum):
    OK = 0
    UNEXPECTED = 1
    INVALID = 2
    KEY = 3
    NOT_FOUND = 4
    FUNDS = 5
    REFUSED = 6
    TRY_AGAIN = 7
    BOOKS = 8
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
        super().__init__("interrupted")


def report_failure(error: MarketError, flags: Mapping[str, str], *, as_json: bool) -> ExitCode:
    """`flags` has the command line's spelling of each name that the SDK may use."""
    code = _EXIT_CODES.get(error.reason, ExitCode.UNEXPECTED)
    field = flags.get(error.field, error.field) if error.field else None
    message = as_flags(error.message, flags)
    lines = [f"{field}: {message}" if field else message, *getattr(error, "__notes__", ())]
    if as_json:
        details = {"reason": error.reason, "message": "\n".join(lines), "field": field}
        print_json({"error": details | {"request_id": error.request_id, "exit_code": code}})
    else:
        print("Error:", "\n".join(map(printable, lines)), file=sys.stderr)
    return code
