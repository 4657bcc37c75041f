import io
import json
import sys
from dataclasses import dataclass

import pytest

from gainmarket_server import LocalMarket
from gainmarket_server.cli import run, stopping


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process, in an empty folder, as the holder of `client`'s key."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run_command(client, *arguments, stdin="", code=0):
        if client is not None:
            monkeypatch.setenv("GAINMARKET_ADDRESS", client.address)
            monkeypatch.setenv("GAINMARKET_API_KEY", client.api_key)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        capsys.readouterr()
        result = Result(run(list(map(str, arguments))), *capsys.readouterr())
        assert result.code == code, result
        return result

    return run_command


@pytest.fixture(scope="module")
def shared_market():
    with LocalMarket() as market:
        yield market


@pytest.fixture
def seller(shared_market, request):
    return shared_market.seller(f"seller {request.node.name}"[:200])


@pytest.fixture
def buyer(market):
    """In a market of its own, since a shared one would learn its price from earlier tests."""
    return market.buyer("depot", funds=1000)


@pytest.fixture
def while_serving(monkeypatch, capsys):
    """Runs a function on what the command has printed, in place of waiting for Ctrl-C."""
    monkeypatch.setattr(stopping, "_SIGNALS", [])
    monkeypatch.setattr(stopping.StopSignal, "comes_within", lambda *_: True)

    def install(function):
        def wait(self, drain_seconds):
            function(capsys.readouterr().out)

        monkeypatch.setattr(stopping.StopSignal, "wait", wait)

    return install
