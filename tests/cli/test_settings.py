from pathlib import Path

import pytest

from gainmarket_server.settings import load_settings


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


def test_the_variables_that_kubernetes_injects_are_no_settings(
    cli, open_market, monkeypatch, tmp_path
):
    # For services named gainmarket and gainmarket-metrics.
    for name in ("PORT", "PORT_7000_TCP", "METRICS_PORT"):
        monkeypatch.setenv(f"GAINMARKET_{name}", "tcp://127.0.0.1:7000")
    monkeypatch.setenv("GAINMARKET_SERVICE_PORT", "7000")
    monkeypatch.setenv("GAINMARKET_DASK_SCHEDULER", "tcp://127.0.0.1:8786")
    Path("market.toml").write_text("metrics_port = 9000")
    settings = load_settings(Path("market.toml"))
    assert (settings.port, settings.metrics_port) == (50051, 9000)
    assert settings.dask_scheduler == "tcp://127.0.0.1:8786"

    open_market(tmp_path / "market").close()
    assert "is clean" in cli(None, "backup", "copy.db", "--data-dir", tmp_path / "market").out
    monkeypatch.setenv("GAINMARKET_PORT", "eighty")
    assert cli(None, "serve", code=2).err.startswith("Error: GAINMARKET_PORT: ")
