"""Each role's whole path, in a real Chromium at a phone's width."""

import re
from decimal import Decimal

import pandas as pd
import pytest
from playwright.sync_api import expect

from gainmarket import AuthenticationError, Buyer
from support.browser import HOSTILE, chromium
from support.data import rmse

NAME = f"={HOSTILE}/../?a=1&b#{'W' * 60}"
FAULTS = """() => [
  document.documentElement.scrollWidth > innerWidth && "wider than the screen",
  ...[...document.querySelectorAll("section, .tile")].map(
    card => card.scrollWidth > card.clientWidth && `spills: ${card.innerText}`),
  ...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].map(
    field => !field.labels.length && !field.ariaLabel && `no label: ${field.name}`),
  document.querySelector("main :is(script, img, [onerror])") && "markup from a name",
].filter(Boolean)"""
DROP = """([name, content]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([content], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


class User:
    """Finds things by the words on the screen, and checks each page that it comes to."""

    def __init__(self, page):
        self.page = page

    def open(self, url):
        self._arrive(lambda: self.page.goto(url))

    def follow(self, text):
        self._arrive(self.page.get_by_role("link", name=text).first.click)

    def press(self, text, clicks=1):
        button = self.page.get_by_role("button", name=text).first
        self._arrive(lambda: button.click(click_count=clicks))

    def enter(self):
        self._arrive(lambda: self.page.keyboard.press("Enter"))

    def drop(self, name, content):
        self._arrive(lambda: self.page.evaluate(DROP, [name, content]))

    def choose(self, path):
        self._arrive(lambda: self.field("Drop a file").set_input_files(path))

    def field(self, label):
        return self.page.get_by_label(label).first

    def unfold(self, text):
        self.page.locator("summary", has_text=text).first.click()

    def download(self):
        with self.page.expect_download() as download:
            self.page.get_by_role("link", name="Download CSV").click()
        return pd.read_csv(download.value.path())

    def sees(self, text, within="main"):
        expect(self.page.locator(within)).to_contain_text(text, use_inner_text=True, timeout=30_000)

    def tab_to(self, text):
        for _ in range(30):
            self.page.keyboard.press("Tab")
            if self.focus() == text:
                return
        pytest.fail(f"the keyboard does not reach {text!r}")

    def focus(self):
        script = "e = document.activeElement, (e.labels?.[0] ?? e).innerText"
        return self.page.evaluate(script)

    def waits_for_a_refresh(self):
        self.page.clock.fast_forward(3000)

    def _arrive(self, action):
        with self.page.expect_navigation():
            action()
        assert self.page.evaluate(FAULTS) == []


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def user(browser):
    """The test fails on any script error, dialog, breach of the policy or request elsewhere."""
    with browser.new_context(viewport={"width": 360, "height": 740}) as context:
        page = context.new_page()
        page.clock.install()
        events = []
        hosts = set()
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error.message))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        yield User(page)
    assert [event for event in events if not re.search("status of 4|CONNECTION", event)] == []
    assert len(hosts) == 1


def test_a_seller_uploads_sets_terms_and_watches_its_earnings(user, open_console, market, world):
    seller = market.seller("shop")
    buyer = market.buyer("depot", funds=1000)
    market.buyer("rival")
    now = world.streams.index[-1] + pd.Timedelta(hours=2)
    console = open_console(seller, clock=now.timestamp)
    user.open(console.url)
    assert "token" not in user.page.url
    user.sees("No streams yet")

    user.follow("Upload a file")
    user.drop(f"{HOSTILE}.csv", "day,old\n01/02/2020,1\n03/02/2020,2\n02/04/2020,4\n01/05/2020,3")
    user.sees("day_first", within="[role=alert]")
    user.field("01/02/2024 is").select_option("1 February")
    user.press("Read it again")
    user.sees("1 Feb 2020", within="#reading")
    assert seller.streams().empty
    user.press("Upload 1 stream")
    user.sees("4 added")
    user.follow("Upload a file")
    user.drop("counts.csv", world.streams.rename(columns={"strong": NAME}).to_csv())
    user.press("Upload 3 streams")
    assert seller.streams()["rows"].to_dict() == {"old": 4, NAME: 624, "weak": 624, "idle": 624}

    user.field("Find a stream").fill("half typed")
    user.tab_to("weak")
    world.buy(buyer)
    market.operator.settle()
    user.waits_for_a_refresh()
    earned = seller.earnings().loc[NAME, "earned"]
    assert earned > 1
    user.sees(re.compile(rf"{re.escape(NAME)}\s+2 hours ago\s+1\s+–\s+{earned:.2f}"))
    assert user.focus() == "weak"
    assert user.field("Find a stream").input_value() == "half typed"

    user.follow("old")
    user.sees("Too old", within="#causes")
    user.follow("Streams")
    user.follow(NAME)
    user.follow("Set its terms")
    user.field("Minimum payment").fill("5")
    user.field("Never sell to").fill("rivl")
    user.press("Save the terms")
    user.sees("No buyer or seller is named 'rivl'", within="[role=alert]")
    assert user.field("Minimum payment").input_value() == "5"
    user.field("Never sell to").fill("rival")
    user.press("Save the terms")
    user.follow("Terms")
    user.field("Blur").fill("2")
    user.enter()
    terms = seller.terms()[["blur", "min_payment", "never"]]
    assert terms.loc[NAME].tolist() == [2, 5, ("rival",)]
    assert terms.loc["weak"].tolist() == [2, 0, ()]

    user.follow("Payouts")
    assert f"'{NAME}" in set(user.download()["stream"])
    user.follow("Demand")
    user.sees("once five buyers")
    console.close()
    user.waits_for_a_refresh()
    user.sees("This page is not up to date")


def test_a_buyer_backtests_buys_and_sees_how_it_did(user, open_console, market, world, tmp_path):
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    truth = pd.DataFrame({NAME: world.truth, "big": 100 * world.truth})
    truth.iloc[: -world.ahead].to_csv(tmp_path / "history.csv")
    user.open(open_console(buyer).url)
    user.follow("Buy a forecast")
    user.choose(tmp_path / "history.csv")
    user.field("How far ahead").fill("2")
    user.field("Predict").select_option("big")
    user.field("Your bid").fill("lots")
    user.enter()
    trial = buyer.backtest({"big": truth["big"].iloc[: -world.ahead]}, horizon=2)["big"]
    assert trial.gain > 0.3
    user.sees(f"{trial.gain:.0%}", within="#backtest")
    user.press("Buy")
    user.sees("'lots' is not an amount", within="[role=alert]")
    assert buyer.orders().empty

    user.field("Predict").select_option("All 2 series")
    user.field("Your bid").fill("100")
    user.press("Buy", clicks=2)
    user.page.reload()
    orders = buyer.orders()
    assert orders["name"].tolist() == [NAME, "big"]
    assert buyer.balance() == 1000 - sum(orders["payment"])
    purchase = buyer.order(orders.index[0])
    rows = user.download()
    assert rows["name"].tolist() == [f"'{NAME}"] * 2 + ["big"] * 2
    columns = ["prediction", "baseline", "lower", "upper"]
    assert rows[columns][:2].to_numpy() == pytest.approx(purchase.to_frame().to_numpy())
    user.follow(NAME)
    user.sees(purchase.bill, within="#bill")
    user.sees("90% interval", within="figure")

    user.follow("drop a newer file")
    user.drop("later.csv", truth.to_csv())
    user.press("Use as outcomes only")
    user.follow(NAME)
    error = rmse(purchase.predictions, world.truth[world.times[:2]])
    user.sees(f"RMSE, with the market {error:.4g}")
    assert len(user.download()) == 2
    user.follow("Orders")
    assert user.download()["order_id"].tolist() == buyer.orders().index.tolist()

    buyer.subscribe(world.labels, horizon=1, bid=100, name="standing").close()
    user.follow("Subscriptions")
    user.follow("standing")
    user.unfold("Cancel this subscription")
    user.press("Cancel it for good")
    assert buyer.subscriptions()["state"].tolist() == ["cancelled"]


def test_the_operator_keeps_an_account_by_keyboard(user, open_console, market, world):
    world.stock(market)
    operator = market.operator
    user.open(open_console(operator).url)
    user.tab_to("Accounts")
    user.enter()
    user.tab_to("Name of a new account")
    user.page.keyboard.insert_text(NAME)
    user.enter()
    user.tab_to("Amount")
    user.page.keyboard.insert_text("250.5")
    user.enter()
    user.page.reload()
    user.tab_to("Make a key")
    user.enter()
    api_key = user.page.inner_text(".secret")
    user.page.reload()
    assert api_key not in user.page.content()

    with Buyer(market.address, api_key) as buyer:
        assert buyer.balance() == Decimal("250.5")
        user.follow("Market")
        purchase = world.buy(buyer)
        operator.settle()
        user.waits_for_a_refresh()
        user.sees(f"Revenue {purchase.payment:.2f} from 1 order")
        user.sees("Price offered by minute")
        user.follow("Audit")
        user.press("Audit again")
        user.waits_for_a_refresh()
        user.sees(f"Paid to sellers {purchase.payment:.6f}")
        user.follow("Orders")
        user.follow(NAME)
        user.field("New name").fill("depot")
        user.enter()
        user.press("Suspend")
        assert operator.accounts().loc["depot", "state"] == "suspended"
        user.press("Resume")
        assert buyer.balance() == Decimal("250.5") - purchase.payment
        user.tab_to("Revoke")
        user.page.keyboard.press("Enter")
        user.tab_to("Revoke for good")
        user.enter()
        with pytest.raises(AuthenticationError, match="revoked"):
            buyer.balance()

    user.unfold("Close this account")
    user.field("Record a withdrawal").check()
    user.press("Close it for good")
    user.sees("Type its name", within="[role=alert]")
    user.field("Type its name").fill("depot")
    user.press("Close it for good")
    assert operator.accounts().loc["depot", ["state", "balance"]].tolist() == ["closed", 0]
    assert operator.audit().ok
