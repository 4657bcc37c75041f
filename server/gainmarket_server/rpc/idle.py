"""Closes calls whose client neither sends nor reads, since each holds a thread."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import grpc


class IdleTimeout:
    """Knows since when each call has waited for its client, and cancels those that wait long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waiting: dict[grpc.ServicerContext, float] = {}

    @contextmanager
    def waiting(self, context: grpc.ServicerContext) -> Iterator[None]:
        self._waiting[context] = time.monotonic()
        try:
            yield
        finally:
            self._waiting.pop(context, None)

    def watched(self, requests: Iterator[Any], context: grpc.ServicerContext) -> Iterator[Any]:
        while True:
            with self.waiting(context):
                request = next(requests, None)
            if request is None:
                return
            yield request

    def close_idle(self, seconds: float | None = None) -> None:
        cutoff = time.monotonic() - (self._seconds if seconds is None else seconds)
        for context, since in self._waiting.copy().items():
            if since < cutoff:
                context.cancel()
