"""The docs' samples run, their links lead somewhere, and their lists are complete."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import gainmarket
from gainmarket_server import LocalMarket, mechanism
from gainmarket_server.market.rules import Rules
from gainmarket_server.market.settlement.payouts import split_payment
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


def test_the_foot_traffic_example(capsys):
    runpy.run_path(str(ROOT / "examples/foot_traffic.py"))["main"](6)
    shown = capsys.readouterr().out
    ours, alone, paid, grocer, chemist, florist = map(float, re.findall(r"\d+\.\d+", shown)[6:])
    assert ours < alone
    assert grocer > chemist >= florist
    assert grocer + chemist + florist == pytest.approx(paid, abs=0.02)


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, anchor)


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


def table(text, first_heading):
    """The cells of the Markdown table that begins with this heading."""
    body = re.search(rf"^\| {first_heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)[1]
    return [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in body.splitlines()]


def test_the_worked_order_is_what_the_mechanism_computes():
    text = (ROOT / "docs/concepts.md").read_text()
    settings = Settings(**dict(table(text, "setting")))
    value = float(re.search(r"so it bids (\d+)", text)[1])
    payment, fee, rest = map(Decimal, re.findall(r"\*\*([\d.]+)\*\*", text))
    levels = list(mechanism.NOISE_LEVELS)
    assert f"The {len(levels)} fixed noise levels, from {levels[0]:g} down to 0" in text

    prices = np.array([float(settings.price)])
    offers = mechanism.Offers.grid(prices, float(settings.max_bid), settings.noise_scale)
    lowest_bids = mechanism.thresholds(offers, [mechanism.GaussianNoise()])
    noise, reaching, gain, extra, cost = np.array(table(text, "noise level"), float).T
    rungs = [levels.index(level) for level in noise]
    gains = np.zeros(len(levels))
    gains[rungs] = gain
    bills = [mechanism.charge(gains, lowest_bids, bid).payments[0] for bid in reaching]
    assert reaching == pytest.approx(lowest_bids[0, rungs])
    assert extra == pytest.approx(np.diff(gain, prepend=0))
    assert cost == pytest.approx(np.diff(bills, prepend=0))

    for bid, *shown in np.array(table(text, "bid"), float):
        outcome = mechanism.charge(gains, lowest_bids, bid)
        worth = value * outcome.gains[0]
        paid = outcome.payments[0]
        assert shown == pytest.approx([outcome.gains[0], worth, paid, worth - paid])
    sold = mechanism.charge(gains, lowest_bids, value)
    assert sold.payments[0] == pytest.approx(float(payment))
    assert f"that {value:g} reaches is {levels[sold.rungs[0]]:g}." in text

    sellers = table(text, "stream")
    names = [row[0] for row in sellers]
    worths = {
        frozenset(map(names.index, streams.split(", "))): float(worth)
        for streams, worth in table(text, "streams in the model")
    }
    game = mechanism.FunctionGame(2, lambda players: worths.get(frozenset(players), 0))
    shares = mechanism.ShapleyRule().divide(mechanism.Sale(game))
    holdings = [[(0, 0)], [(1, 1)]]
    taken, payouts = split_payment(int(payment * 10**6), settings.fee, shares, holdings)
    first, second, shapley, share, _ = np.array([row[1:] for row in sellers], float).T
    assert worths[frozenset({0, 1})] == sold.gains[0]
    assert first.tolist() == [worths[frozenset({0})], worths[frozenset({1})]]
    assert second == pytest.approx(sold.gains[0] - first[::-1])
    assert shapley == pytest.approx(mechanism.exact_shapley(game).values)
    assert share == pytest.approx(shares.paid)
    assert (taken, rest) == (fee * 10**6, payment - fee)
    assert [payout.earned for payout in payouts] == [Decimal(row[-1]) * 10**6 for row in sellers]


@pytest.mark.parametrize("name", ["architecture.md", "contributing.md"])
def test_the_files_that_a_page_names_exist(name):
    paths = re.findall(r"`([\w/]+(?:/|\.py|\.txt))`", (ROOT / "docs" / name).read_text())
    homes = ["", "client_sdk/gainmarket", "tests/compatibility", "server/gainmarket_server"]
    homes += ["server/gainmarket_server/market", "server/gainmarket_server/mechanism"]
    assert paths
    for path in paths:
        assert any((ROOT / home / path).exists() for home in homes), path
