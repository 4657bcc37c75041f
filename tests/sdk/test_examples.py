"""The examples in the clients' docstrings, run against a real market."""

import ast
import asyncio
import doctest
import inspect
from collections.abc import AsyncIterable
from typing import Any

import pandas as pd
import pytest

import gainmarket
from gainmarket.subscription import Attaching
from gainmarket_server import LocalMarket

CLIENTS = ["Buyer", "Seller", "Operator", "Feed", "Subscription"]
# These give something to enter with `async with`.
OPENERS = {"feed": "AsyncFeed", "subscribe": Attaching, "attach": Attaching}
EXAMPLES = [
    example
    for name in CLIENTS
    for client in (name, f"Async{name}")
    for example in doctest.DocTestFinder().find(getattr(gainmarket, client), client, globs={})
    if example.examples
]


@pytest.fixture(scope="module")
def shared_market(world):
    # The examples show this price.
    with LocalMarket(price=100) as market:
        market.seller("shop").upload(world.streams.rename(columns={"strong": "door"}))
        world.buy(market.buyer("depot", funds=1000))
        market.operator.settle()
        market.seller("grid").upload(world.labels.rename("meter"))
        market.operator.set_witness("grid")
        yield market


def names_for(example, market, world):
    """What an example may use. Each has a buyer of its own, so that they run in any order."""
    prefix = "Async" if example.name.startswith("Async") else ""
    keys = {
        "buyer": market.buyer(example.name, funds=1000).api_key,
        "seller": market.seller("shop").api_key,
        "operator": market.operator.api_key,
    }
    names = {name: getattr(gainmarket, name) for name in gainmarket.__all__}
    for role, key in keys.items():
        names[f"{role}_key"] = key
        names[role] = names[prefix + role.title()](market.address, key)
    market.seller("grid").grant("meter", example.name)
    names["witness"] = names[f"{prefix}Seller"](market.address, market.seller("grid").api_key)
    return names | {"address": market.address, "sales": world.labels, "pd": pd}


def run_with_top_level_await(source, names, loop):
    """As `python -m asyncio` would, which doctest cannot."""
    code = compile(source, "<example>", "single", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    result = eval(code, names)
    if inspect.iscoroutine(result):
        loop.run(result)


def public_methods(client):
    return {name: value for name, value in vars(client).items() if not name.startswith("_")}


@pytest.mark.parametrize("name", CLIENTS)
def test_both_kinds_of_client_have_the_same_ordinary_methods_with_examples(name):
    blocking = public_methods(getattr(gainmarket, name))
    awaiting = public_methods(getattr(gainmarket, f"Async{name}"))
    assert blocking.keys() == awaiting.keys()
    with_examples = {example.name for example in EXAMPLES}
    for method in blocking:
        for client, function in [(name, blocking[method]), (f"Async{name}", awaiting[method])]:
            assert function.__code__.co_qualname == f"{client}.{method}"
            assert f"{client}.{method}" in with_examples
        assert inspect.iscoroutinefunction(awaiting[method]) == (method not in OPENERS)
        expected = inspect.signature(blocking[method])
        if method in OPENERS:
            expected = expected.replace(return_annotation=OPENERS[method])
        if method == "upload":
            data, *others = list(expected.parameters.values())[1:]
            data = data.replace(annotation=data.annotation | AsyncIterable[Any])
            expected = expected.replace(parameters=[expected.parameters["self"], data, *others])
        assert inspect.signature(awaiting[method]) == expected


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
