"""Structured logs, through the standard "gainmarket" logger which a host program may configure.

No log holds a value, a label or a stream's name. Exceptions can quote those, so only their type
and place are logged.
"""

import logging
import sys
import traceback
from pathlib import Path
from typing import Any

import structlog

# The innermost frames of a traceback: enough to place a fault, and the line stays readable.
_FRAMES_LOGGED = 8

_renderer: Any = structlog.processors.JSONRenderer()


def _render(logger: Any, method: str, event: Any) -> Any:
    return _renderer(logger, method, event)


log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("gainmarket"),
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        _render,
    ],
)


def log_to_stderr(log_format: str | None) -> None:
    global _renderer
    if log_format == "text" or (log_format is None and sys.stderr.isatty()):
        _renderer = structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())
    logger = logging.getLogger("gainmarket")
    logger.handlers = [logging.StreamHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def describe(error: BaseException) -> dict[str, object]:
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{Path(frame.filename).name}:{frame.lineno} {frame.name}" for frame in frames]
    return {"error": type(error).__name__, "places": places[-_FRAMES_LOGGED:]}
