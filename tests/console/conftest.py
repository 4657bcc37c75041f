from contextlib import ExitStack

import pytest

from gainmarket_server.console import Console
from support.visitor import Visitor


@pytest.fixture
def open_console():
    with ExitStack() as stack:
        yield lambda client, **options: stack.enter_context(Console(client, **options))


@pytest.fixture
def visit(open_console):
    """Starts a console, and gives a client that it has admitted."""
    return lambda client, **options: Visitor(open_console(client, **options).url).enter()
