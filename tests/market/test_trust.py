"""Doctored histories under `live_only`, and what follows once one is caught out."""

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer, NotFoundError, Witnessed
from gainmarket_server.console import Console
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from support.data import make_world
from support.visitor import Visitor

WORLD = make_world(rows=400, ahead=1)
TIMES = WORLD.truth.index
STRONG, JUNK = (WORLD.streams[name].rename("x") for name in ("strong", "idle"))
# What the labels do next.
HINDSIGHT = ((WORLD.truth - 50).shift(-1) / 3.7).rename("x")
LAST = 399


class Scene:
    """A market whose clock is at one of the rows."""

    def __init__(self, open_market, row, **settings):
        self.row = row
        self.market = open_market(clock=lambda: TIMES[self.row].timestamp(), **settings)
        self.operator = self.market.operator
        self.seller = self.market.seller("seller")

    def doctor(self, name="x", **options):
        history = pd.concat([HINDSIGHT[: self.row], JUNK[self.row : self.row + 1]])
        self.seller.upload(history.rename(name), **options)

    def feed(self, values, late=0, batch=1):
        """Up to the last row."""
        while self.row + batch <= LAST:
            self.row += batch
            self.seller.upload(values[self.row - late - batch + 1 : self.row - late + 1])

    def buy(self, buyer="victim", labels=WORLD.truth, **options):
        client = self.market.buyer(buyer, funds=1000)
        purchase = client.buy(labels[: self.row + 1], horizon=1, bid=100, **options)
        self.operator.settle()
        return purchase

    def is_trusted(self):
        return self.operator.accounts().trusted["seller"]


@pytest.mark.parametrize("way", ["at once", "backdated", "in a burst", "before the start"])
def test_a_doctored_upload_earns_nothing_under_live_only(open_market, way):
    scene = Scene(open_market, LAST)
    if way == "in a burst":
        scene.seller.upload(HINDSIGHT[:row] for row in range(2, LAST, 4))
    if way == "before the start":
        scene.seller.upload(JUNK[LAST : LAST + 1])
    scene.doctor(issued_at=TIMES[np.arange(LAST + 1) // 20 * 20] if way == "backdated" else None)
    careful = scene.buy(live_only=True)
    assert (careful.payment, "on time" in careful.note) == (0, True)
    assert scene.buy().gain > 0.4


@pytest.mark.parametrize(("late", "batch"), [(0, 7), (1, 1)])
def test_live_only_allows_for_the_usual_delay(open_market, late, batch):
    scene = Scene(open_market, 7)
    # It leads the labels by as much as it is late.
    scene.feed(STRONG.shift(-late), late, batch)
    assert scene.buy(live_only=True).gain == pytest.approx(scene.buy().gain, abs=1e-6)
    assert scene.buy(live_only=True).gain > 0.15


def test_a_stream_cannot_send_its_past_late_and_its_present_promptly(open_market):
    scene = Scene(open_market, 7)
    scene.feed(HINDSIGHT, late=2)
    scene.seller.upload(JUNK[LAST - 1 : LAST + 1])
    assert scene.buy(live_only=True).payment == 0


@pytest.mark.filterwarnings("ignore:This upload replaced")
@pytest.mark.parametrize("is_live", [False, True])
def test_an_issue_time_launders_no_hindsight(open_market, is_live):
    scene = Scene(open_market, 0 if is_live else LAST)
    scene.feed(JUNK) if is_live else scene.seller.upload(JUNK[: LAST + 1])
    scene.buy()
    scene.doctor(issued_at=TIMES[0] - pd.Timedelta(days=1))
    assert scene.buy().gain < 0.02


def test_the_operator_can_make_live_only_the_default(open_market):
    scene = Scene(open_market, LAST, live_only=True)
    scene.doctor()
    buyer = scene.market.buyer("depot", funds=1000)
    assert (scene.buy().payment, buyer.estimate(WORLD.labels, horizon=1).high) == (0, 0)
    assert buyer.backtest(WORLD.labels, horizon=1, windows=1).gain == 0
    for name, choice in (("default", None), ("all", False)):
        with buyer.subscribe(WORLD.labels, horizon=1, bid=100, name=name, live_only=choice) as its:
            assert (next(its).gain > 0.4) == (choice is False)


def test_doctoring_pays_an_account_once(open_market, database_url, tmp_path):
    scene = Scene(open_market, LAST - 60, database_url=database_url)
    scene.doctor()
    assert scene.buy().payment > 0
    earned = scene.seller.balance()
    scene.feed(JUNK)
    buyer = scene.market.buyer("victim")
    buyer.estimate(WORLD.labels, horizon=1)
    assert scene.operator.catches().empty
    scene.buy()
    scene.seller.withdraw_stream("x")
    for name in ("x", "y"):
        scene.doctor(name)
    scene.buy()
    scene.buy("another")
    assert (scene.seller.balance(), scene.is_trusted()) == (earned, False)
    assert scene.seller.participation().suspect.tolist() == [3, 2]
    catch = ["seller", "x", "victim", TIMES[LAST].tz_localize("UTC"), False]
    assert scene.operator.catches().to_numpy().tolist() == [catch]

    store.back_up(make_settings(database_url=database_url), tmp_path / "backup.db")
    store.restore(tmp_path / "backup.db", make_settings(data_dir=tmp_path / "new"))
    restored = open_market(tmp_path / "new")
    assert restored.operator.catches().equals(scene.operator.catches())
    with Buyer(restored.address, buyer.api_key) as same:
        assert WORLD.buy(same).payment == 0

    scene.operator.set_trust("seller")
    assert (scene.is_trusted(), scene.operator.catches().dismissed.item()) == (True, True)
    assert scene.buy().payment > 0
    with pytest.raises(NotFoundError):
        scene.operator.set_trust("nobody")


@pytest.mark.parametrize(("days_later", "is_caught"), [(0, True), (8, False)])
def test_withdrawing_a_doubted_stream_escapes_no_catch(
    open_market, database_url, days_later, is_caught
):
    scene = Scene(open_market, 170, database_url=database_url)
    scene.doctor()
    while scene.buy().payment:
        for _ in range(3):
            scene.row += 1
            scene.seller.upload(JUNK[scene.row : scene.row + 1])
    assert (scene.seller.participation().suspect.item(), scene.is_trusted()) == (1, True)
    assert scene.operator.catches().empty
    scene.row = min(scene.row + 24 * days_later, LAST + 1)
    scene.seller.withdraw_stream("x")
    assert scene.is_trusted() != is_caught


def test_a_distrusted_account_still_sells_what_comes_on_time(open_market):
    scene = Scene(open_market, 7)
    scene.operator.set_trust("seller", False)
    scene.feed(STRONG, batch=7)
    assert scene.buy().gain > 0.15


def test_a_gap_in_the_labels_catches_no_honest_seller(open_market):
    scene = Scene(open_market, LAST - 160)
    scene.seller.upload(STRONG[: scene.row + 1])
    scene.feed(STRONG)
    purchase = scene.buy(labels=WORLD.truth.mask(WORLD.truth.index.isin(TIMES[240 : LAST - 10])))
    assert scene.operator.catches().empty
    assert purchase.payment > 0


@pytest.fixture
def framed(open_market):
    """An honest seller with a customer, and labels that only its history foretells."""
    scene = Scene(open_market, LAST - 80)
    scene.seller.upload(STRONG[: scene.row + 1])
    made_up = STRONG.shift(1).where(np.arange(len(TIMES)) <= scene.row, JUNK)
    scene.feed(STRONG)
    assert scene.buy("customer").payment > 0
    return scene, made_up


def test_one_buyer_cannot_frame_a_seller_for_the_others(framed):
    scene, made_up = framed
    before = scene.buy("customer")
    # Though it has paid the seller too.
    assert scene.buy("rival", max_spend=before.payment).payment > 0
    for _ in range(2):
        scene.buy("rival", made_up)
    assert (scene.operator.catches().buyer.tolist(), scene.is_trusted()) == (["rival"], True)
    assert scene.buy("customer").predictions.equals(before.predictions)
    assert scene.buy("rival").payment == 0

    with Console(scene.operator) as console:
        visitor = Visitor(console.url).enter()
        assert "caught" in visitor.get("/accounts").text
        page = visitor.get("/account?name=seller")
        assert "“x” was caught out by an order of rival" in page.text
        form = {"form": "trust", "step": "trust", "request_id": page.request_id("trust")}
        assert "You have dismissed this" in visitor.post("/account?name=seller", form).text
    assert scene.buy("rival").payment > 0


def test_two_buyers_can_until_the_operator_dismisses_them(framed):
    scene, made_up = framed
    for rival in ("one", "two"):
        scene.buy(rival, made_up)
    assert (scene.is_trusted(), scene.buy("customer").payment) == (False, 0)
    scene.operator.set_trust("seller")
    for rival in ("one", "two"):
        scene.buy(rival, made_up)
    assert (scene.is_trusted(), scene.buy("customer").payment > 0) == (True, True)


def test_one_catch_on_witnessed_labels_is_proof(framed):
    scene, made_up = framed
    grid, buyer = scene.market.seller("grid"), scene.market.buyer("depot", funds=1000)
    scene.operator.set_witness("grid")
    grid.upload(made_up[: LAST + 1])
    grid.grant("x", "depot")
    buyer.buy(Witnessed("grid", "x"), horizon=1, bid=100)
    assert not scene.is_trusted()
