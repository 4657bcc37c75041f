"""The code of each release, taken from git history."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCES = ("client_sdk", "server")
RELEASES = [
    line
    for line in (ROOT / "tests/compatibility/releases.txt").read_text().splitlines()
    if line and not line.startswith("#")
]


def extract_release(commit, folder):
    archive = subprocess.run(["git", "archive", commit, *SOURCES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise LookupError(
            f"The released commit {commit} is not in this repository's history. Use a full clone, "
            f"or run `git fetch --unshallow`. Git said: {archive.stderr.decode()}"
        )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def python_path(root):
    """The PYTHONPATH that puts the SDK and the server under `root` before the installed ones."""
    return os.pathsep.join(str(Path(root, source)) for source in SOURCES)


def keep_known(value, known):
    """`value` without the fields that were added after `known` was written."""
    if isinstance(known, dict):
        return {name: keep_known(value[name], known[name]) for name in known if name in value}
    if isinstance(known, list) and len(known) == len(value):
        return [keep_known(*pair) for pair in zip(value, known, strict=True)]
    return value
