"""Pages whose forms post back to them, act once, and keep what was typed if they fail."""

import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cachetools import LRUCache
from flask import Flask, abort, g, redirect, request

from gainmarket import InvalidInputError, MarketError, RequestConflictError

# Each waits only for the browser to follow a redirect.
_MOST_NOTICES = 16
_STATUSES = {"NOT_FOUND": 404, "UNAVAILABLE": 503, "DEADLINE_EXCEEDED": 503, "OVERLOADED": 503}


@dataclass(frozen=True)
class Done:
    """What an action did, to be shown once on the page at `url`."""

    url: str
    message: str
    cautions: Sequence[str] = ()
    secret: str = ""


class Pages:
    """Adds pages to an app."""

    def __init__(self, app: Flask) -> None:
        self._app = app
        self._notices: LRUCache[str, Done] = LRUCache(_MOST_NOTICES)
        self._lock = threading.Lock()

    def add(self, rule: str, view: Callable[..., Any], **actions: Callable[..., Any]) -> None:
        """Each action is named as its form is, and returns `Done` or a page."""

        def serve(**parts: str) -> Any:
            if request.method != "POST":
                with self._lock:
                    g.notice = self._notices.pop(request.args.get("done", ""), None)
                return view(**parts)
            action = actions.get(request.form["form"]) or abort(400)
            try:
                result = action(**parts)
            except MarketError as error:
                g.failure = error
                return view(**parts), status_of(error)
            return self._announce(result) if isinstance(result, Done) else result

        methods = ["GET", "POST"] if actions else ["GET"]
        self._app.add_url_rule(rule, view.__name__, serve, methods=methods)

    def _announce(self, done: Done) -> Any:
        """By a redirect, so that a reload sends nothing again."""
        key = secrets.token_hex(8)
        with self._lock:
            self._notices[key] = done
        return redirect(f"{done.url}{'&' if '?' in done.url else '?'}done={key}", 303)


class Form:
    """A form as a template shows it: new, or as it was just sent, with its failure."""

    def __init__(
        self, name: str, typed: Mapping[str, str] | None = None, error: MarketError | None = None
    ) -> None:
        was_sent = request.form.get("form") == name
        self.name = name
        self._typed = request.form if was_sent else typed
        self._error: MarketError | None = g.pop("failure", None) if was_sent else error

    @property
    def request_id(self) -> str:
        """A form keeps its id until it is done, since a failure may hide that it took effect."""
        if self._typed and not isinstance(self._error, RequestConflictError):
            return self._typed["request_id"]
        return secrets.token_hex(16)

    @property
    def problem(self) -> str:
        if isinstance(self._error, RequestConflictError):
            return "This form has already acted, with other values. To act again, send it again."
        return in_words(self._error) if self._error else ""

    def value(self, field: str, default: object = "") -> str:
        return str(default) if self._typed is None else self._typed.get(field, "")

    def needs_showing(self, field: str, default: str = "") -> bool:
        """Whether the field was changed, or is at fault."""
        return self.value(field, default) != default or self.blames(field)

    def blames(self, field: str) -> bool:
        return self._error is not None and self._error.field == field


def request_id() -> str:
    return request.form["request_id"]


def text(field: str) -> str:
    return request.form.get(field, "").strip()


def number(field: str) -> float | None:
    return as_number(text(field), field) if text(field) else None


def as_number(typed: str, field: str) -> float:
    try:
        return float(typed)
    except ValueError:
        raise InvalidInputError(
            f"{typed!r:.40} is not a number. Give one such as 0.5.", field=field
        ) from None


def lines(typed: str) -> list[str]:
    """A list is typed one item to a line, since a name may hold a comma."""
    return [line.strip() for line in typed.splitlines() if line.strip()]


def in_words(error: MarketError) -> str:
    return " ".join([error.message, *getattr(error, "__notes__", ())])


def status_of(error: MarketError) -> int:
    return _STATUSES.get(error.reason, 422)
