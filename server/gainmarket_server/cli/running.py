"""Runs one command line, and turns every way that it can end into an exit code."""

import io
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import typer

from gainmarket import InvalidInputError, MarketError

from .app import app
from .failures import ExitCode, InterruptError, report_failure
from .flag_wording import as_flags, flags_of, sources_of
from .terminal import remark


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal cannot show must not fail a command that has acted.
            stream.reconfigure(errors="backslashreplace")
    code = run(sys.argv[1:])
    try:
        print(end="", flush=True)
    except OSError:
        # What cannot be written is dropped, or Python would complain of it while exiting.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)


def run(arguments: Sequence[str]) -> int:
    root = typer.main.get_command(app)
    command = _chosen_command(root, arguments)
    flags = flags_of(command)
    sources = sources_of(command, arguments)
    try:
        try:
            return _invoke(root, arguments, flags)
        except BrokenPipeError:
            raise
        except (MarketError, typer.TyperException, KeyboardInterrupt, OSError) as error:
            failure = _as_market_error(error)
            return report_failure(failure, flags, sources, as_json="--json" in arguments)
    except BrokenPipeError:
        return ExitCode.CLOSED_PIPE
    except OSError:
        return ExitCode.UNEXPECTED


def _invoke(root: Any, arguments: Sequence[str], flags: Mapping[str, str]) -> int:
    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        remark(f"Warning: {as_flags(str(message), flags)}")

    code: int = ExitCode.OK
    try:
        with warnings.catch_warnings(), root.make_context("gainmarket", list(arguments)) as context:
            warnings.showwarning = show_warning
            for meant_for_programmers in (DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", meant_for_programmers)
            root.invoke(context)
    except typer.Exit as ending:
        code = ending.exit_code
    except typer.TyperException as error:
        # A group that is given no command has printed its help, and has no more to say.
        if error.format_message():
            raise
        code = ExitCode.INVALID
    except UnicodeEncodeError as error:
        raise InvalidInputError(f"{error.object!r:.60} is not valid text. Type it again.") from None
    print(end="", flush=True)
    return code


def _chosen_command(root: Any, arguments: Sequence[str]) -> Any:
    command = root
    for word in arguments:
        command = getattr(command, "commands", {}).get(word, command)
    return command


def _as_market_error(error: BaseException) -> MarketError:
    if isinstance(error, MarketError):
        return error
    failure: MarketError
    if isinstance(error, typer.TyperException):
        failure = InvalidInputError(error.format_message())
        if context := getattr(error, "ctx", None):
            failure.add_note(f"Run `{context.command_path} --help` to see what it takes.")
    elif isinstance(error, OSError):
        failure = MarketError(f"The system refused: {error}. Remove the cause and try again.")
    else:
        failure = InterruptError()
    for note in getattr(error, "__notes__", ()):
        failure.add_note(note)
    return failure
