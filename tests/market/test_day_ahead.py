"""Tomorrow's times at a time of day, against pandas' own calendar and ordinary orders."""

import asyncio
import datetime

import pandas as pd
import pytest

from gainmarket import AsyncBuyer, Buyer, InsufficientFundsError, InvalidInputError
from gainmarket_server.cli import run
from gainmarket_server.console import Console
from support.data import make_world, rmse
from support.live import METER, Clock
from support.processes import wait_until
from support.visitor import Visitor

BERLIN = "Europe/Berlin"
DAY_AHEAD = {"at": "10:00", "horizon": "tomorrow", "bid": 200}


class Desk:
    """A trader whose clock is set by hand. The streams are known ahead, as the weather is."""

    def __init__(self, open_market, start, zone=BERLIN, freq="h", **settings):
        self.zone = zone
        self.clock = Clock()
        self.set(start)
        world = make_world(400, ahead=500)
        first = self.now.tz_convert("UTC").floor("h") - 400 * pd.tseries.frequencies.to_offset(freq)
        times = pd.date_range(first, periods=900, freq=freq, unit="us").tz_convert(zone)
        self.truth = world.truth.set_axis(times)
        self.market = open_market(clock=self.clock, **settings)
        self.market.seller("weather").upload(world.streams.set_axis(times))
        self.buyer = self.market.buyer("depot", funds=10_000)

    @property
    def now(self):
        return pd.Timestamp(self.clock(), unit="s", tz=self.zone)

    @property
    def labels(self):
        return self.truth[self.truth.index < self.now]

    def set(self, time):
        time = pd.Timestamp(time)
        self.clock.seconds = (time if time.tz else time.tz_localize(self.zone)).timestamp()

    def times_on(self, day):
        return self.truth[day:day].index.tolist()

    def next_turn(self):
        return self.buyer.subscriptions().next_forecast.item()

    def wait_for_turn(self, time):
        wait_until(lambda: self.next_turn() == pd.Timestamp(time, tz=self.zone))


@pytest.mark.parametrize(
    ("start", "freq", "counts"),
    [("2025-03-28", "h", [24, 23, 24]), ("2025-10-24", "15min", [96, 100, 96])],
)
def test_tomorrow_comes_at_ten_across_a_clock_change(open_market, start, freq, counts):
    desk = Desk(open_market, f"{start} 08:00", freq=freq)
    days = pd.date_range(start, periods=4).strftime("%F")
    with desk.buyer.subscribe(desk.labels, request_id="once", **DAY_AHEAD) as forecasts:
        assert desk.buyer.subscribe(desk.labels, request_id="once", **DAY_AHEAD).id == forecasts.id
        assert (forecasts.backlog, desk.buyer.balance()) == (0, 10_000)
        for today, tomorrow, count in zip(days, days[1:], counts, strict=False):
            desk.set(f"{today} 09:59:59")
            assert not forecasts.send(desk.labels[-120:])
            assert desk.next_turn() == pd.Timestamp(f"{today} 10:00", tz=BERLIN)
            desk.clock.add("1s")
            purchase = next(forecasts)
            assert purchase.time == desk.now
            assert purchase.predictions.index.tolist() == desk.times_on(tomorrow)
            assert len(purchase.predictions) == count
            outcomes = desk.truth[tomorrow:tomorrow]
            assert rmse(purchase.predictions, outcomes) < 0.8 * rmse(purchase.baseline, outcomes)
    assert len(desk.buyer.orders()) == 3
    by_hand = desk.buyer.buy(desk.labels, desk.times_on(days[-1]), bid=200)
    by_name = desk.buyer.buy(desk.labels, horizon="tomorrow", bid=200)
    for other in (by_hand, by_name):
        assert other.predictions.tolist() == purchase.predictions.tolist()
        assert other.payment == purchase.payment > 0


@pytest.mark.parametrize(
    ("zone", "day", "at", "turns"),
    [
        (BERLIN, "2025-03-30", "2:30", ["2025-03-30 03:30+02:00", "2025-03-31 02:30+02:00"]),
        (BERLIN, "2025-10-26", "02:30", ["2025-10-26 02:30+02:00", "2025-10-27 02:30+01:00"]),
        # Its clocks go from 23:00 to midnight.
        (
            "America/Nuuk",
            "2025-03-29",
            "23:30",
            ["2025-03-29 22:30-02:00", "2025-03-30 23:30-01:00"],
        ),
        (
            "Asia/Kolkata",
            "2025-03-29",
            ["18:00", datetime.time(6)],
            ["2025-03-29 06:00+05:30", "2025-03-29 18:00+05:30"],
        ),
    ],
)
def test_each_time_of_day_has_one_turn(open_market, zone, day, at, turns):
    desk = Desk(open_market, day, zone)
    with desk.buyer.subscribe(desk.labels, at=at, horizon="tomorrow", bid=0) as forecasts:
        assert desk.next_turn() == pd.Timestamp(turns[0])
        desk.set(turns[0])
        tomorrow = str(pd.Timestamp(day).date() + datetime.timedelta(1))
        assert next(forecasts).predictions.index.tolist() == desk.times_on(tomorrow)
        assert desk.next_turn() == pd.Timestamp(turns[1])


def test_a_missed_turn_is_taken_once_and_only_on_its_day(open_market, database_url):
    desk = Desk(open_market, "2025-06-02 15:00", database_url=database_url)
    with desk.buyer.subscribe(desk.labels, name="load", **DAY_AHEAD) as forecasts:
        assert forecasts.backlog == 1
        assert next(forecasts).predictions.index.tolist() == desk.times_on("2025-06-03")
    key = desk.buyer.api_key
    desk.market.close()
    desk.set("2025-06-04 08:00")
    replicas = [open_market(clock=desk.clock, database_url=database_url) for _ in range(2)]
    with Buyer(replicas[0].address, key) as desk.buyer, desk.buyer.attach("load") as forecasts:
        desk.wait_for_turn("2025-06-04 10:00")
        desk.set("2025-06-06 23:00")
        assert next(forecasts).predictions.index.tolist() == desk.times_on("2025-06-07")
        assert forecasts.poll(0.3) is None
        assert len(desk.buyer.orders()) == 2


def test_a_pause_that_outlasts_the_day_drops_its_turn(open_market):
    desk = Desk(open_market, "2025-06-02 09:00")
    operator = desk.market.operator
    with desk.buyer.subscribe(desk.labels, **DAY_AHEAD) as forecasts:
        operator.withdraw("depot", 10_000)
        desk.set("2025-06-02 10:00")
        with pytest.raises(InsufficientFundsError):
            next(forecasts)
        desk.set("2025-06-03 07:00")
        operator.deposit("depot", 1000)
        desk.wait_for_turn("2025-06-03 10:00")
        assert desk.buyer.orders().empty
        desk.set("2025-06-03 10:00")
        assert next(forecasts).predictions.index.tolist() == desk.times_on("2025-06-04")


def test_labels_that_reach_into_tomorrow_are_not_predicted(open_market):
    desk = Desk(open_market, "2025-06-02 15:00")
    published = desk.truth[:"2025-06-03"]
    with pytest.raises(InvalidInputError, match="No time is left to predict on 2025-06-03"):
        desk.buyer.buy(published, horizon="tomorrow", bid=200)
    with desk.buyer.subscribe(published, **DAY_AHEAD) as forecasts:
        assert forecasts.backlog == 0
        forecasts.send(desk.truth["2025-06-04":"2025-06-04 05:00"])
        desk.set("2025-06-03 10:00")
        assert next(forecasts).predictions.index.tolist() == desk.times_on("2025-06-04")[6:]
        forecasts.send(desk.truth["2025-06-04":"2025-06-05"])
        desk.set("2025-06-04 10:00")
        desk.wait_for_turn("2025-06-05 10:00")
    assert len(desk.buyer.orders()) == 1


def test_witnessed_days_are_billed_on_their_outcomes(open_market):
    desk = Desk(open_market, "2025-03-29 10:00")
    grid = desk.market.seller("grid")
    desk.market.operator.set_witness("grid")
    grid.upload(desk.labels)
    grid.grant("demand", "depot")

    async def trade():
        async with (
            AsyncBuyer(desk.market.address, desk.buyer.api_key, timezone=BERLIN) as buyer,
            buyer.subscribe(METER, name="load", pay_on_outcomes="1D", **DAY_AHEAD) as forecasts,
        ):
            bought = [await anext(forecasts)]
            desk.set("2025-03-30 09:30")
            grid.upload(desk.labels[-24:])
            assert await forecasts.poll(0.3) is None
            desk.set("2025-03-30 10:00")
            bought.append(await anext(forecasts))
            await forecasts.cancel()
            return bought

    bought = asyncio.run(trade())
    desk.set("2025-04-01 01:00")
    grid.upload(desk.labels[-48:])
    desk.market.operator.settle()
    periods = desk.buyer.periods(desk.buyer.subscriptions().index[0])
    assert periods.end.tolist() == list(pd.date_range("2025-03-30", periods=2, tz=BERLIN))
    for period, purchase in zip(periods.itertuples(), bought, strict=True):
        outcomes = desk.truth[purchase.predictions.index]
        gain = 1 - rmse(purchase.predictions, outcomes) / rmse(purchase.baseline, outcomes)
        assert period.gain == pytest.approx(gain)
        assert float(period.payment) == pytest.approx(float(period.most) * gain, abs=1e-5)
    assert desk.market.operator.audit().problems == ()


def test_a_turn_waits_for_the_buyers_own_forecast_of_tomorrow(open_market):
    desk = Desk(open_market, "2025-06-02 08:00")
    mine = desk.truth.round()
    with pytest.raises(InvalidInputError, match="past forecasts for 0 of"):
        desk.buyer.subscribe(desk.labels, baseline=mine * float("nan"), **DAY_AHEAD)
    with desk.buyer.subscribe(desk.labels, baseline=mine[:"2025-06-02"], **DAY_AHEAD) as forecasts:
        desk.set("2025-06-02 10:00")
        with pytest.raises(InvalidInputError, match="no forecast for 24 of the times"):
            next(forecasts)
        forecasts.send(baseline=mine["2025-06-03":"2025-06-03"])
        assert rmse(next(forecasts).baseline, desk.truth["2025-06-03":"2025-06-03"]) < 0.4


def test_the_console_says_when_the_next_forecast_comes(open_market):
    desk = Desk(open_market, "2025-06-02 08:00")
    daily = desk.buyer.subscribe(desk.labels, **DAY_AHEAD)
    on_labels = desk.buyer.subscribe(desk.labels, horizon=1, bid=0)
    with Console(desk.buyer) as console:
        visitor = Visitor(console.url).enter()
        pages = [visitor.get(f"/subscriptions/{each.id}").text for each in (daily, on_labels)]
    assert ["The next forecast comes" in page for page in pages] == [True, False]


def test_a_fault_shows_before_the_first_turn(open_market):
    desk = Desk(open_market, "2025-06-02 08:00")
    for at in ("24:00", "10am", 10, "10:00:30", "10:00+01:00", []):
        with pytest.raises(InvalidInputError, match="is not a time of day"):
            desk.buyer.subscribe(desk.labels, **DAY_AHEAD | {"at": at})
    with pytest.raises(InvalidInputError, match="either at or every"):
        desk.buyer.subscribe(desk.labels, every="1h", **DAY_AHEAD)
    with pytest.raises(InvalidInputError, match="too few"):
        desk.buyer.subscribe(desk.labels[-10:], **DAY_AHEAD)
    old = desk.labels.shift(-365, "D")
    with pytest.raises(InvalidInputError, match="the labels end too long before"):
        desk.buyer.subscribe(old, **DAY_AHEAD)
    assert desk.buyer.subscriptions().empty
    replay = desk.buyer.buy(old, horizon="tomorrow", bid=0, as_of=old.index[-1])
    assert set(replay.predictions.index.strftime("%F")) == {"2024-06-03"}
    with pytest.warns(UserWarning, match="keeps to UTC"):
        desk.buyer.subscribe(desk.labels.tz_localize(None), **DAY_AHEAD)
    assert desk.next_turn() == pd.Timestamp("2025-06-02 10:00", tz="UTC")


def test_the_command_says_when_the_first_forecast_comes(open_market, tmp_path, capsys):
    desk = Desk(open_market, "2025-06-02 08:00")
    desk.labels.tz_localize(None).rename_axis("time").to_csv(tmp_path / "load.csv")
    connection = ["--address", desk.market.address, "--api-key", desk.buyer.api_key]
    order = [
        str(tmp_path / "load.csv"),
        "--timezone",
        BERLIN,
        "--horizon",
        "tomorrow",
        "--bid",
        "200",
    ]
    assert run(["buyer", "subscribe", *order, "--at", "10:00", *connection]) == 0
    assert "comes at 2025-06-02 08:00 UTC" in capsys.readouterr().err
    assert run(["buyer", "subscribe", *order, "--at", "07:00", "--csv", "-", *connection]) == 0
    assert capsys.readouterr().out.count("2025-06-03") == 24
