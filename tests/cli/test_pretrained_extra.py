"""What holds without the `pretrained` extra. tests/pretrained has what needs it."""

import sys

import pytest

from gainmarket import InvalidInputError
from support.processes import run_command


def test_a_missing_extra_is_named(open_market, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InvalidInputError, match="Install gainmarket's `pretrained` extra"):
        open_market(pretrained=tmp_path)


def test_a_missing_folder_stops_the_server(tmp_path):
    done = run_command("serve", "--port", 0, "--pretrained", "./nowhere", cwd=tmp_path)
    assert done.returncode
    assert "There is no such folder" in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr
