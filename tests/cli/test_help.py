import dataclasses
import inspect
import shlex
import subprocess
import sys

import pytest
import typer

from gainmarket import Buyer, MarketError, Operator, Seller, read_table
from gainmarket_server.cli.app import app
from gainmarket_server.cli.failures import ExitCode, report_failure
from gainmarket_server.cli.reading import FileFlags

ROOT = typer.main.get_command(app)


def commands(group=ROOT, path=("gainmarket",)):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


@pytest.mark.parametrize(
    ("path", "command"), [pytest.param(*pair, id=" ".join(pair[0])) for pair in commands()]
)
def test_every_help_has_an_example_that_parses(path, command):
    example = command.help.split("Example:")[1].strip().splitlines()[0]
    words = shlex.split(example.split("|")[-1])
    assert tuple(words[: len(path)]) == path
    command.make_context(path[-1], words[len(path) :])


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from gainmarket_server.cli import run\n"
        "for words in ('', 'serve', 'demo', 'buyer buy', 'seller upload', 'operator report'):\n"
        "    assert run([*words.split(), '--help']) == 0\n"
        "assert run(['console', '--help']) == 0\n"
        "heavy = {'pandas', 'numpy', 'grpc', 'sklearn', 'sqlalchemy', 'jinja2'}\n"
        "print('loaded:', sorted(heavy & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, encoding="utf-8")
    assert done.stdout.endswith("loaded: []\n"), done.stderr


@pytest.mark.parametrize("client", [Buyer, Seller, Operator])
def test_every_sdk_method_and_keyword_has_a_command_and_flag(client):
    group = ROOT.commands[client.__name__.lower()]
    for name, method in vars(client).items():
        if not name.startswith("_"):
            flags = {p.name for p in group.commands[name.replace("_", "-")].params}
            keywords = inspect.signature(method).parameters.keys() - {"self", "labels", "data"}
            assert keywords <= flags, name


def test_every_option_of_read_table_is_a_flag():
    # --task classification sets `classes`.
    options = inspect.signature(read_table).parameters.keys() - {"path", "classes"}
    assert {field.name for field in dataclasses.fields(FileFlags)} == options


def test_every_kind_of_error_has_an_exit_code_of_its_own_class():
    for kind in MarketError.__subclasses__():
        if kind.__module__ == MarketError.__module__:
            assert report_failure(kind("x"), {}, {}, as_json=False) > ExitCode.UNEXPECTED, kind


def test_a_group_without_a_command_lists_its_commands(cli):
    result = cli(None, "seller", code=2)
    assert "withdraw-stream" in result.out
    assert result.err == ""


def test_a_usage_error_points_to_the_help(cli):
    assert "gainmarket buyer buy --help" in cli(None, "buyer", "buy", "x.csv", code=2).err
    error = cli(None, "buyer", "buy", "x.csv", "--json", code=2).json["error"]
    assert error["reason"] == "INVALID_INPUT"
    assert "--bid" in error["message"]
