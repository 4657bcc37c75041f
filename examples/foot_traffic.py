"""Shops feed their foot traffic each minute, and a logistics firm subscribes to forecasts.

    python examples/foot_traffic.py [MINUTES]

The data is made up: people who enter the shops lead to delivery orders some minutes later. The
minutes are replayed as fast as the market takes them.
"""

import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gainmarket_server import LocalMarket

HISTORY = 2 * 24 * 60
HORIZON = 5


def make_data(minutes: int) -> tuple[pd.DataFrame, pd.Series]:
    """Each shop's visitors a minute, and the parcels ordered. The florist's lead to none."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-06-03", periods=minutes, freq="min", tz="Pacific/Auckland")
    time_of_day = 1 - 0.3 * np.cos(2 * np.pi * np.arange(minutes) / (24 * 60))
    crowds = np.exp(lfilter([0.15], [1, -0.9], rng.normal(size=(3, minutes))))
    visitors = rng.poisson(60 * time_of_day * crowds)
    traffic = pd.DataFrame(visitors.T, times, ["grocer", "chemist", "florist"])
    earlier = traffic.shift(HORIZON).bfill()
    parcels = rng.poisson(earlier.grocer + 0.5 * earlier.chemist)
    return traffic, pd.Series(parcels, times, name="parcels")


def main(minutes: int) -> None:
    traffic, demand = make_data(HISTORY + minutes + HORIZON)
    with LocalMarket(price=10) as market, ExitStack() as stack:
        shops = {name: market.seller(name) for name in traffic}
        for name, shop in shops.items():
            shop.upload(traffic[name][:HISTORY])
        feeds = {name: stack.enter_context(shop.feed()) for name, shop in shops.items()}

        logistics = market.buyer("logistics", funds=10_000)
        forecasts = stack.enter_context(
            logistics.subscribe(demand[:HISTORY], horizon=HORIZON, bid=12, max_daily_spend=5000)
        )
        bought = [next(forecasts)]
        for minute in range(HISTORY, HISTORY + minutes):
            now = slice(minute, minute + 1)
            for name, feed in feeds.items():
                feed.send(traffic[name][now])
            forecasts.send(demand[now])
            purchase = next(forecasts)
            bought.append(purchase)
            print(
                f"{demand.index[minute]:%H:%M}  {purchase.predictions.sum():4.0f} parcels in the "
                f"next {HORIZON} minutes, for {purchase.payment:.2f}"
            )
        forecasts.cancel()

        predicted = pd.concat(purchase.to_frame() for purchase in bought)
        errors = predicted.sub(demand[predicted.index].to_numpy(), axis=0).pow(2).mean() ** 0.5
        print(f"Error with the shops' data: {errors.prediction:.1f}; alone: {errors.baseline:.1f}")
        print(f"The logistics firm paid {10_000 - logistics.balance():.2f}")
        market.operator.settle()
        for name, shop in shops.items():
            print(f"The {name} earned {shop.balance():.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
