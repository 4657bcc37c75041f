"""The commands in the Dockerfile and the Compose file, replayed on this machine without Docker."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pytest
import yaml

from gainmarket import Operator, Tls
from gainmarket_server.rpc.listening import credentials
from gainmarket_server.settings import load_settings
from support.certificates import Authority
from support.postgres import Postgres
from support.processes import Process, clean_environment, free_port, wait_until

# It would break a URL.
PASSWORD = "p@ss/w:rd"
SECRETS = (".env", "tls/server.key", "gainmarket-data/market.db", "server/monday.db")


@dataclass(frozen=True)
class Dockerfile:
    text: str

    def all(self, instruction):
        return re.findall(rf"(?m)^{instruction} (.*)", self.text.replace("\\\n", ""))

    def one(self, instruction):
        (arguments,) = self.all(instruction)
        return arguments

    @property
    def variables(self):
        return dict(pair.split("=") for line in self.all("ENV") for pair in shlex.split(line))


class ComposeLoader(yaml.SafeLoader):
    """Compose's tag `!override` makes a list replace the one in the first file."""


ComposeLoader.add_constructor("!override", yaml.SafeLoader.construct_sequence)


@pytest.fixture
def postgres():
    """One of its own, since a test stops it."""
    with Postgres() as server:
        yield server


@pytest.fixture
def dockerfile(checkout):
    return Dockerfile((checkout / "Dockerfile").read_text())


@pytest.fixture
def services(checkout):
    return yaml.safe_load((checkout / "compose.yaml").read_text())["services"]


@pytest.fixture
def tls_override(checkout):
    """The service as the manual's compose.override.yaml changes it."""
    (sample,) = re.findall(r"(?s)```yaml\n(.*?)```", (checkout / "docs/deployment.md").read_text())
    return yaml.load(sample, ComposeLoader)["services"]["market"]


def is_sent(checkout, name):
    """By .dockerignore, where the last line that matches a file, or a folder above it, decides."""
    path = PurePosixPath("/", name)
    verdict = True
    for line in re.findall(r"(?m)^[^#\n].*", (checkout / ".dockerignore").read_text()):
        pattern = f"/{line.removeprefix('!')}".removeprefix("/**/")
        if any(part.match(pattern) for part in (path, *path.parents[:-1])):
            verdict = line.startswith("!")
    return verdict


def build(checkout, dockerfile, root):
    """The image's COPY and install under `root`, by uv in place of pip, which takes minutes."""
    source, target = dockerfile.one("COPY").split()
    listing = ["git", "ls-files", "-co", "--exclude-standard", source]
    for name in subprocess.check_output(listing, cwd=checkout, text=True).splitlines():
        if is_sent(checkout, name) and (checkout / name).is_file():
            copy = Path(f"{root}{target}", name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(checkout / name, copy)
    (install,) = (line for line in dockerfile.all("RUN") if line.startswith("pip install"))
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--python", sys.executable, root / "usr"], check=True)
    command = shlex.split(install.replace(target, f"{root}{target}"))
    # The slim image has no compiler.
    wheels_only = ["--only-binary=:all:", "--no-binary=gainmarket"]
    subprocess.run([*uv, *command, *wheels_only, "--python", root / "usr"], check=True)
    shutil.rmtree(f"{root}{target}")


def test_the_image_is_not_root_and_holds_no_secret(checkout, dockerfile, services):
    user = dockerfile.one("USER")
    assert int(user) > 0
    assert any(f"useradd --uid {user} " in line for line in dockerfile.all("RUN"))
    assert not any(is_sent(checkout, name) for name in SECRETS)
    assert services["database"]["environment"]["POSTGRES_PASSWORD"].startswith("${PGPASSWORD:?")
    assert "ports" not in services["database"]


def test_plain_text_stays_on_this_machine(dockerfile, services, tls_override, monkeypatch):
    market = services["market"]
    for name, value in dockerfile.variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(ValueError, match="plain text"):
        credentials(load_settings(None))
    for name, value in market["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings(None)
    assert credentials(settings) is None
    port = dockerfile.one("EXPOSE")
    assert market["ports"] == [f"127.0.0.1:{port}:{settings.port}"]
    assert tls_override["ports"] == [f"{port}:{settings.port}"]
    assert market["volumes"] == [f"data:{settings.data_dir}"]
    assert int(market["stop_grace_period"].removesuffix("s")) > settings.drain_seconds + 15


def test_the_install_start_and_health_check_work(
    checkout, dockerfile, services, tls_override, postgres, tmp_path
):
    build(checkout, dockerfile, tmp_path)
    database = services["database"]["environment"]
    postgres.add_owned_database(database["POSTGRES_DB"], database["POSTGRES_USER"], PASSWORD)
    _, mounted, _ = tls_override["volumes"][0].split(":")
    Path(f"{tmp_path}{mounted}").mkdir()
    authority = Authority(Path(f"{tmp_path}{mounted}"), "authority")
    authority.issue("server")

    given = dockerfile.variables | services["market"]["environment"] | tls_override["environment"]
    # What the container's own files and network would provide.
    variables = {
        name: re.sub("^/", f"{tmp_path}/", value).replace("@database/", f"@{postgres.address}/")
        for name, value in given.items()
    }
    variables |= {"GAINMARKET_HOST": "127.0.0.1", "GAINMARKET_PORT": "0", "PYTHONPATH": ""}
    variables |= {"GAINMARKET_METRICS_PORT": str(free_port()), "PGPASSWORD": PASSWORD}
    variables["PATH"] = f"{tmp_path}/usr/bin:{os.defpath}"

    def health():
        check = dockerfile.one("HEALTHCHECK").partition("CMD ")[2]
        return subprocess.run(["sh", "-c", check], env=clean_environment(**variables)).returncode

    with Process(command=json.loads(dockerfile.one("CMD")), env=variables, cwd=tmp_path) as server:
        assert health() == 0
        with Operator(
            server.address, server.operator_key, tls=Tls(authority.certificate)
        ) as operator:
            operator.open_account("depot")
            assert operator.deposit("depot", 100) == operator.audit().cash == 100
        assert not list(tmp_path.glob("data/*.db"))
        postgres.stop()
        wait_until(lambda: "not serving" in server.log)
        assert health() == 1
        postgres.start()
        assert server.stop() == 0
        assert PASSWORD not in server.output + server.log
