"""Loops that NumPy cannot express, compiled by Numba on their first call on a machine."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    # Python's check for division by zero would keep loops from being vectorised.
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"contract", "reassoc"},
        "error_model": "numpy",
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder can be written to.
        return cast(_Function, numba.njit(**options)(function))
