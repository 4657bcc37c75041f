from pathlib import Path

import pytest


# A wrong fee is found as the settings are read, and a wrong division only as the market opens.
@pytest.mark.parametrize(("name", "value"), [("fee", "5"), ("division", "equal")])
def test_a_wrong_setting_is_blamed_on_the_source_that_wins(cli, monkeypatch, name, value):
    Path("market.toml").write_text(f'{name} = "{value}"')
    variable = f"GAINMARKET_{name.upper()}"
    words = ("simulate", Path(__file__).parents[2] / "examples/counts.csv", "--config=market.toml")

    assert cli(None, *words, code=2).err.startswith(f"Error: {name} in market.toml: ")
    monkeypatch.setenv(variable, value)
    assert cli(None, *words, code=2).err.startswith(f"Error: {variable}: ")
    assert cli(None, *words, f"--{name}={value}", code=2).err.startswith(f"Error: --{name}: ")


def test_a_wrong_destination_is_not_blamed_on_the_source(cli, open_market, monkeypatch, tmp_path):
    open_market(tmp_path / "market").close()
    monkeypatch.setenv("GAINMARKET_DATABASE_URL", f"sqlite:///{tmp_path}/market/market.db")
    assert cli(None, "move", "nowhere", code=2).err.startswith("Error: The URL names no database")


def test_a_file_that_is_no_backup_is_named_as_it_was_typed(cli):
    Path("notes.txt").write_text("These are notes, and no database.")
    error = cli(None, "restore", "notes.txt", code=7).err
    assert error.startswith("Error: Cannot open notes.txt: file is not a database.")
