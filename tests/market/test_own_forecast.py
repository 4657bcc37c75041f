"""A buyer's own forecast as its baseline, judged by what then happened."""

import asyncio
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gainmarket import AsyncBuyer, InvalidInputError, RequestConflictError
from gainmarket_server.cli import run
from support.data import make_world, rmse
from support.forecasts import ANY_FLOOR
from support.live import METER, Clock, Live

ROWS = 900


class Planner:
    """The truth is that of a `World`, plus a plan that only the buyer knows."""

    def __init__(self, market, rows=ROWS):
        self.world = make_world(rows, ahead=168)
        self.rng = np.random.default_rng(1)
        self.plan = 50 + self.noise(4)
        self.truth = self.world.truth + self.plan - 50
        self.labels = self.truth[:rows]
        self.outcomes = self.truth[rows:]
        self.sellers = self.world.stock(market)
        self.buyer = market.buyer("depot", funds=10**6)

    def noise(self, size):
        index = self.world.truth.index
        return pd.Series(size * self.rng.normal(size=len(index)), index, name="forecast")

    def knowing(self, **effects):
        return self.plan + sum(n * self.world.streams[s].shift(1) for s, n in effects.items())

    def buy(self, bid=ANY_FLOOR, **options):
        return self.buyer.buy(self.labels, **{"horizon": 168} | options, bid=bid)

    def error(self, forecast):
        return rmse(forecast[self.outcomes.index], self.outcomes)


@pytest.fixture
def planner(market):
    return Planner(market)


@pytest.mark.parametrize("archive", [ROWS, 200])
def test_gain_is_what_the_streams_add_to_a_good_forecast(planner, archive):
    purchase = planner.buy(baseline=planner.plan[ROWS - archive :], interval=0.8)
    own = planner.error(planner.plan)
    assert own < 0.75 * planner.error(planner.buy(0).baseline)
    assert planner.error(purchase.baseline) < 1.05 * own
    realised = 1 - planner.error(purchase.predictions) / planner.error(purchase.baseline)
    assert realised > 0.4
    assert purchase.gain == pytest.approx(realised, abs=0.1)
    frame = purchase.to_frame()
    assert 0.68 < planner.outcomes.between(frame.lower, frame.upper).mean() < 0.92


@pytest.mark.parametrize("flaw", ["noise", "unit", "typo", "bias", "gaps", "short"])
def test_the_baseline_is_as_good_as_the_better_forecast(planner, flaw):
    plan = planner.plan
    row = np.arange(len(plan))
    given = {
        "noise": 50 + planner.noise(10),
        "unit": 1e60 * (50 + planner.noise(4)),
        "typo": plan.mask(row == 700, 5000),
        "bias": plan + 10,
        "gaps": plan[(row % 3 == 0) | (row >= ROWS)],
        "short": plan[ROWS - 40 :],
    }[flaw]
    is_useless = flaw in ("noise", "unit")
    better = planner.buy(0).baseline if is_useless else plan
    purchase = planner.buy(0, baseline=given)
    assert planner.error(purchase.baseline) < 1.08 * planner.error(better)
    assert ("almost no weight" in purchase.note) == is_useless


def test_a_forecast_of_a_running_total_goes_on_from_the_latest_label(planner):
    total = planner.truth.cumsum()
    # It knows each rise but for the noise, and has drifted far off by now.
    mine = planner.knowing(strong=3, weak=2).fillna(50).cumsum() + 500
    for baseline in (mine, mine[ROWS - 200 :]):
        purchase = planner.buyer.buy(total[:ROWS], horizon=6, bid=0, baseline=baseline)
        anchored = mine[ROWS : ROWS + 6] + (total - mine).iloc[ROWS - 1]
        assert rmse(purchase.baseline, anchored) < 1


def test_a_buyer_pays_nothing_for_what_it_knew_and_nor_is_its_seller_paid(market):
    planner = Planner(market)
    assert planner.buy(baseline=planner.knowing(strong=3, weak=2)).payment == 0
    purchase = planner.buy(100, baseline=planner.knowing(strong=3), horizon=1)
    # The blur leaves 0.8 of the 4 that `weak` adds to a variance of 1.
    assert purchase.gain == pytest.approx(1 - np.sqrt(1.8 / 5), abs=0.08)
    assert (purchase.floor, purchase.payment <= purchase.price * Decimal(purchase.gain)) == (
        0,
        True,
    )
    market.operator.settle()
    earned = {name: seller.statement().earned.sum() for name, seller in planner.sellers.items()}
    assert earned["weak"] > Decimal("0.9") * sum(earned.values())


def test_no_stream_moves_the_free_baseline(open_market):
    planner = Planner(open_market())
    terms = {"horizon": 2, "bid": 0, "baseline": planner.knowing(strong=3)[ROWS - 100 :]}
    other = open_market()
    streams = planner.world.streams
    other.seller("all").upload(streams[::-1].set_axis(streams.index))
    elsewhere = other.buyer("depot").buy(planner.labels, **terms)
    here = planner.buyer.buy(planner.labels, **terms)
    assert here.baseline.tolist() == pytest.approx(elsewhere.baseline.tolist(), abs=1e-3)


@pytest.mark.parametrize("way", ["baseline", "features"])
@pytest.mark.parametrize("horizon", [1, 24])
def test_hindsight_does_not_get_under_the_floor(open_market, way, horizon):
    market = open_market(clock=Clock(), divide=False)
    world = make_world(ROWS)
    world.stock(market)
    buyer = market.buyer("depot", funds=10**6)
    honest = buyer.buy(world.labels, horizon=horizon, bid=ANY_FLOOR)
    past = world.labels + np.random.default_rng(1).normal(size=ROWS)
    doctored = {way: pd.concat([past, honest.baseline]), "horizon": horizon}
    purchase = buyer.buy(world.labels, bid=ANY_FLOOR, **doctored)
    assert 0 < purchase.gain < honest.gain / 3
    assert purchase.payment > Decimal("0.7") * honest.payment
    assert "on your labels alone" in purchase.bill
    assert "price floor" in buyer.buy(world.labels, bid=100, **doctored).note


def test_other_models_metrics_and_quantiles_take_it(market):
    planner = Planner(market, 400)
    own = planner.error(planner.plan)
    trees = {"model": "gradient_boosting", "model_params": {"max_iter": 10}}
    for options in ({"metric": "mae", "quantiles": [0.5]}, trees):
        purchase = planner.buy(baseline=planner.plan, **options)
        assert planner.error(purchase.predictions) < planner.error(purchase.baseline) < 1.1 * own


def test_a_batch_takes_a_column_or_rows_for_each_series(planner):
    labels = pd.DataFrame({"north": planner.labels, "south": 2 * planner.labels})
    wide = pd.DataFrame({"south": 2 * planner.plan, "north": planner.plan})
    long = wide.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="plan")
    alone = planner.buy(0, horizon=1, baseline=planner.plan).baseline.item()
    for table in (wide, long):
        orders = planner.buyer.buy_many(labels, horizon=1, bid=0, baseline=table)
        baselines = [orders[name].baseline.item() for name in labels]
        assert baselines == pytest.approx([alone, 2 * alone], rel=1e-4)


def test_estimates_and_backtests_measure_against_it(planner):
    buyer = planner.buyer
    everything = planner.knowing(strong=3, weak=2)
    assert buyer.estimate(planner.labels, horizon=1).helps
    assert not buyer.estimate(planner.labels, horizon=1, baseline=everything).helps
    trial = buyer.backtest(planner.labels, horizon=1, windows=2, baseline=planner.plan[-500:])
    # The streams and the noise have a variance of 14, of which the blurred streams leave 3.6.
    assert trial.baseline_error == pytest.approx(np.sqrt(14), rel=0.15)
    assert trial.gain == pytest.approx(1 - np.sqrt(3.6 / 14), abs=0.1)
    with pytest.raises(InvalidInputError, match="A backtest needs 56 of your past forecasts"):
        buyer.backtest(planner.labels, horizon=1, baseline=planner.plan[ROWS - 40 :])


def test_a_subscription_waits_for_each_coming_forecast(market, tmp_path):
    live = Live(market)
    mine = 50 + 3 * live.world.streams.strong.shift(1)
    terms = {"horizon": 1, "bid": 100}

    async def follow():
        async with (
            AsyncBuyer(market.address, live.buyer.api_key) as buyer,
            buyer.subscribe(live.labels, baseline=mine[:301], name="own", **terms) as forecasts,
        ):
            await anext(forecasts)
            await forecasts.send(live.tick())
            with pytest.raises(InvalidInputError, match="no forecast for 1 of the times"):
                await anext(forecasts)
            await forecasts.send(baseline=mine[301:302])
            return await anext(forecasts)

    second = asyncio.run(follow())
    fresh = live.buyer.buy(live.labels, baseline=mine[:302], **terms)
    assert second.to_frame().equals(fresh.to_frame())

    live.tick().to_csv(tmp_path / "labels.csv")
    mine[302:303].to_csv(tmp_path / "mine.csv")
    files = [str(tmp_path / "labels.csv"), "--baseline", str(tmp_path / "mine.csv")]
    connection = ["--address", market.address, "--api-key", live.buyer.api_key]
    assert run(["buyer", "send", "own", *files, *connection]) == 0
    assert len(live.buyer.orders("own")) == 3
    with (
        live.buyer.subscribe(live.labels, **terms) as without,
        pytest.raises(InvalidInputError, match="began without a baseline"),
    ):
        without.send(baseline=mine)


def test_a_faulty_one_is_refused_uncharged(market):
    live = Live(market)
    live.witness()
    mine = live.world.truth + 1
    for labels, baseline, problem in [
        (live.labels, mine[:301], "no forecast for 1 of the times to predict"),
        (live.labels, mine * np.nan, "no forecast for 2 of the times to predict"),
        (live.labels, mine[290:], "past forecasts for 10 of the labels' times"),
        (live.labels, mine.drop(mine.index[100:300]), "and 0 in their latest two fifths"),
        (live.labels, mine.to_frame().assign(other=1), "has 2 columns"),
        (live.labels, mine.tz_localize("Asia/Tokyo"), "both have a time zone"),
        (live.labels > 50, mine, "needs labels that are numbers"),
        (METER, mine, "witnessed labels takes no baseline"),
    ]:
        with pytest.raises(InvalidInputError, match=problem) as refusal:
            live.buyer.buy(labels, horizon=2, bid=100, baseline=baseline)
        assert refusal.value.field == "baseline"
    assert live.buyer.balance() == 10_000
    live.buyer.buy(live.labels, horizon=1, bid=0, baseline=mine, request_id="once")
    with pytest.raises(RequestConflictError):
        live.buyer.buy(live.labels, horizon=1, bid=0, baseline=mine + 1, request_id="once")
