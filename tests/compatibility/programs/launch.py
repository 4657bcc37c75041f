"""Calls a program's `main` with the JSON on standard input, and prints its result as JSON.

The programs stand for users' code. Each must run on every release, so add to them, and never
change one to suit today's code.
"""

import importlib
import json
import sys
from pathlib import Path

import pydantic_settings

# The first release imports this name from a place where the lowest version that it allows lacks it.
if not hasattr(pydantic_settings, "SettingsError"):
    pydantic_settings.SettingsError = pydantic_settings.sources.SettingsError


def imported_roots():
    """The source trees that the loaded SDK and server modules came from."""
    roots = set()
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in ("gainmarket", "gainmarket_server"):
            file = Path(module.__file__)
            depth = name.count(".") + (file.name == "__init__.py")
            roots.add(str(file.parents[depth + 1]))
    return sorted(roots)


if __name__ == "__main__":
    result = importlib.import_module(sys.argv[1]).main(**json.load(sys.stdin))
    print(json.dumps({"result": result, "roots": imported_roots()}, default=str))
