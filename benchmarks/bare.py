"""A gRPC server with one handler and no market, in a process of its own."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc


def _serve(pipe: Any, path: str, handler: Any, threads: int) -> None:
    _, service, method = path.split("/")
    handlers = grpc.method_handlers_generic_handler(service, {method: handler})
    server = grpc.server(ThreadPoolExecutor(threads), [handlers])
    pipe.send(server.add_insecure_port("127.0.0.1:0"))
    server.start()
    server.wait_for_termination(600)


@contextmanager
def bare_server(path: str, handler: Any, threads: int) -> Iterator[str]:
    """Yields its address."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, path, handler, threads), daemon=True)
    process.start()
    try:
        yield f"127.0.0.1:{ours.recv()}"
    finally:
        process.kill()
