"""Each way to install, in a fresh environment outside the checkout, put to real use."""

import ast
import functools
import json
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from support import processes
from support.data import rmse

UV = (sys.executable, "-m", "uv", "--quiet")
PACKAGES = {"gainmarket": "client_sdk", "gainmarket_server": "server"}
SERVER_MODULES = [
    "gainmarket_server",
    "alembic",
    "pydantic",
    "scipy",
    "sklearn",
    "sqlalchemy",
    "typer",
]
SDK_SOURCES = ("sdk-folder", "sdk-git")
# Python then names on stderr every file that it loads.
TRACE_IMPORTS = {"PYTHONVERBOSE": "1"}


def run(*command, cwd, **variables):
    done = subprocess.run(
        command,
        cwd=cwd,
        env=processes.clean_environment(**variables),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, re.sub(r"(?m)^(#|import ).*\n", "", done.stderr)
    return done


@dataclass(frozen=True)
class Installation:
    folder: Path

    @property
    def python(self):
        return self.folder / "bin/python"

    @property
    def site_packages(self):
        return next(self.folder.glob("lib/python*/site-packages"))

    def serve(self, **options):
        command = [self.folder / "bin/gainmarket"]
        return processes.Process("serve", port=0, command=command, **options)

    def run_code(self, code):
        return run(self.python, "-c", code, cwd=self.folder).stdout


@pytest.fixture(scope="module")
def repository(checkout, tmp_path_factory):
    """The working tree as `git add --all` would commit it, so that edits are tested too."""
    copy = tmp_path_factory.mktemp("repository")
    listing = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=checkout).stdout
    for name in listing.split("\0"):
        if (checkout / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(checkout / name, copy / name)
    git = ("git", "-c", "user.name=tests", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "--all"], ["commit", "--message=Copy the working tree"]):
        run(*git, *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def install(repository, tmp_path_factory):
    """Installs from a named source, once."""

    def build_wheel():
        # Without --wheel, uv builds the sdist first and the wheel from that.
        dist = tmp_path_factory.mktemp("dist")
        run(*UV, "build", "--python", sys.executable, "--out-dir", dist, cwd=repository)
        return next(dist.glob("*.whl"))

    requirements = {
        "wheel": build_wheel,
        "git": lambda: f"git+{repository.as_uri()}",
        "sdk-folder": lambda: repository / "client_sdk",
        "sdk-git": lambda: f"git+{repository.as_uri()}#subdirectory=client_sdk",
    }

    @functools.cache
    def install(source):
        folder = tmp_path_factory.mktemp(source)
        run(*UV, "venv", "--python", sys.executable, folder, cwd=folder)
        run(*UV, "pip", "install", "--python", folder, requirements[source](), cwd=folder)
        return Installation(folder)

    return install


def files_in(package):
    files = (path.relative_to(package) for path in package.rglob("[!.]*") if path.is_file())
    return {str(file) for file in files if "__pycache__" not in file.parts}


def folders_imported_from(import_trace):
    """The folders in which a traced process found either of the project's packages."""
    loaded = r"(?m)^# code object from '?(/.+)/(?:gainmarket|gainmarket_server)/"
    return {Path(folder) for folder in re.findall(loaded, import_trace)}


def absolute_imports(package):
    """Every import statement for another package, including those that wait inside functions."""
    nodes = [node for f in package.rglob("*.py") for node in ast.walk(ast.parse(f.read_bytes()))]
    return {
        ast.unparse(node)
        for node in nodes
        if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level)
    }


@pytest.mark.parametrize(
    ("client_source", "server_source"),
    [("wheel", "wheel"), ("git", "git"), *((source, "wheel") for source in SDK_SOURCES)],
)
@pytest.mark.by_hand
def test_a_program_trades_on_an_installed_server(
    install, world, tmp_path, market_settings, client_source, server_source
):
    client, host = install(client_source), install(server_source)
    world.streams[["strong"]].to_csv(tmp_path / "strong.csv", index_label="time")
    world.streams[["weak"]].to_parquet(tmp_path / "weak.parquet")
    world.streams[["idle"]].to_excel(tmp_path / "idle.xlsx", index_label="time")
    world.labels.reindex(world.truth.index).to_csv(tmp_path / "demand.csv")
    program = shutil.copy(Path(__file__).with_name("trade.py"), tmp_path)

    with host.serve(cwd=tmp_path, env=TRACE_IMPORTS, **market_settings) as server:
        access = {"GAINMARKET_ADDRESS": server.address, "GAINMARKET_API_KEY": server.operator_key}
        done = run(client.python, program, cwd=tmp_path, **access, **TRACE_IMPORTS)
        assert server.stop() == 0
        assert folders_imported_from(server.log) == {host.site_packages}
    assert folders_imported_from(done.stderr) == {client.site_packages}

    results = json.loads(done.stdout)
    assert results["added"] == world.streams.count().to_dict()
    truth = world.truth[world.times]
    assert rmse(results["predictions"], truth) < 1.3 < 2.8 < rmse(results["baseline"], truth)
    assert results["gain"] == pytest.approx(1 - 1 / np.sqrt(9 + 4 + 1), abs=0.05)
    payment = Decimal(results["payment"])
    assert 0 < payment <= 100 * results["gain"]
    balances = {name: Decimal(amount) for name, amount in results["balances"].items()}
    assert balances.pop("depot") == 1000 - payment
    assert balances["strong"] > balances["weak"] > 10 * balances["idle"]
    assert sum(balances.values()) == Decimal(results["payouts"]) == payment
    assert results["audit_ok"] is True


@pytest.mark.parametrize(
    ("source", "package"),
    [(source, package) for source in ("wheel", "git") for package in PACKAGES]
    + [(source, "gainmarket") for source in SDK_SOURCES],
)
def test_every_source_file_is_installed(install, checkout, source, package):
    installed = files_in(install(source).site_packages / package)
    assert installed == files_in(checkout / PACKAGES[package] / package)
    assert "py.typed" in installed


@pytest.mark.parametrize("source", SDK_SOURCES)
def test_the_sdk_alone_brings_nothing_of_the_servers(install, source):
    def present(installation):
        code = f"import importlib.util as u; print(*filter(u.find_spec, {SERVER_MODULES}))"
        return installation.run_code(code).split()

    assert present(install("wheel")) == SERVER_MODULES
    assert present(install(source)) == []
    assert any(install(source).site_packages.glob("gainmarket_sdk-*.dist-info"))


def test_the_sdk_alone_has_all_that_it_imports(install):
    sdk = install("sdk-folder")
    statements = absolute_imports(sdk.site_packages / "gainmarket")
    assert "import grpc" in statements
    sdk.run_code("\n".join(sorted(statements, key=lambda line: "__future__" not in line)))
