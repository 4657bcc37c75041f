"""Runs the scripts in programs/ on a released version of the code, or on today's."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from support.processes import clean_environment

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SOURCES = ("client_sdk", "server")
RELEASES = [
    line
    for line in (HERE / "releases.txt").read_text().splitlines()
    if line and not line.startswith("#")
]


@dataclass(frozen=True)
class Version:
    """A folder that holds one version of the SDK and the server."""

    root: Path

    def run(self, program, **arguments):
        """Call the program's `main` in a new process, and return its result."""
        path = os.pathsep.join(str(self.root / source) for source in SOURCES)
        done = subprocess.run(
            [sys.executable, HERE / "programs/launch.py", program],
            input=json.dumps(arguments, default=str),
            env=clean_environment(PYTHONPATH=path),
            capture_output=True,
            text=True,
            timeout=150,
        )
        assert done.returncode == 0, done.stderr
        output = json.loads(done.stdout.splitlines()[-1])
        # Today's code is installed too, and a check that ran on it by mistake would always pass.
        assert {Path(folder).resolve() for folder in output["roots"]} == {self.root.resolve()}
        return output["result"]


@pytest.fixture(scope="session")
def today():
    return Version(ROOT)


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request, tmp_path_factory):
    commit = request.param
    archive = subprocess.run(["git", "archive", commit, *SOURCES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.fail(
            f"The released commit {commit} is not in this repository's history. Run the tests in a "
            f"full clone, or run `git fetch --unshallow`. Git said: {archive.stderr.decode()}",
            pytrace=False,
        )
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Version(folder)
