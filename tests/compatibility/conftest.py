"""Runs the scripts in programs/ on a released version of the code, or on today's."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from support.processes import clean_environment
from support.releases import RELEASES, ROOT, extract_release, python_path

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Version:
    """A folder that holds one version of the SDK and the server."""

    root: Path

    def run(self, program, **arguments):
        """Call the program's `main` in a new process, and return its result."""
        done = subprocess.run(
            [sys.executable, HERE / "programs/launch.py", program],
            input=json.dumps(arguments, default=str),
            env=clean_environment(PYTHONPATH=python_path(self.root)),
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
    folder = tmp_path_factory.mktemp("release")
    extract_release(request.param, folder)
    return Version(folder)
