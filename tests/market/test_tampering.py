"""A seller who spoils its latest values or flatters its history, beside one who is honest."""

import numpy as np
import pandas as pd
import pytest

from support.data import make_world, rmse

pytestmark = pytest.mark.filterwarnings("ignore:This upload replaced most")

WORLD = make_world(rows=900, ahead=1)
LABELS = WORLD.labels
JUNK = WORLD.streams.idle[:-1].rename("x")
# What the labels do next, which nobody knows of the last row.
HINDSIGHT = ((LABELS - 50).shift(-1) / 3.7).fillna(JUNK).rename("x")
STRONG = WORLD.streams.strong[:-1].rename("x")


class Scene:
    """One honest seller of `weak`, and the seller under test. A day passes between calls."""

    def __init__(self, open_market, **settings):
        self.now = 1.8e9
        self.market = open_market(clock=lambda: self.now, **settings)
        self.market.seller("honest").upload(WORLD.streams.weak[:-1])
        self.seller = self.market.seller("seller")
        self.buyer = self.market.buyer("depot", funds=10_000)

    def send(self, *tables):
        for table in tables:
            self.seller.upload(table)
            self.now += 86_400

    def buy(self):
        """The purchase, and the seller's share of it."""
        purchase = WORLD.buy(self.buyer)
        self.market.operator.settle()
        statement = self.seller.statement()
        return purchase, statement.share[statement.order_id == purchase.order_id].sum()


@pytest.fixture
def scene(open_market):
    return Scene(open_market)


def where_it_counts(values):
    return values[values.abs() > values.abs().quantile(0.95)]


@pytest.mark.parametrize(
    "uploads",
    [
        [JUNK, HINDSIGHT],
        [JUNK, HINDSIGHT[400:]],
        [JUNK, where_it_counts(HINDSIGHT)],
        [JUNK[::-3].sort_index(), HINDSIGHT],
        [JUNK, HINDSIGHT, 1000 * HINDSIGHT],
    ],
    ids=["all", "the latest half", "the largest errors", "gaps", "under a change of unit"],
)
def test_history_rewritten_with_hindsight_earns_nothing(scene, uploads):
    before, _ = scene.buy()
    scene.send(*uploads)
    after, share = scene.buy()
    assert share < 0.05
    assert after.gain == pytest.approx(before.gain, abs=0.03)
    assert rmse(after.predictions, before.predictions) < 1


def test_the_record_of_changes_is_kept_on_either_database(open_market, database_url):
    scene = Scene(open_market, database_url=database_url)
    scene.send(JUNK, HINDSIGHT[::2], HINDSIGHT)
    assert scene.buy()[1] < 0.05
    scene.seller.withdraw_stream("x")
    scene.send(STRONG)
    assert scene.buy()[1] > 0.55


@pytest.mark.parametrize(
    "uploads",
    [
        [STRONG.mask(np.arange(900) % 20 == 3, 0), STRONG],
        [STRONG.mask(STRONG.index > STRONG.index[-48], -999), STRONG],
        [STRONG.drop(STRONG.index[500:700]), STRONG],
        [STRONG[800:], STRONG[:800]],
        [STRONG * 1000 + 7, STRONG],
    ],
    ids=["scattered", "the latest", "a gap", "older history", "the unit"],
)
def test_honest_corrections_are_used(open_market, uploads):
    purchases = []
    for tables in (uploads, [STRONG]):
        scene = Scene(open_market)
        scene.market.seller("honest").set_terms(blur=0)
        scene.seller.set_terms(blur=0)
        scene.send(*tables)
        purchases.append(scene.buy()[0])
    corrected, clean = purchases
    assert corrected.gain == pytest.approx(clean.gain, abs=1e-6)
    assert corrected.predictions.tolist() == pytest.approx(clean.predictions.tolist())


def test_a_wrong_first_upload_can_be_replaced_until_an_order_has_met_it(scene):
    scene.seller.upload(JUNK)
    scene.seller.upload(STRONG)
    assert scene.buy()[1] > 0.55


def test_a_first_upload_is_not_rewritten_in_its_past_alone(scene):
    scene.seller.upload(JUNK)
    scene.seller.upload(HINDSIGHT)
    assert scene.buy()[1] < 0.05


def test_a_good_stream_overwritten_with_junk_stops_selling_until_it_is_put_back(scene):
    scene.send(STRONG, JUNK)
    assert scene.buy()[1] == 0
    scene.send(STRONG)
    assert scene.buy()[1] > 0.55


def test_a_doctored_upload_stops_earning_once_its_live_values_fail(scene):
    scene.send(HINDSIGHT[:-60], *(JUNK[row : row + 1] for row in range(840, 900)))
    assert (scene.buy()[1], scene.seller.participation().suspect.item()) == (0, 1)


def test_an_honest_feed_goes_on_earning(scene):
    scene.send(STRONG[:-60], *(STRONG[row : row + 1] for row in range(840, 900)))
    assert scene.buy()[1] > 0.55


@pytest.mark.parametrize("rows", [1, 12])
def test_spoiled_latest_values_neither_earn_nor_move_the_forecast(scene, rows):
    before, _ = scene.buy()
    scene.send(STRONG[:-rows], STRONG[-rows:] + 12)
    after, share = scene.buy()
    assert (share, after.predictions.equals(before.predictions)) == (0, True)


def test_spoiled_values_further_ahead_are_passed_over(market):
    world = make_world()
    spoiled = world.streams.copy()
    spoiled.iloc[-20:, 0] = 8
    market.seller("shop").upload(spoiled)
    purchase = world.buy(market.buyer("depot", funds=100))
    truth = pd.Series(world.truth, world.times)
    assert rmse(purchase.predictions, truth) < rmse(purchase.baseline, truth)
