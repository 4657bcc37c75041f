"""Warnings that point at the caller's own line, however deep in the SDK they arise."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parent


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    level = 1
    frame = inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
