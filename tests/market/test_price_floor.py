"""No wording of an order gets a prediction for much less than it costs alone."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gainmarket import InvalidInputError
from support.data import wander
from support.forecasts import ANY_FLOOR
from support.live import METER, Clock, Live

PART = Decimal("0.8")
# The same fit in two orders may differ in its last digits.
NEARLY = Decimal("0.999")


@dataclass
class Fading:
    """The stream tells much of the next hour, less of each later one, and nothing of tomorrow."""

    market: object
    rows: int = 900

    def __post_init__(self):
        rng = np.random.default_rng(0)
        times = pd.date_range("2024-01-01", periods=self.rows, freq="h")
        news = rng.normal(size=self.rows)
        effect = np.convolve(news, [0, 3, 2, 1.5, 1, 0.7, 0.5])[: self.rows]
        self.labels = pd.Series(
            50 + effect + 2.5 * rng.normal(size=self.rows), times, name="demand"
        )
        self.seller = self.market.seller("shop")
        self.seller.upload(pd.Series(news, times, name="news"))
        self.buyer = self.market.buyer("depot", funds=10**6)

    def buy(self, bid=ANY_FLOOR, **wording):
        return self.buyer.buy(self.labels, bid=bid, **wording)

    def at(self, *steps):
        return self.labels.index[-1] + pd.to_timedelta(steps, "h")


def added(purchase):
    """What the streams added to each prediction."""
    return (purchase.predictions - purchase.baseline).to_numpy()


def needed_bid(purchase):
    return Decimal(re.search(r"[Aa] bid of (?:about )?([\d.]*\d)", purchase.note)[1])


def random_wording(rng, fading):
    steps = rng.choice([1, 2, 6, 24, 168, 2000])
    scattered = [1, *np.unique(rng.integers(2, 300, 8))]
    wording = (
        {"horizon": int(steps)} if rng.random() < 0.7 else {"predict_at": fading.at(*scattered)}
    )
    metric = rng.choice(["rmse", "nrmse", "nrmse", "mse"])
    cap = round(rng.uniform(1, 30), 2) if rng.random() < 0.3 else None
    return wording | {"metric": metric, "max_spend": cap, "bid": int(10 ** rng.uniform(1.5, 5.5))}


def test_no_wording_gets_the_first_prediction_for_less_than_its_floor(open_market):
    """At any noise. The clock stands still, so that the buyer keeps one price."""
    fading = Fading(open_market(clock=Clock(), divide=False))
    price = int(fading.buy(horizon=1).price)
    alone = [fading.buy(bid, horizon=1) for bid in range(5, price + 4, 2)]
    costs = {added(each)[0]: each.payment for each in alone}
    assert len(costs) > 8
    rng = np.random.default_rng(0)
    seen = set()
    for _ in range(50):
        purchase = fading.buy(**random_wording(rng, fading))
        nearest = min(costs, key=lambda value: abs(value - added(purchase)[0]))
        assert added(purchase)[0] == pytest.approx(nearest, abs=1e-4)
        assert purchase.payment >= PART * costs[nearest] * NEARLY
        assert purchase.payment <= purchase.bid * Decimal(purchase.gain)
        seen.add(nearest)
    assert len(seen) > 3


@pytest.mark.parametrize(
    "wording",
    [
        {"metric": "mae"},
        {"quantile": 0.9},
        {"quantile": 0.1, "interval": 0.8},
        {"metric": "nrmse", "holidays": "DE"},
    ],
    ids=str,
)
def test_every_step_of_an_order_has_its_floor(market, wording):
    fading = Fading(market)
    holidays = wording.get("holidays")
    alone = [fading.buy(predict_at=fading.at(n), holidays=holidays).payment for n in range(1, 9)]
    seen = set()
    for bid in (100, 150, 250, 400, 1000, 3000, 10_000, ANY_FLOOR):
        purchase = fading.buy(bid, horizon=48, **wording)
        sold = np.flatnonzero(added(purchase)[:8])
        if len(sold) and "noise" not in purchase.note:
            assert purchase.payment >= PART * max(alone[step] for step in sold) * NEARLY
            seen.add(sold[0])
    assert 0 in seen


def test_batches_and_subscriptions_have_the_same_floor(open_market):
    fading = Fading(open_market(clock=Clock()))
    floor = float(PART * fading.buy(horizon=1).payment)
    terms = {"horizon": 168, "bid": ANY_FLOOR}
    (in_batch,) = fading.buyer.buy_many(fading.labels.to_frame(), **terms).values()
    with fading.buyer.subscribe(fading.labels, **terms) as forecasts:
        first = next(forecasts)
        fading.seller.upload(pd.Series([0.5], fading.at(1), name="news"))
        forecasts.send(pd.Series([50.0], fading.at(1)))
        update = next(forecasts)
    for purchase in (in_batch, first, update):
        assert float(purchase.payment) == float(purchase.floor) == pytest.approx(floor, rel=1e-3)
    fading.market.operator.settle()
    assert fading.market.operator.audit().ok
    assert fading.seller.balance() == fading.buyer.orders().payment.sum()


def test_one_model_for_all_steps_still_pays_for_the_first(market):
    fading = Fading(market)
    trees = {"model": "gradient_boosting"}
    alone = fading.buy(horizon=1, **trees)
    longer = fading.buy(horizon=6, **trees)
    assert 0 < longer.gain < 0.6 * alone.gain
    assert longer.payment >= PART * alone.payment


def test_a_timid_model_pays_for_its_correction_scaled_up(open_market):
    def paid(**settings):
        fading = Fading(open_market(price=100, **settings))
        parameters = {"learning_rate": 0.01, "max_iter": 12}
        timid = fading.buy(horizon=1, model="gradient_boosting", model_params=parameters)
        return timid.payment / fading.buy(horizon=1, model="gradient_boosting").payment

    assert 0 < paid(price_floor=0) < 0.3
    assert paid() > 0.6


def test_steps_that_a_stream_covers_cannot_hide_among_those_it_does_not(market):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=1548, freq="h")
    weather = pd.Series(wander(rng, 1548, 0.3), times, name="weather")
    labels = (50 + 3 * weather + rng.normal(size=1548))[:1500]
    market.seller("met").upload(weather[:1530])
    buyer = market.buyer("depot", funds=10**6)
    alone = buyer.buy(labels, times[[1524]], ANY_FLOOR)
    for bid in (100, 300, 1000, ANY_FLOOR):
        purchase = buyer.buy(labels, times[1500:], bid)
        if added(purchase)[24] and "noise" not in purchase.note:
            assert purchase.payment >= PART * alone.payment * NEARLY
    assert added(purchase)[24]


def test_a_short_bid_gets_the_cheaper_steps_and_learns_what_would_get_the_rest(open_market):
    fading = Fading(open_market(price=100))
    noisy = fading.buy(1000, horizon=24)
    assert 0 < noisy.gain < fading.buy(horizon=24).gain
    assert "predictions carry noise" in noisy.note

    # A second stream is known ahead, and helps every step a little.
    times = fading.labels.index.append(fading.at(*range(1, 25)))
    plans = pd.Series(np.random.default_rng(1).normal(size=len(times)), times, name="plans")
    fading.seller.upload(plans)
    fading.labels += 2.5 * plans[:-24]
    whole, short = fading.buy(horizon=24), fading.buy(120, horizon=24)
    assert whole.gain / 2 < short.gain < whole.gain
    assert 0 < short.payment < whole.payment
    last_withheld = int(re.search(r"your baseline for steps? (?:1 to )?(\d)\.", short.note)[1])
    assert np.flatnonzero(added(short))[0] == last_withheld

    needed = needed_bid(short)
    assert fading.buy(needed * Decimal("0.99"), horizon=24).gain < whole.gain
    met = fading.buy(needed, horizon=24)
    assert (met.gain, met.payment, met.note) == (whole.gain, whole.payment, whole.note)
    assert "floor" not in whole.note
    estimate = fading.buyer.estimate(fading.labels, horizon=24)
    assert needed <= needed_bid(estimate) < 2 * needed

    fading.market.operator.settle()
    assert fading.seller.balance() == fading.buyer.orders().payment.sum()


def test_the_bill_explains_a_floor_and_a_bid_above_max_bid(open_market):
    fading = Fading(open_market(price=100))
    alone = fading.buy(50_000, horizon=1)
    assert (alone.bid, alone.floor) == (1000, 0)
    assert "floor" not in alone.bill
    assert "Your bid of 50,000 is above the market's max_bid, and counted as 1,000." in alone.bill

    week = fading.buy(50_000, horizon=168)
    assert week.payment > 1000 * Decimal(week.gain)
    assert week.bid == 50_000
    assert f"has a price floor of {week.floor:.2f}" in week.bill
    assert "counted only toward the price floor" in week.bill
    assert fading.buyer.order(week.order_id).bill == week.bill


def test_a_sellers_minimum_sees_only_the_capped_bid(open_market):
    fading = Fading(open_market(price=100))
    week = fading.buy(horizon=168)
    beyond_max_bid = Decimal(f"{1100 * week.gain:.6f}")
    assert beyond_max_bid < week.payment
    fading.seller.set_terms("news", min_payment=beyond_max_bid)
    assert fading.buy(horizon=168).gain == 0

    # A minimum that the capped bid reaches is met, and so is the floor.
    fading.seller.set_terms("news", min_payment=beyond_max_bid / 2 // Decimal("0.01") / 100)
    assert fading.buy(horizon=168).payment >= week.payment


def test_without_a_floor_the_bill_is_the_papers(open_market):
    fading = Fading(open_market(price=100, noise_scale=0, price_floor=0))
    for wording in ({"horizon": 168}, {"horizon": 1, "metric": "nrmse"}):
        purchase = fading.buy(120, **wording)
        # With no noise, every rung is had at the reserve of a tenth of the price.
        assert float(purchase.payment) == pytest.approx(10 * purchase.gain, abs=1e-6)
        assert (purchase.floor, bool(added(purchase)[0])) == (0, True)
    with pytest.raises(InvalidInputError, match="price_floor"):
        open_market(price_floor=1.5)


def test_on_outcomes_a_floor_sets_the_rate_and_needs_every_outcome(open_market):
    clock = Clock()
    live = Live(open_market(price=100, clock=clock))
    live.witness()
    floor = PART * live.buyer.buy(METER, horizon=1, bid=100).payment
    terms = {"horizon": 4, "bid": 2000, "pay_on_outcomes": "1h"}

    def period_after(outcomes):
        with live.buyer.subscribe(METER, **terms) as forecasts:
            promised = next(forecasts).gain
            forecasts.cancel()
        for _ in range(outcomes):
            live.tick()
        clock.add("30D")
        live.assert_sound()
        (period,) = live.buyer.periods(forecasts.id).itertuples()
        assert float(period.most) * promised == pytest.approx(float(period.quoted), abs=1e-5)
        return period

    whole = period_after(4)
    assert whole.quoted == pytest.approx(floor, rel=Decimal("1e-3"))
    assert float(whole.payment) == pytest.approx(float(whole.most) * whole.gain, abs=1e-5)
    # The first step alone has four times the gain that the rate was set for.
    partial = period_after(1)
    assert partial.payment == partial.quoted
