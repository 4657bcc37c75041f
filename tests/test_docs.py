"""The docs' samples run, their links lead somewhere, and their lists are complete."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gainmarket
from gainmarket_server import LocalMarket
from gainmarket_server.market.rules import Rules
from gainmarket_server.settings import Settings, load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "client_sdk/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if samples(p, language)], ids=lambda p: str(p.relative_to(ROOT))
    )


@pytest.fixture
def market(tmp_path, monkeypatch):
    """What a reader has at hand: the sample files, and a market that the environment points to."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("node"))
    for name in ("counts.csv", "demand.csv"):
        shutil.copy(f"examples/{name}", name)
    with LocalMarket("gainmarket-data", price=100) as market:
        monkeypatch.setenv("GAINMARKET_ADDRESS", market.address)
        monkeypatch.setenv("GAINMARKET_API_KEY", market.operator.api_key)
        yield market


@pages_with("python")
def test_python_samples(page, market, monkeypatch, capsys):
    seller, buyer = market.seller("shop"), market.buyer("bakery", funds=1000)
    seller.upload("counts.csv")
    if client := {"buying.md": buyer, "selling.md": seller}.get(page.name):
        monkeypatch.setenv("GAINMARKET_API_KEY", client.api_key)
    shutil.copy("counts.csv", "footfall.csv")
    Path("sales.csv").write_text(Path("demand.csv").read_text().replace("demand", "sales"))
    names = {"seller": seller, "address": market.address}
    names |= {"seller_key": seller.api_key, "buyer_key": buyer.api_key}
    for sample in samples(page, "python"):
        exec(compile(sample, str(page), "exec"), names)
    if page.name in ("buying.md", "README.md") and page.parent.name != "client_sdk":
        assert names["purchase"].payment > 0
    assert market.operator.audit().ok


@pages_with("console")
def test_console_samples(page, market):
    lines = "".join(samples(page, "console")).splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    for shown in (line for line in lines if not line.startswith("$ ")):
        assert shown in done.stdout + done.stderr
    assert (market.operator.status().revenue > 0) == ("buyer buy" in script)


@pages_with("toml")
def test_toml_samples(page, tmp_path):
    for sample in samples(page, "toml"):
        (tmp_path / "market.toml").write_text(sample)
        assert "neighbours" in Rules.of(load_settings(tmp_path / "market.toml")).models


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [h.replace(" ", "-") for h in headings], (page.name, anchor)


def test_every_setting_and_error_is_listed():
    operating, api = ((ROOT / "docs" / name).read_text() for name in ("operating.md", "api.md"))
    for name, field in Settings.model_fields.items():
        description = re.escape(" ".join(field.description.split()))
        assert re.search(rf"\| `{name}` \|.*\| {description} \|", operating), name
    errors = [
        e for e in gainmarket.MarketError.__subclasses__() if e.__name__ in gainmarket.__all__
    ]
    assert errors
    for error in errors:
        assert f"| `{error.__name__}` | `{error.code}` | `{error.reason}` |" in api
