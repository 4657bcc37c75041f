"""Prints the path of the newest released CPython on this machine."""

import json
import os
import subprocess
import sys
from pathlib import Path

# pyenv's shims run only its active version, so the versions themselves are listed instead.
pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [str(folder) for folder in pyenv.glob("versions/3.*/bin")]
folders += [folder for folder in os.get_exec_path() if Path(folder) != pyenv / "shims"]
uv = [sys.executable, "-m", "uv", "--quiet"]
listing = subprocess.check_output(
    [*uv, "python", "list", "--only-installed", "--output-format=json"],
    env={**os.environ, "PATH": os.pathsep.join(folders)},
)
by_version = {
    tuple(map(int, python["version"].split("."))): python["path"]
    for python in json.loads(listing)
    if (python["implementation"], python["variant"]) == ("cpython", "default")
    and python["version"].replace(".", "").isdigit()
}
print(by_version[max(by_version)])
