"""The examples in the clients' docstrings, run against a real market."""

import ast
import asyncio
import doctest
import inspect

import pytest

import gainmarket
from gainmarket_server import LocalMarket

CLIENTS = ["Buyer"]
EXAMPLES = [
    example
    for name in CLIENTS
    for client in (name, f"Async{name}")
    for example in doctest.DocTestFinder().find(getattr(gainmarket, client), client, globs={})
    if example.examples
]


@pytest.fixture(scope="module")
def shared_market(world):
    with LocalMarket(price=100, noise_scale=20) as market:
        world.stock(market)
        yield market


def names_for(example, market, world):
    """What an example may use. Its accounts are its own, so the examples run in any order."""
    prefix = "Async" if example.name.startswith("Async") else ""
    keys = {"buyer": market.buyer(f"{example.name} buyer", funds=1000).api_key}
    names = {name: getattr(gainmarket, name) for name in gainmarket.__all__}
    for role, key in keys.items():
        names[f"{role}_key"] = key
        names[role] = names[prefix + role.title()](market.address, key)
    return names | {"address": market.address, "sales": world.labels}


def run_with_top_level_await(source, names, loop):
    """As `python -m asyncio` would, which doctest cannot."""
    code = compile(source, "<example>", "single", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    result = eval(code, names)
    if inspect.iscoroutine(result):
        loop.run(result)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example, shared_market, world):
    names = names_for(example, shared_market, world)
    with asyncio.Runner() as loop:
        statements = [
            doctest.Example(f"run({statement.source!r})", statement.want, lineno=statement.lineno)
            for statement in example.examples
        ]
        run = {"run": lambda source: run_with_top_level_await(source, names, loop)}
        test = doctest.DocTest(statements, run, example.name, None, None, None)
        outcome = doctest.DocTestRunner(verbose=False).run(test)
    assert (outcome.failed, outcome.attempted) == (0, len(statements))
